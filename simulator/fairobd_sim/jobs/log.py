"""A queue's past jobs, each with the time that it ran."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from fairobd.features.queues.jobs import Job
from fairobd.times import DAY, Span, readable_time

# Jobs from before a run's start fill its cluster, so that it does not begin empty.
_WARM_UP = 14 * DAY


class Logged(NamedTuple):
    job: Job  # As it was when it was submitted.
    length: float


def has_a_job_in(span: Span, entries: Iterable[Logged]) -> bool:
    return any(span.start - length <= job.submitted < span.end for job, length in entries)


def is_partial(span: Span, entries: Iterable[Logged]) -> bool:
    """Whether the log starts over a day after the span, or ends over a day before it."""
    times = [job.submitted for job, _ in entries]
    return min(times) > span.start + DAY or max(times) < span.end - DAY


def when_submitted(entries: Iterable[Logged]) -> str:
    times = [job.submitted for job, _ in entries]
    return f"from {readable_time(min(times))} to {readable_time(max(times))}"


@dataclass(frozen=True)
class JobLog:
    entries: Sequence[Logged]  # In the order of their submission.
    source: str
    notes: tuple[str, ...] = ()  # What the reader had to assume or leave out.

    @classmethod
    def of(cls, entries: Iterable[Logged], source: str, notes: Iterable[str] = ()) -> "JobLog":
        return cls(sorted(entries, key=lambda each: each.job.submitted), source, tuple(notes))

    def needed_for(self, start: float, end: float) -> list[Logged]:
        return [x for x in self.entries if start - _WARM_UP - x.length < x.job.submitted < end]

    def shifted(self, seconds: float) -> "JobLog":
        entries = [
            Logged(job._replace(submitted=job.submitted + seconds), length)
            for job, length in self.entries
        ]
        return replace(self, entries=entries)
