"""The offline problem on typical rounds, with a variable for each demand charge's peak.

Its variables are each round's loads, each site's mean load, the peaks, and the fairness cost. Loads
are in units of the largest capacity. Typical rounds have no order, so the program ignores ramps,
and replaces the switching cost with a cost on each site's distance from its own mean load.
"""

import math
from typing import Any

import numpy as np
import scipy

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.fairness import Norm
from fairobd.core.interior import by_clarabel
from fairobd.core.problem import BurdenMap
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.steer.typical import Typical
from fairobd.features.promise.settings import has_promise
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.planner.programs import Program, matrix_of, solve_routed
from fairobd.routing.routed import Routed
from fairobd.times import HOUR

_USUAL_SWING = 12 * HOUR  # The period with which a site's load is taken to rise and fall.
# The share by which a burden may exceed the baseline's. With 0, the baseline could be the only
# feasible answer.
_SLACK = 0.01


class PeakProgram:
    def __init__(self, model: Model, typical: Typical, dual: Vector) -> None:
        self._model, self._typical, self._dual = model, typical, dual
        self._values = Values(model.columns, typical.values)
        self._rounds = [model.problem(v, model.constraints(v, None)) for v in self._values.rounds()]
        self._linear = np.array([each.hitting.linear for each in self._rounds])
        self._unit = float(model.limits.capacity.max())

        count, sites = self._linear.shape
        self._loads = np.arange(count * sites)
        self._means = count * sites + np.arange(sites)
        self._peaks = self._means[-1] + 1 + np.arange(len(DemandCharges.of(model).each))
        self._fairness = int(self._peaks[-1]) + 1
        self._width = self._fairness + 1

        damage = model.fairness.weight / len(dual) * model.harm(self._values) * model.energy
        slope = float(typical.shares @ (np.abs(self._linear) + damage).mean(axis=1))
        self._cost_unit = (
            self._unit * ((slope + model.settings.convexity * self._unit) or 1) / count
        )

    def best_peaks(self, peak_costs: Vector, paid: Vector) -> Vector:
        """The best peak for each charge, as a load of at least `paid`.

        `peak_costs` are per unit of load and per round.
        """
        shares, scale = self._typical.shares, self._unit / self._cost_unit
        linear = np.zeros(self._width)
        linear[self._loads] = scale * (shares[:, None] * self._linear).ravel()
        linear[self._peaks] = scale * peak_costs
        linear[self._fairness] = len(shares)

        blocks = [self._bounds(paid), self._totals(), self._under_peaks(), self._under_fairness()]
        if has_promise(self._model):
            blocks.append(self._within_the_promise())
        rows, lower, upper = zip(*blocks, strict=True)
        program = Program(
            self._hessian(), linear, scipy.sparse.vstack(rows), *map(np.concatenate, (lower, upper))
        )
        if routed := [r.constraints for r in self._rounds if isinstance(r.constraints, Routed)]:
            found = solve_routed(
                program, routed, self._unit, self._cost_unit, weights=shares
            ).values
        else:
            found, _ = by_clarabel(*program, accuracy=1e-7)
        # Rounding makes a ceiling of zero exactly that, so that an idle site keeps no replica.
        return vector(self._unit * np.round(found[self._peaks], 6).clip(0))

    def _hessian(self) -> Any:
        settings, sites = self._model.settings, len(self._means)
        scale = self._unit**2 / self._cost_unit
        # With this weight, a sine wave with the period `_USUAL_SWING` costs as much in distance
        # from its mean as it would in switching.
        swing = settings.switching * min(2, (2 * math.pi * settings.round / _USUAL_SWING) ** 2)
        shares = np.repeat(self._typical.shares, sites)
        return matrix_of(
            (self._width, self._width),
            (scale * (settings.convexity + swing) * shares, self._loads, self._loads),
            (-scale * swing * shares, self._loads, self._means[self._loads % sites]),
            (np.full(sites, scale * swing), self._means, self._means),
        )

    def _bounds(self, paid: Vector) -> tuple[Any, Vector, Vector]:
        bounds, capacity = [each.constraints for each in self._rounds], self._model.limits.capacity
        most = capacity[DemandCharges.of(self._model).sites]
        lower = [*(each.lower for each in bounds), 0 * capacity, np.minimum(paid, most)]
        upper = [*(each.upper for each in bounds), capacity, most]
        rows = scipy.sparse.eye(self._fairness, self._width)
        return rows, np.concatenate(lower) / self._unit, np.concatenate(upper) / self._unit

    def _totals(self) -> tuple[Any, Vector, Vector]:
        totals = vector([each.constraints.total for each in self._rounds]) / self._unit
        entries = np.ones(len(self._loads)), self._loads // len(self._means), self._loads
        return matrix_of((len(totals), self._width), entries), totals, totals

    def _under_peaks(self) -> tuple[Any, Vector, Vector]:
        """load − peak ≤ 0, for each round in which a charge counts."""
        rounds, charges = np.nonzero(self._typical.counted)
        lines, ones = np.arange(len(rounds)), np.ones(len(rounds))
        loads = rounds * len(self._means) + DemandCharges.of(self._model).sites[charges]
        rows = matrix_of(
            (len(lines), self._width), (ones, lines, loads), (-ones, lines, self._peaks[charges])
        )
        return rows, -np.inf * ones, 0 * ones

    def _under_fairness(self) -> tuple[Any, Vector, Vector]:
        """prices · mean burdens − fairness cost ≤ 0, for each line of prices."""
        model, shares = self._model, self._typical.shares
        prices = self._fairness_prices() / (self._cost_unit * len(shares))
        lines, ones = np.arange(len(prices)), np.ones(len(prices))
        cost = matrix_of(
            (len(lines), self._width), (ones, lines, np.full_like(lines, self._fairness))
        )
        idle_burdens = model.spread(model.idle_energy * (shares @ model.harm(self._values)))
        rows = scipy.sparse.csr_matrix(prices) @ self._mean_burdens() - cost
        return rows, -np.inf * ones, -prices @ idle_burdens

    def _within_the_promise(self) -> tuple[Any, Vector, Vector]:
        """Each mean burden ≤ the baseline's. The leeway is left for the swings about that mean."""
        burdens, baseline = self._mean_burdens(), np.zeros(self._width)
        splits = [self._model.baseline(values).action for values in self._values.rounds()]
        baseline[self._loads] = np.concatenate(splits) / self._unit
        most = burdens @ baseline
        rows = scipy.sparse.diags(len(splits) / np.where(most > 0, most, np.inf)) @ burdens
        return rows, np.full(len(most), -np.inf), np.full(len(most), len(splits) * (1 + _SLACK))

    def _mean_burdens(self) -> Any:
        """A row for each entity, which gives what the loads add to its mean burden."""
        rates, rounds, entities, loads = BurdenMap.of(self._rounds)
        entries = rates * self._typical.shares[rounds] * self._unit, entities, loads
        return matrix_of((len(self._dual), self._width), entries)

    def _fairness_prices(self) -> Matrix:
        """The rows of prices whose highest product with the burdens is the fairness cost.

        The default norm is the highest burden, so it needs a row for each entity. Other norms are
        smooth, and are approximated by their slope, which is the dual.
        """
        term = self._model.fairness
        if self._model.settings.policy.learns and isinstance(term, Norm) and term.p == math.inf:
            return term.weight * np.eye(len(self._dual))
        return self._dual[None]
