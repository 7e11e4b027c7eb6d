"""What the daemon has yet to hear of the jobs.

A broker confirms a report even if no daemon will get it. So a job that has left the scheduler is
remembered until the daemon has been online for a while since, and a daemon that comes online is
told everything again.
"""

import math
from collections.abc import Sequence

from fairobd.features.queues.jobs import Job
from fairobd.features.queues.report import JobReport
from fairobd.times import HOUR

_BETWEEN_COMPLETE_REPORTS = HOUR  # They mend a loss that nothing announced.
_TO_BE_HEARD = 300  # Far longer than a broker takes to notice that the daemon is gone.
_MOST_REMEMBERED = 200_000  # Of the jobs that have left. The oldest are then dropped.

_Jobs = dict[tuple[str, float], Job]  # A name may be used again, with a later submission.


class Reports:
    def __init__(self, queue: str, between_signs_of_life: float) -> None:
        self._queue, self._between_signs_of_life = queue, between_signs_of_life
        self._jobs: _Jobs = {}
        self._sent: _Jobs = {}
        self._seen_at = self._sent_at = self._complete_at = -math.inf
        self._is_daemon_online, self._heard_since = False, math.inf

    def note(self, jobs: Sequence[Job], now: float) -> None:
        """Take a snapshot's jobs. One that has left without an end was cancelled or deleted."""
        listed = {(job.name, job.submitted): job for job in jobs}
        heard_until = now - _TO_BE_HEARD if self._heard_since < now - _TO_BE_HEARD else -math.inf
        left = [
            (key, job.ending_at(now) if job.ended is None else job)
            for key, job in self._jobs.items()
            if key not in listed
            and (job.ended is None or job.ended > heard_until or job != self._sent.get(key))
        ]
        self._jobs, self._seen_at = dict(left[-_MOST_REMEMBERED:]) | listed, now

    def note_daemon(self, is_online: bool) -> None:
        """Without a connection to the broker, the daemon counts as offline."""
        if is_online != self._is_daemon_online:
            self._is_daemon_online, self._heard_since = is_online, math.inf
            if is_online:
                self.start_again()

    def start_again(self) -> None:
        """The next report has every job."""
        self._sent, self._complete_at = {}, -math.inf

    def take(self) -> JobReport | None:
        """With no new snapshot there is none, so a gate that lost its scheduler falls silent."""
        if (now := self._seen_at) == self._sent_at:
            return None
        is_complete = now >= self._complete_at + _BETWEEN_COMPLETE_REPORTS
        jobs = [
            job
            for key, job in self._jobs.items()
            if job != self._sent.get(key) or (is_complete and job.ended is None)
        ]
        if not (jobs or is_complete or now >= self._sent_at + self._between_signs_of_life):
            return None
        self._sent, self._sent_at = self._jobs, now
        if is_complete:
            self._complete_at = now
        if self._is_daemon_online:
            self._heard_since = min(self._heard_since, now)
        return JobReport(self._queue, now, jobs, now if is_complete else None)
