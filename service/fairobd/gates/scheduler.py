"""What a gate needs of a scheduler.

A gate remembers nothing that matters. What it did to a job is recorded on the job itself, so that
any other gate, now or after a crash, sees the same `Job`.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from fairobd.features.queues.jobs import Job

Move = Literal["release", "resume", "pause", "hold"]  # The fields of `rule.Moves`.


class SchedulerError(Exception):
    """The scheduler is down, slow or refuses a call. The text names the cause, for an operator."""


class Snapshot(NamedTuple):
    # All that could run or have lately ended, by the scheduler's own times where it has them. A job
    # that the gate must not touch has a `wait` of 0, and is never `is_kept`.
    jobs: Sequence[Job]
    # Jobs that a gate keeps back, but that could not start anyway, as with an open dependency.
    blocked: Sequence[Job] = ()
    notes: Sequence[str] = ()  # What was left alone, and why. Each is logged once.
    # A job that is released could take the units of a paused one, which would then share them.
    lends_paused_units: bool = False


class Scheduler(Protocol):
    """One queue's view of a cluster. It is used as an asynchronous context manager."""

    async def __aenter__(self) -> "Scheduler": ...

    async def __aexit__(self, *failure: object) -> None: ...

    async def snapshot(self) -> Snapshot:
        """The jobs now, with all of this gate's own moves. It changes nothing on the cluster."""

    async def make(self, move: Move, names: Sequence[str]) -> list[str]:
        """Move these jobs of the last snapshot. Returns a sentence for each that was refused."""

    async def record(self) -> list[str]:
        """Write down on the jobs what the last snapshot newly showed, such as an owner's change.

        Returns refusals, as `make` does. It makes no call if there is nothing to write.
        """
