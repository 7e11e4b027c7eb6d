"""Offline optima: the best allocations with the whole trace known in advance."""

import warnings
from contextlib import suppress
from itertools import compress
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from fairobd.config.file import Benchmark
from fairobd.core.fairness import Norm
from fairobd.core.feasible import Choice
from fairobd.core.problem import BurdenMap
from fairobd.errors import UserError
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.promise.history import DebtHistory
from fairobd.inputs.tariffs.calendar import Month
from fairobd.models.model import Model
from fairobd.round.sums import idle_charge
from fairobd.routing.routed import Routed
from fairobd.times import format_time
from fairobd_sim.backtest.course import Course

# How much the first objective may worsen for the second. The solver needs some slack.
_SLACK = 1e-6


def optimum(
    course: Course,
    model: Model,
    benchmark: Benchmark,
    fairness_first: bool,
    split: DebtHistory | None,
) -> list[Choice]:
    """Minimize the total. With `fairness_first`, only among the fairest allocations.

    Under the promise, `split` has the debts of the split by capacity.
    """
    offline = _Offline(course, model)
    constraints = offline.limits()
    if split:
        constraints += offline.within_the_promise(split, constraints)
    if fairness_first:
        fairest = _minimize(offline.fairness(), constraints)
        constraints.append(offline.fairness() <= fairest + _SLACK * (abs(fairest) + 1e-3))
    elif benchmark.frame and benchmark.deviation is not None:
        deviation = offline.deviation(benchmark.frame)
        least = _minimize(deviation, constraints) * offline.burden_unit
        if least > benchmark.deviation + _SLACK * offline.burden_unit:
            raise UserError(
                f"benchmark.deviation = {benchmark.deviation:g} is infeasible in the window from "
                f"{format_time(course.times[0])}: no allocation deviates by less than {least:.6g}."
            )
        constraints.append(deviation <= benchmark.deviation / offline.burden_unit + _SLACK)
    demand, on_peaks = offline.demand()
    total = offline.hitting() + offline.switching() + offline.fairness() + demand
    _minimize(total, constraints + on_peaks)
    return offline.choices()


