"""Plans each demand charge's ceiling: the peak that is worth paying for in the rest of its month.

This is the offline problem on typical rounds, with a variable for each peak. Those rounds have no
order, so it leaves out switching and ramps. A task holds all that it needs, and may run on any
thread. The same task gives the same ceilings.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.fairness import Norm
from fairobd.core.interior import by_clarabel
from fairobd.core.problem import BurdenMap
from fairobd.core.solver import SolverError
from fairobd.episode.peak_levels import Ceilings, PeakLevels
from fairobd.inputs.signals import Values
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.planner.programs import Program, matrix_of, solve_routed
from fairobd.planner.typical import WEEK, Past, Typical, typical_rounds
from fairobd.routing.routed import Routed
from fairobd.times import DAY, HOUR

_ACCURACY = 1e-7


@dataclass(frozen=True)
class CeilingTask:
    settings: Settings
    start: int  # Of the first round that the ceilings are for.
    past: Past
    levels: PeakLevels  # For that round, with the ceilings so far.
    dual: Vector

    def failed(self, reason: str) -> Ceilings:
        """The ceilings so far, until another try in an hour."""
        return Ceilings(self.levels.ceilings.loads, self.start + self.settings.round + HOUR, reason)


def plan_ceilings(task: CeilingTask) -> Ceilings:
    model, old = model_for(task.settings), task.levels.ceilings
    ends = vector([month.end for month in model.charges.months_of_round(task.start)])
    # Months end hours apart in different zones. One that is about to end is planned as its
    # successor, or the others would count on peaks that it will no longer have paid for.
    is_ending = (ends - task.start < DAY) & (ends.max() - task.start >= DAY)
    seconds_left = np.where(is_ending, ends.max(), ends) - task.start
    paid = np.where(is_ending, 0, task.levels.paid_loads(model))
    try:
        typical = typical_rounds(model, task.past, task.start, ends.max())
        peak_costs = model.charges.per_unit * task.settings.round / seconds_left
        loads = _best_peaks(model, typical, peak_costs, paid, task.dual)
    except SolverError as error:
        return task.failed(str(error))
    loads = np.where(is_ending & ~np.isnan(old.loads), old.loads, loads)
    return Ceilings(loads, until=min(ends.min(), task.start + _lifetime(task)))


def _lifetime(task: CeilingTask) -> float:
    """A week. While less than that is known, a day, and at first only as long as is known."""
    known = task.start - float(task.past.starts[0])
    return WEEK if known >= WEEK else max(min(known, DAY), task.settings.round)


def _best_peaks(
    model: Model, typical: Typical, peak_costs: Vector, paid: Vector, dual: Vector
) -> Vector:
    """The variables are each round's loads, then the peaks, and then the fairness cost."""
    values = Values(model.columns, typical.values)
    rounds = [model.problem(each, model.constraints(each, None)) for each in values.rounds()]
    bounds, shares = [each.constraints for each in rounds], typical.shares
    linear = np.array([each.hitting.linear for each in rounds])
    (count, sites), size, peaks = linear.shape, linear.size, len(paid)
    loads, peak_columns = np.arange(size), size + np.arange(peaks)

    prices = _fairness_prices(model, dual)
    rates, round_of, entity, column = BurdenMap.of(rounds)
    burden = matrix_of((len(dual), size), (rates * shares[round_of], entity, column))
    idle_burden = model.spread(model.idle_energy * (shares @ model.harm(values)))
    fairness = (scipy.sparse.csr_matrix(prices) @ burden).tocoo()

    unit = float(model.limits.capacity.max())
    curvature = model.settings.convexity * unit
    slope = float(shares @ np.abs(linear).mean(axis=1)) + curvature + fairness.sum() / sites
    cost_unit = unit * (slope or 1) / count
    counted_round, counted_charge = np.nonzero(typical.counted)
    peak_rows = size + peaks + count + np.arange(len(counted_round))
    first_price = size + peaks + count + len(peak_rows)
    price_rows = first_price + np.arange(len(prices))
    counted_loads = counted_round * sites + model.charges.sites[counted_charge]
    rows = matrix_of(
        (first_price + len(prices), size + peaks + 1),
        (np.ones(size + peaks), np.arange(size + peaks), np.arange(size + peaks)),
        (np.ones(size), size + peaks + loads // sites, loads),
        (np.ones(len(peak_rows)), peak_rows, counted_loads),
        (-np.ones(len(peak_rows)), peak_rows, peak_columns[counted_charge]),
        (fairness.data * unit / cost_unit / count, first_price + fairness.row, fairness.col),
        (-np.ones(len(prices)), price_rows, np.full(len(prices), size + peaks)),
    )
    totals = vector([each.total for each in bounds])
    paid = np.minimum(paid, model.limits.capacity[model.charges.sites])
    lower = np.concatenate([*(each.lower for each in bounds), paid, totals]) / unit
    upper = np.concatenate([*(each.upper for each in bounds), paid + unit, totals]) / unit
    diagonal = np.append(np.repeat(shares, sites) * curvature, np.zeros(peaks + 1))
    costs = np.concatenate([(shares[:, None] * linear).ravel(), peak_costs])
    program = Program(
        scipy.sparse.diags(diagonal * unit / cost_unit, format="csc"),
        np.append(costs * unit / cost_unit, count),
        rows,
        np.append(lower, np.full(len(peak_rows) + len(prices), -np.inf)),
        np.concatenate(
            [upper, np.zeros(len(peak_rows)), -prices @ idle_burden / cost_unit / count]
        ),
    )
    if routed := [each for each in bounds if isinstance(each, Routed)]:
        found = solve_routed(program, routed, unit, cost_unit, weights=shares).values
    else:
        found, _ = by_clarabel(*program, accuracy=_ACCURACY)
    return vector(np.round(found[peak_columns], 6).clip(0) * unit)


def _fairness_prices(model: Model, dual: Vector) -> Matrix:
    """The fairness cost is the highest of these lines, each times the burdens.

    That is exact for the default norm. Other norms are smooth, and the present dual is their slope.
    """
    term = model.fairness
    if model.settings.policy.learns and isinstance(term, Norm) and term.p == np.inf:
        return term.weight * np.eye(len(dual))
    return dual[None]
