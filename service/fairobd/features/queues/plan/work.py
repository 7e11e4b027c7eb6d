"""A queue's jobs as a fluid: what must run in each step, what may, and by when.

Work is in unit-seconds. Jobs that are yet to come arrive at the usual rate, and are of the usual
kinds. No job's length is known, so each fades as the past jobs of its class did.
"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Matrix, Vector, vector
from fairobd.features.queues.habits import Backlog
from fairobd.features.queues.jobs import Job, Unfinished
from fairobd.features.queues.settings import Queue

# Work falls due twice: after this share of its wait, and when its wait is used up.
SHARES_OF_THE_WAIT = 0.5, 1.0
# A plan must say what new jobs would do, even if none has come lately or its steps are short. So
# it expects at least this share of the queue to be used, and this share to come in the first step.
_LEAST_USE, _LEAST_NEW = 0.01, 0.003
_LONG = 0.8  # A long job is longer than the jobs that have this share of the work.


class Held(NamedTuple):
    """Jobs that can only be held. The plan chooses how many units start in each step."""

    possible: Vector  # The units that can have started by the end of each step.
    due: Matrix  # Those that must have, for each of `SHARES_OF_THE_WAIT`.
    # By a step and the step of the start: the share that is busy on average, and at the end.
    busy: Matrix
    left: Matrix


class Pausable(NamedTuple):
    """Jobs that can be paused. The plan chooses how many units run in each step."""

    soonest: Vector  # The units that would run if none were kept back.
    due: Matrix  # The work that must be done by the end of each step, as in `Held`.
    running: float


class Course(NamedTuple):
    """What a plan does with a queue's work. Each vector has an entry for each step, in units."""

    busy: Vector
    level: Vector  # The limit that keeps the queue on this course.
    kept: Vector  # The units that could run too.


class Work(NamedTuple):
    firm: Vector  # The units that run whatever the limit.
    held: Held | None
    pausable: Pausable | None
    length: float  # The seconds that a new job's unit runs, on average.
    long_job: float  # The seconds that a long one runs.
    usual: float  # The busy units in the long run.

    @classmethod
    def of(cls, backlog: Backlog, queue: Queue, edges: Vector) -> "Work":
        now, jobs = float(edges[0]), backlog.jobs
        fluid = _Fluid(backlog, queue, edges)
        rate = fluid.rate * (1 - fluid.shares.firm)
        if (lacking := _LEAST_NEW * queue.capacity - rate * (edges[1] - now)) > 0:
            jobs = jobs.plus(Unfinished.of([Job("", now, lacking)], queue))
        shares, is_started = fluid.shares, jobs.is_running | jobs.is_paused
        is_due = jobs.wait_left(now) < (edges[1] - now) / 2
        can_pause = (jobs.may_pause | jobs.is_paused) & ~is_due
        fixed = fluid.soonest(jobs.selected(is_started & ~can_pause))
        overdue = fluid.soonest(jobs.selected(~is_started & is_due))
        started, coming = fluid.busy(jobs.selected(is_started & can_pause)), fluid.arriving()
        # Paused jobs keep their units, so waiting jobs get only the rest.
        free = np.maximum(queue.capacity - fixed - started.soonest, 0)
        forced = np.minimum(overdue + shares.firm * coming.soonest, free)
        firm = np.minimum(fixed + forced, queue.capacity)

        held = pausable = None
        is_waiting = ~is_started & ~is_due
        if shares.held or (is_waiting & ~can_pause).any():
            held = fluid.held(jobs.selected(is_waiting & ~can_pause), shares.held)
        if shares.pausable or can_pause.any():
            queued = fluid.busy(jobs.selected(is_waiting & can_pause))
            # Jobs that have not started cannot force their way past paused ones. So they are
            # wanted after the first share of their wait, but never required.
            due = started.latest.copy()
            wanted = queued.latest[0] + shares.pausable * coming.latest[0]
            due[0] += np.minimum(wanted, free - forced)
            pausable = Pausable(
                soonest=started.soonest + queued.soonest + shares.pausable * coming.soonest,
                due=np.cumsum(np.minimum(due, queue.capacity - firm) * np.diff(edges), axis=1),
                running=float(jobs.size[can_pause & jobs.is_running].sum()),
            )
        usual = min(fluid.usual, queue.capacity)
        return cls(firm, held, pausable, fluid.length, fluid.long_job, usual)


class _Busy(NamedTuple):
    """The mean busy units in each step."""

    soonest: Vector
    latest: Matrix  # If each job were first kept back for each of `SHARES_OF_THE_WAIT`.


class _Shares(NamedTuple):
    """Of new work: what cannot wait, what can only be held, and what can be paused."""

    firm: float
    held: float
    pausable: float