class _Offline:
    """Equation (1) over a whole course, in units that keep the solver's numbers near one."""

    def __init__(self, course: Course, model: Model) -> None:
        self._course, self._model, self._settings = course, model, model.settings
        settings = model.settings
        self._problems = [model.problem(v, model.constraints(v, None)) for v in course.values]
        self._bounds = [problem.constraints for problem in compress(self._problems, course.decided)]
        self._lower = np.array([bounds.lower for bounds in self._bounds])
        self._upper = np.array([bounds.upper for bounds in self._bounds])
        self._unit = float(model.limits.capacity.max())
        self._x = cp.Variable((len(self._bounds), len(settings.site)))
        self._held = self._x if course.decided.all() else self._x[course.in_force]
        self._routed = [bounds for bounds in self._bounds if isinstance(bounds, Routed)]
        self._flows = (
            cp.Variable((len(self._bounds), len(model.routes)), nonneg=True)
            if self._routed
            else None
        )
        initial = np.array([[site.initial / self._unit for site in settings.site]])
        self._moves = cp.diff(cp.vstack([initial, self._x]), axis=0)
        self._linear = self._unit * np.array([p.hitting.linear for p in self._problems])
        self._burden = BurdenMap.of(self._problems)
        entries = len(self._problems) * self._problems[0].burden.size
        self.burden_unit = self._unit * float(np.abs(self._burden.rates).sum()) / entries or 1.0
        self._idle = np.array([idle_charge(model, values).burden for values in course.values])
        quadratic = settings.convexity * self._unit**2
        typical = np.abs(self._linear).mean() + quadratic + self.burden_unit * model.fairness.weight
        self._cost_unit = float(typical) or 1.0

    def hitting(self) -> Any:
        curvature = self._settings.convexity * self._unit**2
        cost = cp.sum(cp.multiply(self._linear, self._held))
        if self._flows is not None:
            rounds_held = np.bincount(self._course.in_force)
            cost += rounds_held @ self._flows @ (self._unit * self._model.route_costs)
        return (cost + curvature / 2 * cp.sum_squares(self._held)) / self._cost_unit

    def switching(self) -> Any:
        weight = self._settings.switching * self._unit**2 / self._cost_unit
        return weight / 2 * cp.sum_squares(self._moves)

    def fairness(self) -> Any:
        """g grows in proportion to its argument, so summed burden weighs episodes by length."""
        term = self._model.fairness
        sums = self._burden_by(self._course.episodes)
        if not isinstance(term, Norm):
            cost = -cp.sum(cp.min(sums, axis=1))
        elif term.p in (1, 2, np.inf):
            cost = cp.sum(cp.norm(sums, term.p, axis=1))
        else:
            cost = sum(cp.pnorm(sums[index], term.p) for index in range(sums.shape[0]))
        return term.weight * self.burden_unit / self._cost_unit * cost

    def demand(self) -> tuple[Any, list[Any]]:
        """The demand charges, with a variable for each peak, and the limits on those variables."""
        model, course = self._model, self._course
        first_round, cost, limits = float(course.times[0]), 0, []
        for charge, site in zip(
            DemandCharges.of(model).each, DemandCharges.of(model).sites.tolist(), strict=True
        ):
            power_unit = self._unit * model.power_per_unit[site]
            power = self._held[:, site] + model.idle_power[site] / power_unit
            peaks: dict[int, Any] = {}
            for month in filter(charge.is_billed_in, charge.months_within(first_round, course.end)):
                peak = peaks[month.number] = cp.Variable()
                limits.append(peak >= charge.stated_peak(month, first_round) / power_unit)
                means = _interval_means(charge, month, course)
                if means.shape[0]:
                    limits.append(means @ power <= peak)
                earlier = [
                    peaks[m.number] for m in charge.ratchet_months(month) if m.number in peaks
                ]
                floor = charge.floor(month, {}, first_round).megawatts / power_unit
                billed = cp.maximum(peak, floor, *(charge.terms.ratchet * each for each in earlier))
                seconds = min(month.end, course.end) - max(month.start, first_round)
                cost += seconds / month.seconds * charge.per_megawatt * power_unit * billed
        return cost / self._cost_unit, limits

    def deviation(self, frame: int) -> Any:
        """The left side of equation (2), in the episode where it is largest."""
        episodes, frames, shares = zip(*self._course.frames(frame), strict=True)
        place = np.arange(len(frames)), episodes
        due = sparse.csr_array((shares, place)) @ self._burden_by(self._course.episodes)
        excess = cp.norm(self._burden_by(list(frames)) - due, 2, axis=1)
        return cp.max(sparse.csr_array((np.ones(len(frames)), place)).T @ excess)

    def limits(self) -> list[Any]:
        constraints = [self._x >= self._lower / self._unit, self._x <= self._upper / self._unit]
        if self._flows is not None:
            constraints += self._balance(self._flows)
        elif self._bounds[0].total is not None:
            totals = np.array([bounds.total for bounds in self._bounds]) / self._unit
            constraints.append(cp.sum(self._x, axis=1) == totals)
        if self._model.limits.has_ramp:
            # Ramps yield to the workload, so they are broken where they must be, and no more.
            ramped = np.flatnonzero(np.isfinite(self._model.limits.ramp))
            ramp = np.tile(self._model.limits.ramp[ramped] / self._unit, (len(self._bounds), 1))
            broken = cp.sum(cp.pos(cp.abs(self._moves[:, ramped]) - ramp))
            constraints.append(broken <= (_minimize(broken, constraints) + _SLACK) * (1 + _SLACK))
        return constraints

    def within_the_promise(self, split: DebtHistory, limits: list[Any]) -> list[Any]:
        """Keep every debt within its limit.

        This is slightly stricter than the promise, but convex.
        """
        rounds = [slice(index, index + 1) for index in range(len(self._problems))]
        excess = self._burden_by(rounds) - split.baseline_burden / self.burden_unit
        debts = cp.Variable((len(rounds) + 1, len(self._model.entities)), nonneg=True)
        counted = debts[1:] >= debts[:-1] + excess
        # The solver may overstep by its tolerance, and needs a little room even at a limit of 0.
        most = np.maximum(split.limit / self.burden_unit * (1 - 10 * _SLACK), _SLACK / 10)
        if not self._model.limits.has_ramp:
            return [counted, debts[1:] <= most]
        # The promise yields to ramps, so it is broken where it must be, and no more.
        broken = cp.sum(cp.pos(debts[1:] - most))
        return [counted, broken <= (_minimize(broken, [*limits, counted]) + _SLACK) * (1 + _SLACK)]

    def choices(self) -> list[Choice]:
        actions = np.clip(self._x.value * self._unit, self._lower, self._upper)
        if self._routed:  # The best routes follow from the loads, with ties broken as online.
            return list(map(Routed.nearest, self._routed, actions))
        return list(map(Choice, actions))

    def _balance(self, flows: Any) -> list[Any]:
        network = self._routed[0].solver.network
        due = np.array(
            [np.r_[b.served / self._unit, np.zeros(network.sites)] for b in self._routed]
        )
        closed = ~np.array([bounds.is_open for bounds in self._routed])
        balanced = cp.hstack([self._x, flows]) @ network.balance.T == due
        return [balanced, flows[closed] == 0] if closed.any() else [balanced]

    def _burden_by(self, spans: list[slice]) -> Any:
        """Σ A_t x_t over each span of rounds, as one sparse map: a row for each span."""
        burden, entities = self._burden, len(self._model.entities)
        span_of = np.repeat(np.arange(len(spans)), [span.stop - span.start for span in spans])
        idle = np.add.reduceat(self._idle, [span.start for span in spans]) / self.burden_unit
        rows = span_of[burden.rounds] * entities + burden.entities
        matrix = sparse.csc_array(
            (burden.rates * self._unit / self.burden_unit, (rows, burden.columns)),
            shape=(len(spans) * entities, self._linear.size),
        )
        return (
            cp.reshape(matrix @ cp.vec(self._held, order="C"), (len(spans), entities), order="C")
            + idle
        )


