"""One queue's variables. Amounts are shares of its capacity, and times are in steps."""

from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.features.queues.plan.parts import Parts
from fairobd.features.queues.plan.work import Course, Held, Pausable, Work
from fairobd.features.queues.settings import Queue
from fairobd.program.program import Expression
from fairobd.times import HOUR

# What an hour past each of `SHARES_OF_THE_WAIT` costs, as a share of the work's usual cost. The
# first saves some wait for what no forecast shows. The second is more than prices can save.
LATENESS = 0.05, 20.0
_LEAST_SAVING = 1e-3  # As a share of the usual cost.
_LEAST_RESTART = 60  # Seconds. Even a pause that loses no work should save something.


class PlannedQueue:
    def __init__(self, parts: Parts, index: int, queue: Queue) -> None:
        self._parts, self._index, self._queue = parts, index, queue
        self._site = parts.feature.settings.site_index[queue.site]
        self._megawatts = queue.capacity * parts.feature.mw_per_unit[index, self._site]
        self._step = float(np.diff(parts.terms.edges)[-1])

        steps = len(self._lengths)
        self._started, self._running = (cp.Constant(np.zeros(steps)),) * 2
        of_held = self._add_held() if self._work.held else 0
        if self._work.pausable:
            self._add_pausable()
        self.busy = cp.Variable(steps)
        firm = self._given(lambda: self._work.firm)
        parts.require(self.busy == firm + of_held + self._running, self.busy <= 1)
        parts.pay(lambda: self._cost_above_the_mean() * self._lengths, self.busy)

    def course(self) -> Course:
        """After the program is solved."""
        work, capacity = self._work, self._queue.capacity
        busy = level = vector(self.busy.value) * capacity
        # The plan may also make jobs wait for each other's units, but that is the scheduler's job.
        kept, (is_dearer, will_change) = np.zeros(len(busy)), self._worth_waiting()
        if work.pausable:
            running = self._running.value * capacity
            done_before = np.append(0, np.cumsum(running * self._lengths)[:-1])
            could_run = self._most_running() - self._catching_up() * done_before
            kept += np.where(is_dearer, could_run - running, 0)
        if work.held:
            started = self._started.value * capacity
            kept += np.where(will_change, work.held.possible - np.cumsum(started), 0)
            # A gate refills to the limit as jobs end, so the limit is where the step should end.
            level = busy + (work.held.left - work.held.busy) @ started
            level = np.where(started + self._running.value * capacity > 1e-4 * capacity, level, 0)
        return Course(busy.clip(0, capacity), level.clip(0, capacity), kept)

    @property
    def _work(self) -> Work:
        return self._parts.works[self._index]

    @property
    def _held(self) -> Held:
        assert self._work.held
        return self._work.held

    @property
    def _pausable(self) -> Pausable:
        assert self._work.pausable
        return self._work.pausable

    @property
    def _lengths(self) -> Vector:
        return np.diff(self._parts.terms.edges) / self._step

    def _given(self, units: Callable[[], Any]) -> Expression:
        return self._parts.given(lambda: units() / self._queue.capacity)

    def _worth_waiting(self) -> tuple[Mask, Mask]:
        """By step: whether a later one is cheaper, and whether any later one's cost differs."""
        costs = self._cost_above_the_mean()[::-1]
        least, most = np.minimum.accumulate(costs), np.maximum.accumulate(costs)
        # With a price that depends on the power, any step may be dearer than another.
        margin = -1 if self._parts.terms.dearer else _LEAST_SAVING * self._usual_cost()
        will_change = (most - least > margin)[::-1]
        will_change[0] |= self._rise() > margin
        return (costs - least > margin)[::-1], will_change

    def _add_held(self) -> Expression:
        """Returns the busy units of these jobs."""
        so_far = cp.Variable(len(self._lengths))
        self._started = so_far - cp.hstack([0, so_far[:-1]])
        self._parts.require(self._started >= 0, so_far <= self._given(lambda: self._held.possible))
        self._pay_for_delay(so_far, lambda: self._held.due, lambda: self._work.length / self._step)
        # Other jobs need not heed a rise within the first step, since they can be paused then.
        self._parts.pay(lambda: self._rise() * self._lengths[0] * self._held.busy[0, 0], so_far[0])
        # No job is busy before its start. The solver is twice as quick if it is told so.
        is_after_the_start = np.tri(len(self._lengths))
        busy = cp.multiply(is_after_the_start, self._parts.given(lambda: self._held.busy))
        return busy @ self._started

    def _rise(self) -> float:
        """As in any step, only what lies above the floor counts."""
        terms, floor = self._parts.terms, self._parts.scarcities[self._index].floor
        below = max(floor - terms.rates.total[0, self._site], 0)
        return float(self._for_a_step(max(terms.rise[self._site] - below, 0)))

    def _add_pausable(self) -> None:
        parts, steps = self._parts, len(self._lengths)
        self._running, done = cp.Variable(steps, nonneg=True), cp.Variable(steps)
        done_before = cp.hstack([0, done[:-1]])
        caught_up = parts.given(self._catching_up) * done_before
        parts.require(
            done == done_before + cp.multiply(parts.given(lambda: self._lengths), self._running),
            self._running + caught_up <= self._given(self._most_running),
        )
        self._pay_for_delay(done, lambda: self._pausable.due / self._step, lambda: 1)
        before = cp.hstack([self._given(lambda: self._pausable.running), self._running[:-1]])
        lost = max(self._queue.restart, _LEAST_RESTART) / self._step
        # Jobs that end by themselves lose nothing.
        fewer = before - self._running - self._given(self._ending)
        parts.pay_above_zero(lambda: lost * self._usual_cost(), fewer)

    def _ending(self) -> Vector:
        return np.maximum(-np.diff(self._pausable.soonest, prepend=self._pausable.running), 0)

    def _catching_up(self) -> float:
        """Jobs cannot run faster. A backlog adds only the units that would else have ended."""
        return min(1.0, self._step / self._work.length)

    def _most_running(self) -> Vector:
        """The pausable units that could run in each step, if none had run before it."""
        soonest = self._pausable.soonest
        behind = np.append(0, np.cumsum(soonest * self._lengths)[:-1])
        return vector(soonest + behind * self._catching_up())

    def _pay_for_delay(
        self, so_far: Expression, due: Callable[[], Matrix], work_in_each: Callable[[], float]
    ) -> None:
        """`work_in_each` gives the steps of work that a unit of `so_far` stands for."""

        def cost(share_an_hour: float) -> Vector:
            hours = self._lengths * self._step / HOUR
            return vector(share_an_hour * hours * work_in_each() * self._usual_cost())

        def patience() -> float:
            scarcity = self._for_a_step(self._parts.scarcities[self._index].delay)
            return float(self._queue.patience + scarcity / self._usual_cost())

        self._parts.pay(lambda: -cost(patience()), so_far)
        for share, due_then in zip(LATENESS, self._given(due), strict=True):
            self._parts.pay_above_zero(partial(cost, share), due_then - so_far)

    def _for_a_step(self, per_mwh: Any) -> Any:
        """What the whole queue costs for a whole step at this rate."""
        return per_mwh * self._megawatts * self._step / HOUR

    def _usual_cost(self) -> float:
        terms = self._parts.terms
        prices = terms.rates.price + sum(each.per_mwh for each in terms.dearer)
        return float(self._for_a_step(max(np.abs(prices[:, self._site]).mean(), 1e-3)))

    def _cost_above_the_mean(self) -> Vector:
        """Work that the plan leaves undone is taken to cost the mean later on."""
        terms, site = self._parts.terms, self._site
        rates = np.maximum(terms.rates.total[:, site], self._parts.scarcities[self._index].floor)
        usual_power = self._work.usual / self._queue.capacity * self._megawatts
        mean = rates.mean()
        for levels, per_mwh in terms.dearer:
            is_above = terms.other_power + usual_power >= levels
            mean += np.where(is_above, per_mwh, 0)[:, site].mean()
        return vector(self._for_a_step(rates - mean))
