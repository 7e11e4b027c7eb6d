"""The same jobs on a model of the cluster, each released when it was submitted.

A job's length is an estimate until it has really ended. A change matters only from some time on,
so the cluster is run again from there.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Vector
from fairobd.features.queues.books.jobs.busy import Busy
from fairobd.features.queues.books.jobs.register import Register
from fairobd.features.queues.cluster import Cluster, Event

_EVENTS_AT_ONCE = 20_000


class Capacity(NamedTuple):
    since: float
    units: float


class _Jobs(NamedTuple):
    """By slot. A job that takes no part has the size 0."""

    submitted: Vector
    size: Vector
    length: Vector
    start: Vector  # It is infinite while the job waits.


class Baseline:
    def __init__(self, register: Register, known_since: float) -> None:
        self.running = Busy(known_since)
        self.until = 0.0  # It has been run up to here.
        self.moved_end = math.inf  # The earliest real end of a job whose start has changed.
        self._register = register
        self._jobs = _Jobs(*np.zeros((len(_Jobs._fields), 0)))

    @property
    def starts(self) -> Vector:
        return self._padded().start

    @property
    def ends(self) -> Vector:
        """0 for a job that takes no part."""
        jobs = self._padded()
        return np.where(jobs.size > 0, jobs.start + jobs.length, 0)

    def drop(self, slots: Indices) -> None:
        self._jobs = jobs = self._padded()
        jobs.size[slots], jobs.start[slots] = 0, math.inf

    def run(self, capacities: Sequence[Capacity], closed: float, until: float) -> Iterator[None]:
        """Bring it up to date, in steps of bounded work. Nothing changes before `closed`.

        Jobs that had really started before the first capacity's time keep that start.
        """
        old, columns, jobs = self._padded(), self._register.columns, self._register.jobs
        takes_part, began = columns.length > 0, capacities[0].since
        fixed = np.where(columns.first_start < began, columns.first_start, columns.baseline_start)
        is_over = columns.baseline_end < math.inf
        lengths = columns.length.copy()
        lengths[is_over] = columns.baseline_end[is_over] - columns.baseline_start[is_over]
        new = _Jobs(
            jobs.submitted.copy(),
            np.where(takes_part, jobs.size, 0),
            np.where(takes_part, lengths, 0),
            np.where(takes_part, np.where(fixed < math.inf, fixed, old.start), math.inf),
        )
        since = max(began, closed, min(self.until, _first_difference(old, new)))
        new.start[new.start >= since] = math.inf
        ends = [*(each.since for each in capacities[1:]), math.inf]
        for (start, units), end in zip(capacities, ends, strict=True):
            if max(start, since) < min(end, until):
                yield from self._run_cluster(new, units, max(start, since), min(end, until))

        changed = np.flatnonzero((np.array(old[1:]) != np.array(new[1:])).any(axis=0))
        for each, sign in ((old, -1), (new, 1)):
            _, size, length, starts = (column[changed] for column in each)
            self.running.add_each(starts, starts + length, sign * size)
        real_ends = self._register.columns.ended[changed]
        self.moved_end = float(np.fmin.reduce(real_ends, initial=self.moved_end))
        self._jobs, self.until = new, until

    def _run_cluster(
        self, jobs: _Jobs, capacity: float, since: float, until: float
    ) -> Iterator[None]:
        cluster, ends = Cluster(capacity), jobs.start + jobs.length
        running = np.flatnonzero((jobs.start < since) & (ends > since))
        for number, slot in enumerate(running.tolist(), 1):
            cluster.occupy(-number, min(float(jobs.size[slot]), capacity), float(ends[slot]))
        waiting = (jobs.size > 0) & (jobs.start == math.inf) & (jobs.submitted < until)
        slots = self._in_order(np.flatnonzero(waiting), jobs.submitted)
        arrivals = zip(
            np.maximum(jobs.submitted[slots], since).tolist(),
            jobs.size[slots].tolist(),
            jobs.length[slots].tolist(),
            strict=True,
        )
        events = _events(cluster, arrivals, since, until)
        while some := list(islice(events, _EVENTS_AT_ONCE)):
            for time, job, has_ended in filter(None, some):
                if not has_ended:
                    jobs.start[slots[job]] = time
            if len(some) == _EVENTS_AT_ONCE:
                yield

    def _in_order(self, slots: Indices, submitted: Vector) -> Indices:
        """Jobs that were submitted together go by their names, with 9 before 10."""
        names = [known.reported.name for known in self._register.in_slots(slots)]
        by_name = slots[sorted(range(len(names)), key=lambda n: (len(names[n]), names[n]))]
        return by_name[np.argsort(submitted[by_name], kind="stable")]

    def _padded(self) -> _Jobs:
        """With any slots that have been added since."""
        more = len(self._register.columns.at) - len(self._jobs.size)
        if not more:
            return self._jobs
        *others, start = self._jobs
        padded = (np.pad(column, (0, more)) for column in others)
        return _Jobs._make([*padded, np.pad(start, (0, more), constant_values=math.inf)])


def _first_difference(old: _Jobs, new: _Jobs) -> float:
    is_another_job = (old.size != new.size) | (old.start != new.start)
    came_or_went = np.where(new.size > 0, new.submitted, old.start)[is_another_job]
    first_end = (old.start + np.minimum(old.length, new.length))[old.length != new.length]
    return float(min(came_or_went.min(initial=math.inf), first_end.min(initial=math.inf)))


def _events(
    cluster: Cluster, arrivals: Iterable[tuple[float, float, float]], now: float, until: float
) -> Iterator[Event | None]:
    """Each arrival has a time, a size and a length. It gives None, since it is work too."""
    for number, (time, size, length) in enumerate(arrivals):
        if time > now:
            yield from cluster.start_jobs(now)
            yield from cluster.run_before(time)
            now = time
        cluster.release(number, size, length)
        yield None
    yield from cluster.start_jobs(now)
    yield from cluster.run_before(until)