def _interval_means(charge: SiteCharge, month: Month, course: Course) -> Any:
    """Return a matrix that maps the rounds' power to the means of the month's counted intervals.

    Intervals that lie within the same round have the same mean, so they share one row.
    """
    starts, edges = charge.counted_starts(month, course.times[0], course.end), course.edges
    ends = starts + charge.interval
    first, last = course.round_at(starts).clip(0), course.round_at(ends - 1)
    is_within_a_round = (first == last) & (starts >= edges[0]) & (ends <= edges[-1])
    is_repeat = is_within_a_round & np.append(False, is_within_a_round[:-1] & (np.diff(first) == 0))
    starts, ends, first, last = (each[~is_repeat] for each in (starts, ends, first, last))

    lines = np.repeat(np.arange(len(starts)), last - first + 1)
    rounds = first[lines] + np.arange(len(lines)) - np.searchsorted(lines, lines)
    seconds = np.minimum(ends[lines], edges[rounds + 1]) - np.maximum(starts[lines], edges[rounds])
    shape = len(starts), len(course.times)
    return sparse.csr_array((seconds / charge.interval, (lines, rounds)), shape=shape)


def _minimize(cost: Any, constraints: list[Any]) -> float:
    problem = cp.Problem(cp.Minimize(cost), constraints)
    # The status below says all that the error and the warnings would.
    with suppress(cp.SolverError), warnings.catch_warnings(action="ignore"):
        problem.solve(solver=cp.CLARABEL)
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise UserError(
            f"The offline optimum was not found ({problem.status or 'the solver failed'}). "
            "Try a shorter --window, or name only online policies with --policy."
        )
    return float(problem.value)
