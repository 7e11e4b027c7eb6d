"""What the daemon has yet to hear of the jobs."""

import math
from collections.abc import Sequence

from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.report import JobReport
from fairobd.times import HOUR

# A broker may lose what it has confirmed, so every job is reported again from time to time.
_BETWEEN_FULL_REPORTS = HOUR
_MOST_ENDED_WAITING = 200_000  # While the broker is away. The oldest are then dropped.

_Key = tuple[str, float]  # A name may be used again, with a later submission.


class Reports:
    def __init__(self, queue: str, between_signs_of_life: float) -> None:
        self._queue, self._between_signs_of_life = queue, between_signs_of_life
        self._seen: dict[_Key, Job] = {}
        self._unsent: dict[_Key, Job] = {}
        self._seen_at: float | None = None
        self._sent_at = self._full_at = -math.inf

    def note(self, jobs: Sequence[Job], now: float) -> None:
        """Take a snapshot's jobs. One that has left without an end was cancelled or deleted."""
        seen = {(job.name, job.submitted): job for job in jobs}
        for key, job in self._seen.items():
            if key not in seen and job.ended is None:
                self._unsent[key] = _ended(job, now)
        self._unsent |= {key: job for key, job in seen.items() if self._seen.get(key) != job}
        self._seen, self._seen_at = seen, now
        if (excess := len(self._unsent) - len(seen) - _MOST_ENDED_WAITING) > 0:
            for key in [key for key in self._unsent if key not in seen][:excess]:
                del self._unsent[key]

    def start_again(self) -> None:
        """The next report has every job, as after a lost connection."""
        self._full_at = -math.inf

    def due(self) -> JobReport | None:
        """With no new snapshot there is none, so a gate that lost its scheduler falls silent."""
        now = self._seen_at
        if now is None or now == self._sent_at:
            return None
        if now >= self._full_at + _BETWEEN_FULL_REPORTS:
            return JobReport(self._queue, now, [*(self._unsent | self._seen).values()], now)
        if self._unsent or now >= self._sent_at + self._between_signs_of_life:
            return JobReport(self._queue, now, [*self._unsent.values()])
        return None

    def confirm(self, report: JobReport) -> None:
        """The broker has taken it. Jobs may have changed again in the meantime."""
        for job in report.jobs:
            if self._unsent.get(key := (job.name, job.submitted)) == job:
                del self._unsent[key]
        self._sent_at = report.at
        if report.complete_since is not None:
            self._full_at = report.at


def _ended(job: Job, now: float) -> Job:
    runs = tuple(Run(start, min(end, max(start, now))) for start, end in job.runs)
    return job._replace(runs=runs, ended=max(now, job.submitted, *(run.end for run in runs)))
