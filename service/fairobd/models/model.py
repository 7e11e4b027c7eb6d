"""What every model has. Nothing outside this package asks which one it is dealing with."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.fairness import Fairness, Norm
from fairobd.core.problem import Constraints, Round, Vector, vector
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import PRICE, Columns, Signal, Values
from fairobd.models.limits import Limits
from fairobd.times import HOUR


class Wording(NamedTuple):
    """How pages, metrics and reports speak of a model. The defaults are those of a fleet."""

    entity: str = "community"
    measure: str = "burden"
    heading: str = "Who bears the burden"
    unit: str = "Damage, {currency}"
    worst: str = "Worst burden, {currency} per round"
    baseline: str = "splitting load by capacity"
    other_costs: str = "imbalance"
    finding: str = (
        "The worst-hit community would have borne health damage of {worst}, "
        "and all communities together {everyone}."
    )


class Model(ABC):
    """A subclass in this package names the `section` of the configuration that selects it."""

    by_section: ClassVar[dict[str, type["Model"]]] = {}
    signals: ClassVar[tuple[Signal, ...]]
    wording: ClassVar[Wording] = Wording()
    can_plan: ClassVar[bool] = False

    def __init_subclass__(cls, section: str) -> None:
        Model.by_section[section] = cls

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.columns = Columns(self.signals, settings)
        self.limits = Limits(settings)
        self.energy = vector(settings.megawatt_hours_per_unit)
        self.idle_energy = vector([site.idle_mw * settings.round / HOUR for site in settings.site])
        self.draws_when_idle = bool(self.idle_energy.any())
        self.fairness: Fairness = Norm(settings.cost.fairness, float(settings.cost.norm))
        # Who fairness is about, and the key under which a payload lists them.
        self.entities, self.group = settings.sites, "sites"

    @abstractmethod
    def problem(self, values: Values, constraints: Constraints) -> Round: ...

    def constraints(
        self, values: Values, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        return self.limits.serving(self.wanted(values), values, previous, overrides)

    def wanted(self, values: Values) -> float:
        return values.workload * (1 + self.settings.inputs.headroom)

    def electricity(self, values: Values) -> Vector:
        """What a unit of allocation adds to each site's bill."""
        return values.of(PRICE) * self.energy

    def harm(self, values: Values) -> Vector:
        """The damage that a MWh does at each site, to anyone."""
        return np.zeros_like(self.energy)

    def spread(self, damage: Vector) -> Vector:
        """What each entity bears of the sites' damage."""
        return np.zeros(len(self.entities))

    def site_duals(self, values: Values, dual: Vector) -> Vector:
        """What fairness charges for a unit at each site."""
        return self.problem(values, self.constraints(values, None)).priced_by(dual)

    def entity_details(self, values: Values, allocation: Vector) -> dict[str, Any]:
        """Further columns for the entities' part of the payload."""
        return {}

    def marginal_costs(self, values: Values, problem: Round) -> dict[str, Vector]:
        """For `explain`: the hitting cost's slope, beyond electricity and imbalance."""
        return {}

    def describe(self) -> list[str]:
        """For `check`."""
        return []

    def usual_demand(self) -> Vector:
        """The relative sizes of the demand's series, for synthetic traces."""
        return np.ones(len(self.columns.demand_series))
