"""Takes a queue's reports in any order, and sums and drops the jobs that can no longer change."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, vector
from fairobd.errors import excerpt
from fairobd.features.queues.books.jobs.baseline import Baseline
from fairobd.features.queues.books.jobs.busy import Busy
from fairobd.features.queues.books.jobs.known import Known, key_of, shelf_of
from fairobd.features.queues.books.jobs.register import Register
from fairobd.features.queues.books.progress import QueueProgress
from fairobd.features.queues.habits import Backlog, Habits
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.report import JobReport, fault_of
from fairobd.features.queues.settings import Queue
from fairobd.ledger.books import Books, Shelf
from fairobd.times import format_time

MOST_JOBS = 400_000  # In all queues together, with those that have ended and are still held.
_JOBS_AT_ONCE = 5000
_COMPLETE_REPORTS_KEPT = 50


class Refusal(NamedTuple):
    job: Job
    reason: str
    is_lost: bool = True  # Else it may be a repeat of a job that was counted.

    def __str__(self) -> str:
        return f"job {excerpt(self.job.name)}: {self.reason}"


class Book:
    def __init__(self, queue: Queue, books: Books, progress: QueueProgress) -> None:
        self.queue, self.progress = queue, progress
        self.register = Register(queue, progress.closed)
        self.baseline = Baseline(self.register, progress.closed)
        self.has_changed = True  # Since the baseline was last run.
        self._books, self._shelf = books, shelf_of(queue.name)
        self._habits_shelf = _habits_shelf_of(queue.name)
        self._habits_of_dropped = next(iter(books.items(self._habits_shelf)), Habits())
        self._habits: Habits | None = None  # Of all jobs that have ended.
        self._backlog: Backlog | None = None
        self._latest: dict[str, float] = {}  # By name: the last submission.
        self._changed_end = math.inf
        self._amended: set[str] = set()  # The keys of the jobs that `save` has yet to store.
        stored = iter(books.items(self._shelf))
        while some := {known.key: known for known in islice(stored, _JOBS_AT_ONCE)}:
            self.register.put(some)
        for known in self.register.known.values():
            job = known.reported
            self._latest[job.name] = max(job.submitted, self._latest.get(job.name, 0))

    def __len__(self) -> int:
        return len(self.register.known)

    @property
    def curves(self) -> tuple[Busy, ...]:
        return self.register.running, self.register.repeating, self.baseline.running

    def take(self, report: JobReport, room: int) -> list[Refusal]:
        """It takes at most `room` new jobs."""
        changed: dict[str, Known] = {}
        refusals = []
        for job in report.jobs:
            key = key_of(job)
            old = changed.get(key) or self.register.get(key)
            if refusal := self._refusal(job, report.at, is_new=old is None, has_room=room > 0):
                refusals.append(refusal)
                continue
            # A job that is larger than the cluster takes all of it.
            if job.size > self.queue.capacity:
                most = max(self.queue.capacity, old.reported.size if old else 0)
                job = job._replace(size=min(job.size, most))
            if old is None:
                old, room = Known(job, report.at, self.queue.restart), room - 1
                self._end_the_namesake(job, changed)
            elif not old.is_outdated_by(job, report.at):
                continue
            gone = self._gone(job, report.at) if job.ended is None else math.inf
            changed[key] = old._replace(reported=job, at=report.at, gone=gone)
        self._put(changed)
        if report.complete_since is not None:
            self._end_the_unreported(report.complete_since)
        self.progress.note_report(report)
        return refusals

    def backlog(self) -> Backlog:
        register, heard_at = self.register, self.progress.heard_at
        assert heard_at is not None
        if self._habits is None:
            self._habits = self._habits_of_dropped.with_ended([*register.ended_jobs()], self.queue)
        if self._backlog is None:
            slots = self._unfinished()
            self._backlog = Backlog(register.jobs.selected(slots), self._habits, heard_at)
        elif self._backlog.heard_at != heard_at:
            self._backlog = self._backlog._replace(heard_at=heard_at)
        return self._backlog

    def take_change(self) -> float:
        """The time from which the rows or their lines must change, since the last call."""
        # A job that ends just at the end of a row belongs to that row.
        end = min(self._changed_end, self.baseline.moved_end) - 1
        self._changed_end = self.baseline.moved_end = math.inf
        return min(end, *(curve.take_change() for curve in self.curves))

    def estimate(self, now: float) -> Iterator[None]:
        """Give a new length to each job that has outrun its estimate, in steps of bounded work."""
        (jobs, habits, *_), slots = self.backlog(), self._unfinished()
        has_outrun = jobs.ran(now) >= self.register.columns.length[slots]
        if not has_outrun.any():
            return
        lengths = habits.expectations(jobs, now).lengths(jobs.selected(has_outrun), now)
        estimates = zip(slots[has_outrun].tolist(), lengths.tolist(), strict=True)
        while some := list(islice(estimates, _JOBS_AT_ONCE)):
            self._amend([self.register.known[slot]._replace(estimate=x) for slot, x in some])
            if len(some) == _JOBS_AT_ONCE:
                yield

    def close(self, time: float) -> None:
        """Make everything before `time` final."""
        register, baseline = self.register, self.baseline
        columns, starts, ends = register.columns, baseline.starts, baseline.ends
        is_over = (columns.ended < time) & (ends <= time)
        final_ends = np.where(ends <= time, ends, math.inf)
        has_news = (columns.baseline_start == math.inf) | (final_ends < columns.baseline_end)
        slots = np.flatnonzero((starts < time) & has_news & ~is_over)
        self._amend(
            [
                known._replace(baseline_start=start, baseline_end=end)
                for known, start, end in zip(
                    register.in_slots(slots),
                    starts[slots].tolist(),
                    final_ends[slots].tolist(),
                    strict=True,
                )
            ]
        )

        slots = np.flatnonzero(is_over)
        if jobs := [known.job for known in register.in_slots(slots)]:
            self._habits_of_dropped = self._habits_of_dropped.with_ended(jobs, self.queue)
            self._books.put_items(self._habits_shelf, {"": self._habits_of_dropped})
            self._books.forget_items(self._shelf, register.drop(slots))
            baseline.drop(slots)
        for job in jobs:
            if self._latest.get(job.name) == job.submitted:
                del self._latest[job.name]
        for curve in self.curves:
            curve.forget_before(time)
        if self.progress.heard_at is not None:  # The first report may still bring a history.
            self.progress.closed = time

    def save(self) -> None:
        """Store what `estimate` and `close` changed. At a start, the store can only be read."""
        keys, self._amended = self._amended, set()
        if amended := {key: known for key in keys if (known := self.register.get(key))}:
            self._books.put_items(self._shelf, amended)

    def _refusal(self, job: Job, at: float, is_new: bool, has_room: bool) -> Refusal | None:
        if fault := fault_of(job, at):
            return Refusal(job, fault)
        closed = self.progress.closed
        if is_new and (at if job.ended is None else job.ended) < closed:
            reason = f"it is too old; only the time from {format_time(closed)} on can still change"
            return Refusal(job, reason, is_lost=False)
        if is_new and not has_room:
            return Refusal(job, f"the queues have {MOST_JOBS:,} jobs already, which is the most")
        return None

    def _gone(self, job: Job, at: float) -> float:
        """When an unfinished job had left the queue, by the reports that came after its own."""
        complete = self.progress.complete
        later = bisect_right(complete, at)
        gone = complete[later] if later < len(complete) else math.inf
        latest = self._latest.get(job.name, 0)
        return min(gone, latest) if latest > job.submitted else gone

    def _end_the_namesake(self, job: Job, changed: dict[str, Known]) -> None:
        """A name is free only once its job has left the queue."""
        earlier = self._latest.setdefault(job.name, job.submitted)
        if earlier < job.submitted:
            self._latest[job.name] = job.submitted
            key = key_of(job._replace(submitted=earlier))
            known = changed.get(key) or self.register.get(key)
            if known and known.reported.ended is None and known.gone > job.submitted:
                changed[key] = known._replace(gone=job.submitted)

    def _end_the_unreported(self, complete_since: float) -> None:
        complete = sorted({*self.progress.complete, complete_since})
        self.progress.complete = complete[-_COMPLETE_REPORTS_KEPT:]
        columns = self.register.columns
        slots = np.flatnonzero((columns.at < complete_since) & (columns.gone > complete_since))
        self._put({x.key: x._replace(gone=complete_since) for x in self.register.in_slots(slots)})

    def _put(self, changed: dict[str, Known]) -> None:
        newly_ended = []
        for key, known in changed.items():
            held = self.register.get(key)
            old, new = held and held.job, known.job
            if old == new:
                continue
            self.has_changed, self._backlog = True, None
            if old and old.ended is not None:
                self._habits, self._changed_end = None, min(self._changed_end, old.ended)
            if new.ended is not None:
                newly_ended.append(new)
                self._changed_end = min(self._changed_end, new.ended)
        if self._habits is not None:
            self._habits = self._habits.with_ended(newly_ended, self.queue)
        self.register.put(changed)
        self._books.put_items(self._shelf, changed)

    def _amend(self, amended: list[Known]) -> None:
        """Change what only the baseline knows of these jobs."""
        by_key = {known.key: known for known in amended}
        self.register.put(by_key)
        self._amended.update(by_key)

    def _unfinished(self) -> Indices:
        slots = np.flatnonzero(self.register.is_unfinished)
        return slots[np.argsort(self.register.jobs.submitted[slots], kind="stable")]


def erase(books: Books, queue: str) -> None:
    books.clear_shelf(shelf_of(queue))
    books.clear_shelf(_habits_shelf_of(queue))


def _habits_shelf_of(queue: str) -> Shelf[Habits]:
    return Shelf(f"habits/{queue}", _write_habits, _read_habits)


def _write_habits(habits: Habits) -> dict[str, Any]:
    return habits._asdict() | {"since": None if habits.since == math.inf else habits.since}


def _read_habits(stored: dict[str, Any]) -> Habits:
    if stored["since"] is None:
        return Habits()
    return Habits._make(
        vector(value) if isinstance(value, list) else value
        for value in map(stored.__getitem__, Habits._fields)
    )
