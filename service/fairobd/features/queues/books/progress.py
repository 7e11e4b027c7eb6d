"""The ledger's state for the queues, besides their jobs and lines. It is part of the agenda."""

from dataclasses import asdict, dataclass, field
from typing import Any

from fairobd.features.queues.report import JobReport
from fairobd.times import DAY, Span, joined

SILENCE = 900  # After so many seconds without a report, a queue counts as silent.


@dataclass
class QueueProgress:
    first_heard: float | None = None  # From then on, the reports have had every job that ended.
    heard_at: float | None = None
    complete: list[float] = field(default_factory=list)  # The latest times of `complete_since`.
    closed: float = 0  # Jobs that ended before this have been summed and dropped.
    provisional_since: float | None = None  # From then on, the baseline rests on estimates.
    # The spans that refused jobs are missing from, and how many were refused in the last of them.
    incomplete: list[Span] = field(default_factory=list)
    refused: int = 0
    # As of the latest report: the units in each state, and the jobs kept back beyond their wait.
    running: float = 0
    held: float = 0
    paused: float = 0
    overdue: int = 0

    def note_report(self, report: JobReport) -> None:
        ends = (job.ended for job in report.jobs if job.ended is not None)
        self.first_heard = min(report.at, self.first_heard or report.at, *ends)
        self.heard_at = max(report.at, self.heard_at or 0)

    def note_refused(self, count: int, span: Span) -> None:
        if self.incomplete and span.end > self.incomplete[-1].end + DAY:
            self.refused = 0
        self.refused += count
        self.incomplete = joined([*self.incomplete, span], gap=DAY)


@dataclass
class Progress:
    queues: dict[str, QueueProgress] = field(default_factory=dict)
    closed: float = 0  # The rows before this are final.

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Progress":
        queues = {name: QueueProgress(**each) for name, each in stored["queues"].items()}
        for each in queues.values():
            each.incomplete = [Span(*span) for span in each.incomplete]
        return cls(queues, stored["closed"])
