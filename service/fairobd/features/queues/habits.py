"""What a queue's past jobs say about the next ones: how many come, and how long they run.

It is a few sums of a fixed size, in which a job's weight fades with its age. Jobs count by their
units. Those with a similar time limit form a class.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Matrix, Vector, vector
from fairobd.features.queues.jobs import Job, Unfinished
from fairobd.features.queues.settings import Queue
from fairobd.times import DAY

MEMORY = 14 * DAY
AGES = np.append(0, 2 ** np.arange(1, 23.1, 0.5))  # The edges of the bins, in seconds.
_WIDTHS = np.diff(AGES)
_TIME_LIMITS = 2.0 ** np.arange(9, 21)  # The edges of the classes. Jobs with no limit are last.
_SHAPE = len(_TIME_LIMITS) + 1, len(_WIDTHS)
# How fast jobs end, if nothing is known: a new one lasts three hours, and an older one half of its
# age longer than that.
_GUESSED_RATES = 3 / (AGES[1:] + DAY / 4)
_JOBS_IN_A_GUESS = 3  # How many jobs a guess counts for, against those that were seen.
_PAUSES = False, True, None


class Kinds(NamedTuple):
    """The unit-seconds of the jobs that cannot wait, can only be held, and can be paused."""

    work: Vector
    wait: float  # The mean for the last two.


class Habits(NamedTuple):
    """Its arrays are never changed in place."""

    since: float = math.inf  # The first submission.
    as_of: float = 0.0  # The moment at which a job has the weight 1.
    jobs: float = 0.0
    # By class and bin of age: the units that ended there, and the unit-seconds that ran there.
    ended: Matrix = np.zeros(_SHAPE)
    ran: Matrix = np.zeros(_SHAPE)
    # The rest goes by what the jobs said themselves, since the queue's settings may be edited.
    work: Vector = np.zeros(len(_PAUSES) + 1)  # In unit-seconds: with no wait, then by `_PAUSES`.
    own_waits: float = 0.0  # The sum of each job's own wait times its work.
    work_without_own_wait: float = 0.0

    def with_ended(self, ended: Sequence[Job], queue: Queue) -> "Habits":
        """Add jobs that have ended, in any order. Those that never ran tell nothing."""
        ended = [job for job in ended if job.runs]
        if not ended:
            return self
        ends, jobs = vector([job.runs[-1].end for job in ended]), Unfinished.of(ended, queue)
        now = max(self.as_of, float(ends.max()))
        weights = np.exp((ends - now) / MEMORY)
        habits = self._with(jobs, jobs.ran_before, weights, now)
        places = _classes(jobs.time_limit), _bins(jobs.ran_before)
        work = weights * jobs.size * np.maximum(jobs.ran_before, 1)
        kinds = [0 if job.wait == 0 else 1 + _PAUSES.index(job.pause) for job in ended]
        has_own = np.array([job.wait is not None for job in ended])
        return habits._replace(
            ended=habits.ended + _summed(places, weights * jobs.size),
            work=habits.work + np.bincount(kinds, work, len(habits.work)),
            own_waits=habits.own_waits + float((work * jobs.wait)[has_own].sum()),
            work_without_own_wait=habits.work_without_own_wait + float(work[~has_own].sum()),
        )

    def kinds(self, jobs: Unfinished, now: float, queue: Queue) -> Kinds:
        """Of the past jobs and these unfinished ones, under the queue's present settings."""
        now = max(now, self.as_of)
        fading, so_far = self._fading(now), jobs.size * np.maximum(jobs.ran(now), 1)
        kinds = np.where(jobs.wait > 0, 1 + jobs.may_pause, 0)
        work = vector(np.bincount(kinds, so_far, 3) + fading * self.work[:3])
        work[1 + queue.pause] += fading * self.work[3]
        if not queue.wait:
            return Kinds(vector([work.sum(), 0, 0]), 0)
        waits = fading * (self.own_waits + self.work_without_own_wait * queue.wait)
        mean = (waits + so_far @ jobs.wait) / work[1:].sum() if work[1:].any() else math.inf
        return Kinds(work, min(mean, queue.wait))

    def expectations(self, jobs: Unfinished, now: float) -> "Expectations":
        """Unfinished jobs count too, or else a short history would know only short jobs."""
        now, weights = max(now, self.as_of), np.ones(len(jobs.size))
        seen = self._with(jobs, jobs.ran(now), weights, now)
        by_class = seen.ended.sum(axis=1)
        np.add.at(by_class, _classes(jobs.time_limit), jobs.size)
        units = float(by_class.sum())
        guessed = _JOBS_IN_A_GUESS * (units / seen.jobs if units else 1) * _WIDTHS
        pooled = (seen.ended.sum(axis=0) + guessed * _GUESSED_RATES) / (
            seen.ran.sum(axis=0) + guessed
        )
        rates = (seen.ended + guessed * pooled) / (seen.ran + guessed)
        seconds = MEMORY * -math.expm1(-max(now - seen.since, 0) / MEMORY)
        # As in a life table, jobs end in the middle of their bin, so a bin may well end them all.
        through_the_bin = np.maximum((2 - rates * _WIDTHS) / (2 + rates * _WIDTHS), 1e-3)
        hazard = np.cumsum(np.pad(-np.log(through_the_bin), ((0, 0), (1, 0))), axis=1)
        return Expectations(hazard, by_class, seconds)

    def _fading(self, now: float) -> float:
        return math.exp((self.as_of - now) / MEMORY)

    def _with(self, jobs: Unfinished, ran: Vector, weights: Vector, now: float) -> "Habits":
        fading, units = self._fading(now), weights * jobs.size
        places = _classes(jobs.time_limit), _bins(ran)
        reached = _summed(places, units)
        passed = reached.sum(axis=1, keepdims=True) - reached.cumsum(axis=1)
        in_last_bin = _summed(places, units * (ran - AGES[places[1]]))
        return Habits(
            since=float(jobs.submitted.min(initial=self.since)),
            as_of=now,
            jobs=fading * self.jobs + float(weights.sum()),
            ended=fading * self.ended,
            ran=fading * self.ran + np.maximum(passed, 0) * _WIDTHS + in_last_bin,
            work=fading * self.work,
            own_waits=fading * self.own_waits,
            work_without_own_wait=fading * self.work_without_own_wait,
        )


