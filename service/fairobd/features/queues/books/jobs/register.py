"""A queue's recent jobs. Each has a slot, which is its place in every column."""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Mask, Vector, vector
from fairobd.features.queues.books.jobs.busy import Busy
from fairobd.features.queues.books.jobs.known import Known, repeated_work
from fairobd.features.queues.jobs import Job, Unfinished
from fairobd.features.queues.settings import Queue


class Columns(NamedTuple):
    """What `Unfinished` lacks. A free slot has NaN in each column."""

    at: Vector
    gone: Vector  # Infinite for a job that was reported as unfinished, and is still taken to be.
    ended: Vector  # Infinite for an unfinished job.
    first_start: Vector  # Infinite for a job that has not run.
    last_stop: Vector
    length: Vector  # Without the work that pauses lost. An estimate until the job ends.
    # As in `Known`.
    baseline_start: Vector
    baseline_end: Vector


class Register:
    def __init__(self, queue: Queue, known_since: float) -> None:
        self.queue = queue
        self.known: dict[int, Known] = {}  # By slot.
        self.slots: dict[str, int] = {}  # By key.
        # The units that run, and those of them that only repeat what a pause lost.
        self.running, self.repeating = Busy(known_since), Busy(known_since)
        self.columns = Columns(*np.zeros((len(Columns._fields), 0)))
        self.jobs = Unfinished.of([], queue)  # With those that have ended.
        self._free: list[int] = []

    def get(self, key: str) -> Known | None:
        slot = self.slots.get(key)
        return None if slot is None else self.known[slot]

    @property
    def is_unfinished(self) -> Mask:
        return np.equal(self.columns.ended, math.inf)

    def in_slots(self, slots: Indices) -> list[Known]:
        return [self.known[slot] for slot in slots.tolist()]

    def put(self, by_key: Mapping[str, Known]) -> None:
        slots, jobs, lines = [], [], []
        for key, known in by_key.items():
            job, slot = known.job, self.slots.get(key)
            if slot is None:
                slot = self.slots[key] = self._free_slot()
            elif self.known[slot].reported.runs:
                self._count(self.known[slot].job, known.restart, sign=-1)
            if job.runs:
                self._count(job, known.restart, sign=1)
            self.known[slot] = known
            slots.append(slot)
            jobs.append(job)
            lines.append(_line_of(known, job))
        if slots:
            places, new = np.array(slots), (*Unfinished.of(jobs, self.queue), *vector(lines).T)
            for column, values in zip((*self.jobs, *self.columns), new, strict=True):
                column[places] = values

    def drop(self, slots: Indices) -> list[str]:
        """Returns the jobs' keys. Their runs stay in the units of the past."""
        keys = [self.known.pop(slot).key for slot in slots.tolist()]
        self._free += map(self.slots.pop, keys)
        for column in self.columns:
            column[slots] = math.nan
        return keys

    def ended_jobs(self) -> Iterable[Job]:
        return (known.job for known in self.in_slots(np.flatnonzero(self.columns.ended < math.inf)))

    def _count(self, job: Job, restart: float, sign: int) -> None:
        self.running.add(job.runs, sign * job.size)
        if len(job.runs) > 1:
            self.repeating.add(repeated_work(job, restart), sign * job.size)

    def _free_slot(self) -> int:
        if not self._free:
            old = len(self.columns.at)
            more = max(64, old // 4)
            self.jobs = Unfinished._make(np.pad(column, (0, more)) for column in self.jobs)
            self.columns = Columns(*(np.append(x, np.full(more, math.nan)) for x in self.columns))
            self._free = list(reversed(range(old, old + more)))
        return self._free.pop()


def _line_of(known: Known, job: Job) -> tuple[float, ...]:
    length, runs = known.estimate, job.runs
    if job.ended is not None:
        length = sum(end - start for start, end in runs)
        length -= sum(end - start for start, end in repeated_work(job, known.restart))
    return (
        known.at,
        known.gone if known.reported.ended is None else math.nan,
        math.inf if job.ended is None else job.ended,
        runs[0].start if runs else math.inf,
        runs[-1].end if runs else math.inf,
        length,
        known.baseline_start,
        known.baseline_end,
    )