class _Fluid:
    """Its times count from the first edge."""

    def __init__(self, backlog: Backlog, queue: Queue, edges: Vector) -> None:
        self._now, self._edges = float(edges[0]), edges - edges[0]
        self._expected = expected = backlog.habits.expectations(backlog.jobs, self._now)
        work, self._wait = backlog.habits.kinds(backlog.jobs, self._now, queue)
        self._step, self._seconds = float(edges[-1] - edges[-2]), np.diff(edges)
        self._whole_steps = self._step * np.arange(len(edges))
        # Most jobs are short, so the first step is sampled more finely.
        self._ages = vector(np.union1d(self._whole_steps, self._step / 2 ** np.arange(10)))

        eighths = np.linspace(0, self._ages[-1], 8 * len(edges) - 7)
        self._fine_ages = vector(np.union1d(self._ages, eighths))
        survival = expected.survival_of_new_jobs(self._fine_ages)
        # By age: the work done by a unit that started at once, and by a unit starting each second.
        self._work_of_new = _integral(survival, self._fine_ages)
        self._summed_work = _integral(self._work_of_new, self._fine_ages)
        self.length, self.long_job = expected.mean_length, expected.length_above(_LONG)
        seconds = max(expected.seconds, queue.wait, self._step)
        self.usual, arrived = float(work.sum()) / seconds, expected.arrived.sum() / seconds
        self.rate = max(arrived, _LEAST_USE * queue.capacity / self.length)  # In units a second.

        usual_kind = np.eye(3)[2 if queue.pause else 1]
        weights = work + usual_kind * (work.sum() * _LEAST_USE + 1)
        self.shares = _Shares(*weights / weights.sum())

    def soonest(self, jobs: Unfinished) -> Vector:
        return vector(self._busy_after(jobs, [0])[0])

    def busy(self, jobs: Unfinished) -> _Busy:
        busy = self._busy_after(jobs, [0, *SHARES_OF_THE_WAIT])
        return _Busy(busy[0], busy[1:])

    def arriving(self) -> _Busy:
        delays = self._wait * vector([0, *SHARES_OF_THE_WAIT])[:, None]
        done = self.rate * np.interp(self._edges - delays, self._fine_ages, self._summed_work)
        busy = np.diff(done) / self._seconds
        return _Busy(busy[0], busy[1:])

    def held(self, jobs: Unfinished, share_of_new: float) -> Held:
        ends, rate = self._edges[1:], share_of_new * self.rate
        due = []
        for share in SHARES_OF_THE_WAIT:
            due_in = np.searchsorted(ends, self._delays(jobs, share), "right")
            of_known = np.cumsum(np.bincount(due_in, jobs.size, len(ends)))[: len(ends)]
            due.append(of_known + rate * np.maximum(ends - share * self._wait, 0))
        # Starts are spread evenly over their step.
        ages = self._edges[:, None] - self._edges
        done = -np.diff(np.interp(ages, self._fine_ages, self._summed_work)) / self._seconds
        left = -np.diff(np.interp(ages[1:], self._fine_ages, self._work_of_new)) / self._seconds
        busy = np.diff(done, axis=0) / self._seconds[:, None]
        return Held(jobs.size.sum() + rate * ends, vector(due), busy, left)

    def _busy_after(self, jobs: Unfinished, shares_of_the_wait: list[float]) -> Matrix:
        """By share and step: the busy units, if each job is first kept back for that share."""
        busy, steps = np.zeros((len(shares_of_the_wait), len(self._seconds))), len(self._edges)
        if not len(jobs.size):
            return busy
        work, kind_of = self._work_by_kind(jobs)
        delay_plus_age = np.add.outer(np.arange(steps), np.arange(steps)).ravel()  # In steps.
        for line, share in zip(busy, shares_of_the_wait, strict=True):
            delays = np.minimum(self._delays(jobs, share) // self._step, steps - 1).astype(int)
            sizes = np.bincount(delays * len(work) + kind_of, jobs.size, steps * len(work))
            by_delay_and_age = sizes.reshape(steps, len(work)) @ work
            done = np.bincount(delay_plus_age, by_delay_and_age.ravel())[:steps]
            line[:] = np.diff(np.interp(self._edges, self._whole_steps, done)) / self._seconds
        return busy

    def _work_by_kind(self, jobs: Unfinished) -> tuple[Matrix, Indices]:
        """The seconds that a unit of each kind has run by each whole step, and each job's kind.

        Jobs of a kind have the same time limit, and a similar age.
        """
        ran = jobs.ran(self._now)
        ages = np.where(ran < self._step, 2 ** np.floor(np.log2(ran + 1)), ran - ran % self._step)
        limit_of = np.unique(jobs.time_limit, return_inverse=True)[1]
        _, first, kind_of = np.unique(
            ages * (len(ages) + 1) + limit_of, return_index=True, return_inverse=True
        )
        survival = self._expected.survival(jobs.time_limit[first], ages[first], self._ages[None])
        work = _integral(survival, self._ages)
        return work[:, np.searchsorted(self._ages, self._whole_steps)], kind_of

    def _delays(self, jobs: Unfinished, share: float) -> Vector:
        return share * np.maximum(jobs.wait_left(self._now), 0)


def _integral(values: Matrix, times: Vector) -> Matrix:
    """From the first time to each, along the last axis."""
    areas = (values[..., 1:] + values[..., :-1]) / 2 * np.diff(times)
    return np.concatenate([np.zeros_like(values[..., :1]), np.cumsum(areas, axis=-1)], axis=-1)
