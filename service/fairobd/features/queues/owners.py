"""What the jobs' owners paid for a saving. Statements and backtests give it in the same words."""

from typing import Any, NamedTuple

from fairobd.errors import counted
from fairobd.times import HOUR
from fairobd.views.figures import hours


class Owners(NamedTuple):
    """Sums over the jobs that ran. A job's delay is its real end less its end in the baseline."""

    jobs: int = 0
    total_delay: float = 0.0  # In seconds. A job that ended earlier lowers it.
    worst_delay: float = 0.0
    pauses: int = 0
    cancelled: int = 0  # Further jobs, which were cancelled while they were held.

    def plus(self, other: "Owners") -> "Owners":
        return Owners(
            self.jobs + other.jobs,
            self.total_delay + other.total_delay,
            max(self.worst_delay, other.worst_delay),
            self.pauses + other.pauses,
            self.cancelled + other.cancelled,
        )

    @property
    def mean_delay(self) -> float:
        return self.total_delay / (self.jobs or 1)

    def as_json(self) -> dict[str, Any]:
        return {
            "jobs": self.jobs,
            "mean_delay_hours": self.mean_delay / HOUR,
            "worst_delay_hours": self.worst_delay / HOUR,
            "pauses": self.pauses,
            "cancelled_while_held": self.cancelled,
        }

    def in_words(self, queue: str) -> str:
        sentence = f"No job of {queue} ran to its end."
        if self.jobs:
            mean, worst = (hours(round(abs(x)) / HOUR) for x in (self.mean_delay, self.worst_delay))
            pauses = f"{counted(self.pauses, 'pause')} in all" if self.pauses else "no pauses"
            sentence = (
                f"In {queue}, {counted(self.jobs, 'job')} ended on average {mean} "
                f"{'earlier' if self.mean_delay < -0.5 else 'later'} than in the baseline, and at "
                f"worst {worst} later, with {pauses}."
            )
        if self.cancelled:
            sentence += f" Owners cancelled {counted(self.cancelled, 'job')} that the gate held."
        return sentence
