"""What the ledger knows of one job, and how that is stored."""

import math
from typing import Any, NamedTuple

from fairobd.features.queues.books.message import job_of, record_of
from fairobd.features.queues.jobs import Job, Run
from fairobd.ledger.books import Shelf


class Known(NamedTuple):
    reported: Job
    at: float  # The time of that report.
    restart: float  # The queue's, when the job was first heard of.
    # If its end was never reported: the time by which it had left the queue.
    gone: float = math.inf
    estimate: float = 0.0  # Its length in the baseline until it ends. 0 before the first estimate.
    # Each is set once it lies in the closed past. The job then cannot take its units again.
    baseline_start: float = math.inf
    baseline_end: float = math.inf

    @property
    def key(self) -> str:
        """A name may be used again, so the time of submission is a part of a job's identity."""
        return key_of(self.reported)

    @property
    def job(self) -> Job:
        job = self.reported
        return job if job.ended is not None or self.gone == math.inf else job.ending_at(self.gone)

    def is_outdated_by(self, job: Job, at: float) -> bool:
        """Of two reports with the same time, the one in which more has happened is the later."""
        if at != self.at:
            return at > self.at
        return job != self.reported and _events_of(job) >= _events_of(self.reported)


def key_of(job: Job) -> str:
    return f"{job.submitted:.3f} {job.name}"


def repeated_work(job: Job, restart: float) -> list[Run]:
    """The stretches in which a job makes up for what its pauses lost."""
    stretches, owed = [], 0.0
    if restart:
        for start, end in job.runs[1:]:
            seconds = min(owed + restart, end - start)
            stretches.append(Run(start, start + seconds))
            owed += restart - seconds
    return stretches


def shelf_of(queue: str) -> Shelf[Known]:
    return Shelf(f"jobs/{queue}", _write, _read)


def _events_of(job: Job) -> tuple[bool, int, bool]:
    return job.ended is not None, len(job.runs), not job.is_running


def _write(known: Known) -> list[Any]:
    """The job is as in a message. JSON has no infinity, so null stands for it."""
    return [record_of(known.reported), *(None if x == math.inf else x for x in known[1:])]


def _read(stored: list[Any]) -> Known:
    record, *numbers = stored
    return Known(job_of(record), *(math.inf if number is None else number for number in numbers))
