"""A job as a scheduler knows it. Nothing here says how long an unfinished job will run."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Vector, vector
from fairobd.features.queues.settings import Queue


class Run(NamedTuple):
    """A stretch in which a job ran."""

    start: float
    end: float = math.inf  # It is infinite while the job runs.


class Job(NamedTuple):
    name: str  # It is unique within its queue.
    submitted: float  # When it could first have started.
    size: float  # In the queue's units.
    time_limit: float = math.inf
    wait: float | None = None  # Its own, in place of the queue's. With 0 it cannot wait.
    pause: bool | None = None  # Likewise.
    runs: tuple[Run, ...] = ()
    ended: float | None = None  # When it finished, failed or was cancelled.
    is_kept: bool = False  # A gate holds it, or has paused it.
    # The seconds before its first start in which it was let go, and waited for free units.
    queued: float = 0.0

    @property
    def is_running(self) -> bool:
        return bool(self.runs) and self.runs[-1].end == math.inf

    @property
    def pauses(self) -> int:
        is_paused = self.ended is None and not self.is_running
        return len(self.runs) if is_paused else max(0, len(self.runs) - 1)

    def ending_at(self, time: float) -> "Job":
        """The job, ended at this time or at the last that it already has, if that is later."""
        known = (each for run in self.runs for each in run if each < math.inf)
        ended = max(time, self.submitted, *known)
        runs = tuple(Run(start, min(end, ended)) for start, end in self.runs)
        return self._replace(runs=runs, ended=ended)

    def wait_in(self, queue: Queue) -> float:
        """A job may ask for a shorter wait than its queue's, but not for a longer one."""
        return queue.wait if self.wait is None else min(self.wait, queue.wait)


class Units(NamedTuple):
    """The units of the jobs in each state. A job that only waits for free units is in none."""

    running: float
    held: float
    paused: float


class Unfinished(NamedTuple):
    """Jobs that have not ended, as columns. They stay true until one of the jobs changes."""

    submitted: Vector
    size: Vector
    time_limit: Vector
    wait: Vector
    may_pause: Mask
    is_kept: Mask
    ran_before: Vector  # The seconds of its runs that have ended.
    running_since: Vector  # It is infinite unless the job runs.
    pauses: Vector
    queued: Vector

    @classmethod
    def of(cls, jobs: Iterable[Job], queue: Queue) -> "Unfinished":
        numbers: list[float] = []
        for job in jobs:
            numbers += _line_of(job, queue)
        columns = cls(*vector(numbers).reshape(-1, len(cls._fields)).T)
        return columns._replace(may_pause=columns.may_pause > 0, is_kept=columns.is_kept > 0)

    def plus(self, other: "Unfinished") -> "Unfinished":
        pairs: Iterable[Any] = zip(self, other, strict=True)
        return Unfinished(*(np.concatenate(pair) for pair in pairs))

    def selected(self, jobs: Any) -> "Unfinished":
        return Unfinished(*(column[jobs] for column in self))

    @property
    def is_running(self) -> Mask:
        return self.running_since < math.inf

    @property
    def is_paused(self) -> Mask:
        return (self.pauses > 0) & ~self.is_running

    @property
    def units(self) -> Units:
        is_held = self.is_kept & ~self.is_running & ~self.is_paused
        states = self.is_running, is_held, self.is_paused
        return Units(*(float(self.size[each].sum()) for each in states))

    def present_run(self, now: float) -> Vector:
        """The seconds since each job was last started or resumed, or 0 unless it runs."""
        return np.maximum(now - self.running_since, 0)

    def ran(self, now: float) -> Vector:
        return self.ran_before + self.present_run(now)

    def wait_left(self, now: float) -> Vector:
        """Before a job first starts, all the time since its submission counts against its wait.

        After that, only the time in which it was held or paused does.
        """
        has_started = self.is_running | self.is_paused
        return self.wait - (now - self.submitted - self.ran(now) - self.queued * has_started)


def _line_of(job: Job, queue: Queue) -> tuple[float, ...]:
    """The job's entry in each column of `Unfinished`."""
    ran_before, running_since = 0.0, math.inf
    for start, end in job.runs:
        if end < math.inf:
            ran_before += end - start
        else:
            running_since = start
    return (
        job.submitted,
        job.size,
        job.time_limit,
        job.wait_in(queue),
        queue.pause if job.pause is None else job.pause,
        job.is_kept,
        ran_before,
        running_since,
        job.pauses,
        job.queued,
    )
