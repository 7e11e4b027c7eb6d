"""The queues' plan as a program. It splits the fleet's own load too, which shares their meters."""

from collections.abc import Sequence

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Indices, Matrix, Vector, vector
from fairobd.features.queues.plan.parts import Parts
from fairobd.features.queues.plan.queue import PlannedQueue
from fairobd.features.queues.plan.terms import Terms
from fairobd.features.queues.plan.work import Course, Work
from fairobd.features.queues.settings import QueueSettings
from fairobd.program.program import Expression
from fairobd.times import HOUR


class QueueProgram:
    """Its power is that of the load and the queues, in multiples of the largest site's."""

    def __init__(self, feature: QueueSettings, terms: Terms, works: Sequence[Work]) -> None:
        self._parts = parts = Parts(feature, terms, works)
        self._shape, program = _shape_of(terms, works), parts.program
        self._queues = [PlannedQueue(parts, *each) for each in enumerate(feature.queues.values())]
        self._unit = float(terms.full.max())

        capacities = vector([[queue.capacity] for queue in feature.queues.values()])
        busy = cp.vstack([each.busy for each in self._queues]).T
        of_queues = busy @ (capacities * feature.mw_per_unit / self._unit)
        power = of_queues + cp.multiply(program.unit_power / self._unit, program.load)
        self._raised = self._pay_for_peaks(power, terms.peaks.sites)
        with_queues = np.flatnonzero(feature.mw_per_unit.any(axis=0))
        if terms.has_limits:
            self._keep_the_limits(power, with_queues)
        self._keep_the_promise(of_queues, with_queues)
        for index in range(len(terms.dearer)):
            self._pay_above_a_level(power, index)
        program.aim_for(sum(parts.costs))

    def fits(self, terms: Terms, works: Sequence[Work]) -> bool:
        return self._parts.program.is_reused and self._shape == _shape_of(terms, works)

    def reuse_for(self, terms: Terms, works: Sequence[Work]) -> None:
        self._parts.take(terms, works)
        self._parts.program.reuse_for(terms.rounds)

    def solve(self, deadline: float) -> tuple[list[Course], Vector]:
        """Each queue's course, and the MW by which the plan raises each of the peaks."""
        self._parts.program.solve(deadline)
        raised = [] if self._raised is None else self._unit * self._raised.value
        return [each.course() for each in self._queues], vector(raised)

    def _room(self, levels: Matrix, sites: Indices | slice) -> Matrix:
        """What levels in MW leave for the load and the queues. It is finite even with no level."""
        room = levels - self._parts.terms.other_power[:, sites]
        return vector(np.minimum(room, 2 * self._parts.terms.full[sites]) / self._unit)

    def _pay_for_peaks(self, power: Expression, sites: Indices) -> Expression | None:
        parts = self._parts
        if not len(sites):
            return None

        def money() -> Vector:
            """A peak serves until its month ends, so this plan pays only its own share of it."""
            peaks, start, end = parts.terms.peaks, *parts.terms.edges[[0, -1]]
            per_mw = peaks.per_mw * np.max([each.on_peaks for each in parts.scarcities], axis=0)
            return vector(self._unit * per_mw * (end - start) / (peaks.until.clip(end) - start))

        raised = cp.Variable(len(sites), nonneg=True)
        free = parts.given(lambda: self._room(parts.terms.peaks.free, sites))
        parts.require(power[:, sites] <= free + np.ones((power.shape[0], 1)) @ raised[None])
        parts.pay(money, raised)
        return raised

    def _keep_the_limits(self, power: Expression, sites: Indices) -> None:
        """They yield to the jobs that run in any case. The load's bounds allow for those jobs."""
        parts = self._parts

        def at_the_meter() -> Matrix:
            of_load = parts.feature.model.power_per_unit * parts.program.upper
            least = (parts.terms.firm + of_load)[:, sites] / self._unit
            return vector(np.maximum(self._room(parts.terms.at_the_meter[:, sites], sites), least))

        parts.require(power[:, sites] <= parts.given(at_the_meter))

    def _keep_the_promise(self, of_queues: Expression, sites: Indices) -> None:
        parts = self._parts
        promised = parts.given(lambda: (parts.terms.promised[sites] / self._unit).clip(max=2))
        parts.require(of_queues[0, sites] <= promised)

    def _pay_above_a_level(self, power: Expression, index: int) -> None:
        parts = self._parts

        def money() -> Matrix:
            hours = np.diff(parts.terms.edges)[:, None] / HOUR
            return vector(parts.terms.dearer[index].per_mwh * hours * self._unit)

        level = parts.given(lambda: self._room(parts.terms.dearer[index].megawatts, slice(None)))
        parts.pay_above_zero(money, power - level)


def _shape_of(terms: Terms, works: Sequence[Work]) -> object:
    """All that decides which variables and constraints the program has."""
    kinds = [(work.held is None, work.pausable is None) for work in works]
    return kinds, terms.has_limits, len(terms.dearer), terms.peaks.sites.tolist()