class Expectations(NamedTuple):
    hazard: Matrix  # By class, summed up to each of `AGES`. A job gets there with exp(-hazard).
    arrived: Vector  # The units of each class.
    seconds: float  # The time in which those arrived.

    @property
    def mean_length(self) -> float:
        """The seconds that a new job's unit runs."""
        return float(self.survival_of_new_jobs(AGES[:-1] + _WIDTHS / 2) @ _WIDTHS)

    def length_above(self, share: float) -> float:
        """The length below which jobs have this share of the work."""
        ages = AGES[:-1] + _WIDTHS / 2
        ending = -np.diff(self.survival_of_new_jobs(AGES))
        work = np.cumsum(ending * ages)
        return float(np.interp(share * work[-1], work, AGES[1:]))

    def survival(self, time_limits: Vector, ages: Vector, further: Matrix) -> Matrix:
        """By job: the chance that it still runs after each of these further seconds of running."""
        offsets = _classes(time_limits)[:, None] * 2 * AGES[-1]  # One search serves all classes.
        edges = (2 * AGES[-1] * np.arange(len(self.hazard))[:, None] + AGES).ravel()
        later = ages[:, None] + further

        def hazard_at(seconds: Matrix) -> Matrix:
            return vector(np.interp(offsets + seconds.clip(0, AGES[-1]), edges, self.hazard.flat))

        chance = np.exp(hazard_at(ages[:, None]) - hazard_at(later))
        # A scheduler may let a job overrun, and its limit then says nothing.
        ends = np.where(ages < time_limits, time_limits, math.inf)
        return np.where(later < ends[:, None], chance, 0)

    def survival_of_new_jobs(self, ages: Vector) -> Vector:
        shares = self.arrived / self.arrived.sum() if self.arrived.any() else np.eye(_SHAPE[0])[-1]
        longest = np.append(_TIME_LIMITS, math.inf)[shares > 0]
        return vector(
            shares[shares > 0] @ self.survival(longest, np.zeros(len(longest)), ages[None])
        )

    def lengths(self, jobs: Unfinished, now: float) -> Vector:
        """How long each job is expected to run in all."""
        ran = jobs.ran(now)
        kinds, kind_of = np.unique([jobs.time_limit, AGES[_bins(ran)]], axis=1, return_inverse=True)
        time_limits, ages = kinds
        left = self.survival(time_limits, ages, (AGES[:-1] + _WIDTHS / 2)[None]) @ _WIDTHS
        lengths = ran + left[kind_of.ravel()]
        return np.where(ran < jobs.time_limit, np.minimum(lengths, jobs.time_limit), lengths)


class Backlog(NamedTuple):
    """What the ledger tells the controller of one queue."""

    jobs: Unfinished
    habits: Habits
    heard_at: float  # The time of the latest report.
    # The baseline's busy units at that time. None unless a feature steers by the baseline.
    unheld: float | None = None


def _classes(time_limits: Vector) -> Indices:
    return np.searchsorted(_TIME_LIMITS, time_limits)


def _bins(ages: Vector) -> Indices:
    return np.minimum(np.searchsorted(AGES, ages, "right") - 1, len(_WIDTHS) - 1)


def _summed(places: tuple[Indices, Indices], amounts: Vector) -> Matrix:
    cells = np.ravel_multi_index(places, _SHAPE)
    return vector(np.bincount(cells, amounts, math.prod(_SHAPE))).reshape(_SHAPE)
