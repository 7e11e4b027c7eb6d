"""Geographical load balancing: split a workload among sites whose power harms their neighbours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.fairness import Norm
from fairobd.core.problem import Constraints, Matrix, Quadratic, Round, Vector, vector
from fairobd.models.limits import Limits, Override


class FleetModel:
    """A round's `values` are in the order of `Settings.series`."""

    measure = "burden"

    def __init__(self, settings: Settings) -> None:
        sites = settings.sites
        self.demand_series: tuple[str, ...] = ("workload",)
        self.entities = tuple(community.name for community in settings.community) or sites
        # The payload's key for the entities. With none named, each site is its own community.
        self.group = "communities" if settings.community else "sites"
        self.fairness = Norm(settings.cost.fairness, float(settings.cost.norm))
        self.limits = Limits(settings)
        self._energy = vector(settings.megawatt_hours_per_unit)
        self._curvature = settings.convexity
        self._headroom = settings.inputs.headroom
        self._prices = slice(1, 1 + len(sites))
        self._health = slice(1 + len(sites), None)
        self._shares: Matrix | None = None
        if settings.community:
            rows = [[site.shares.get(name, 0) for site in settings.site] for name in self.entities]
            self._shares = np.array(rows, dtype=float)

    def workload(self, values: Vector) -> float:
        return float(values[0])

    def electricity(self, values: Vector) -> Vector:
        """What a unit of allocation adds to each site's bill."""
        return values[self._prices] * self._energy

    def damage(self, values: Vector) -> Vector:
        """The harm that a unit of allocation does at each site, to anyone."""
        return values[self._health] * self._energy

    def constraints(
        self, values: Vector, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        return self.limits.serving(float(values[0]) * (1 + self._headroom), previous, overrides)

    def problem(self, values: Vector, constraints: Constraints) -> Round:
        hitting, damage = Quadratic(self._curvature, self.electricity(values)), self.damage(values)
        return Round(
            hitting, constraints, damage if self._shares is None else self._shares * damage
        )

    def site_duals(self, values: Vector, dual: Vector) -> Vector:
        """The price on a dollar of each site's damage."""
        return dual if self._shares is None else dual @ self._shares

    def entity_details(self, values: Vector, allocation: Vector) -> dict[str, Any]:
        return {}
