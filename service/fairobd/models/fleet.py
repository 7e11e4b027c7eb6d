"""Geographical load balancing: split a workload among sites whose power harms their neighbours."""

from collections.abc import Sequence

from fairobd.config.settings import Settings
from fairobd.core.fairness import Norm
from fairobd.core.problem import Constraints, Quadratic, Round, Vector, vector
from fairobd.models.limits import Limits, Override
from fairobd.times import HOUR


class FleetModel:
    """A round's `values` are in the order of `series`."""

    def __init__(self, settings: Settings) -> None:
        sites = settings.sites
        self.series = (
            "workload",
            *(f"price/{site}" for site in sites),
            *(f"health/{site}" for site in sites),
        )
        self.demand_series = ("workload",)
        self.entities = sites
        self.fairness = Norm(settings.cost.fairness, float(settings.cost.norm))
        self.limits = Limits(settings)
        self.energy = megawatt_hours_per_unit(settings)
        self._curvature = settings.convexity
        self._headroom = settings.inputs.headroom
        self._prices = slice(1, 1 + len(sites))
        self._health = slice(1 + len(sites), None)

    def workload(self, values: Vector) -> float:
        return float(values[0])

    def electricity(self, values: Vector) -> Vector:
        """What a unit of allocation adds to each site's bill."""
        return values[self._prices] * self.energy

    def constraints(
        self, values: Vector, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        return self.limits.serving(float(values[0]) * (1 + self._headroom), previous, overrides)

    def problem(self, values: Vector, constraints: Constraints) -> Round:
        hitting = Quadratic(self._curvature, self.electricity(values))
        return Round(hitting, constraints, values[self._health] * self.energy)


def megawatt_hours_per_unit(settings: Settings) -> Vector:
    """What a unit of allocation draws from each site's grid in one round."""
    scale = settings.fleet.round / HOUR * settings.fleet.mw_per_unit
    return scale * vector([site.pue for site in settings.site])
