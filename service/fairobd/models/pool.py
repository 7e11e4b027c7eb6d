"""Socially fair provisioning: one pool of servers, shared by regions in proportion to demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.fairness import MaxMin
from fairobd.core.problem import Constraints, Quadratic, Round, Vector, vector
from fairobd.models.limits import Limits, Override
from fairobd.times import HOUR


class PoolModel:
    """A round's `values` are each region's demand, and then the price."""

    measure, group = "benefit", "regions"

    def __init__(self, settings: Settings) -> None:
        self.entities = tuple(region.name for region in settings.region)
        self.demand_series = settings.series[:-1]
        self.fairness = MaxMin(settings.cost.fairness)
        self.limits = Limits(settings)
        self._weights = vector([region.weight for region in settings.region])
        self._energy = vector(settings.megawatt_hours_per_unit)
        self._curvature = settings.convexity
        self._penalty = settings.round / HOUR * (settings.cost.shortfall or 0)
        self._headroom = settings.inputs.headroom

    def workload(self, values: Vector) -> float:
        return float(values[:-1].sum())

    def electricity(self, values: Vector) -> Vector:
        return values[-1:] * self._energy

    def damage(self, values: Vector) -> Vector:
        return np.zeros(1)

    def constraints(
        self, values: Vector, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        """No more servers than demand or the minimum: idle ones would count as a benefit."""
        limits = self.limits
        lower, upper = limits.hard_bounds(overrides)
        wishes = [(limits.minimum, np.maximum(limits.minimum, self._wanted(values)))]
        if previous is not None:
            wishes.append((previous - limits.ramp, previous + limits.ramp))
        for least, most in wishes:
            lower, upper = np.clip(least, lower, upper), np.clip(most, lower, upper)
        return Constraints(lower, upper)

    def problem(self, values: Vector, constraints: Constraints) -> Round:
        # The bounds never straddle the demand, so max(0, demand − x) is linear between them.
        wanted = self._wanted(values)
        penalty = self._penalty if constraints.upper[0] <= wanted else 0.0
        hitting = Quadratic(self._curvature, self.electricity(values) - penalty, penalty * wanted)
        return Round(hitting, constraints, (self._split(values) / self._weights)[:, None])

    def site_duals(self, values: Vector, dual: Vector) -> Vector:
        """The price on one server: negative, since it serves the regions."""
        return vector([dual @ (self._split(values) / self._weights)])

    def entity_details(self, values: Vector, allocation: Vector) -> dict[str, Any]:
        return {"demand": values[:-1], "allocation": self._split(values) * allocation[0]}

    def _wanted(self, values: Vector) -> float:
        return self.workload(values) * (1 + self._headroom)

    def _split(self, values: Vector) -> Vector:
        return values[:-1] / (self.workload(values) or 1)
