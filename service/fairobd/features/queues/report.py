"""What a gate, or a backtest's cluster, says of a queue's jobs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from fairobd.features.queues.jobs import Job
from fairobd.times import CLOCK_ERROR


class JobReport(NamedTuple):
    queue: str
    at: float  # The jobs were so at this time. Of two reports on a job, the later one counts.
    jobs: Sequence[Job]  # Those that are new or have changed. With none, it is a sign of life.
    # Every unfinished job has been reported at or after this time, so any other has ended.
    complete_since: float | None = None


def fault_of(job: Job, at: float) -> str | None:
    """Why a job cannot have been so at this time, if it cannot."""
    latest = job.submitted
    for start, end in job.runs:
        if start < job.submitted:
            return "it started before it was submitted"
        if start < latest:
            return "its runs overlap, or are out of order"
        if end < start:
            return "one of its runs ends before it starts"
        latest = end
    if latest == math.inf:
        if job.ended is not None:
            return "it has ended, but its last run has no end"
        latest = job.runs[-1].start
    if job.ended is not None:
        if job.ended < latest:
            return "it ended before its submission, or before the end of its last run"
        latest = job.ended
    if latest > at + CLOCK_ERROR:
        return "one of its times is later than the report's own"
    return None
