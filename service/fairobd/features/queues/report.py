"""What a gate, or a backtest's cluster, says of a queue's jobs."""

from collections.abc import Sequence
from typing import NamedTuple

from fairobd.features.queues.jobs import Job


class JobReport(NamedTuple):
    queue: str
    at: float  # The jobs were so at this time. Of two reports on a job, the later one counts.
    jobs: Sequence[Job]  # Those that are new or have changed. With none, it is a sign of life.
    # Every unfinished job has been reported at or after this time, so any other has ended.
    complete_since: float | None = None
