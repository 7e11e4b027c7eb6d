"""The base class of all models. Code outside this package never checks a model's type."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from fairobd.config.extensible import registered_features
from fairobd.config.settings import Settings
from fairobd.core.arrays import Indices, Mask, Matrix, Vector, vector
from fairobd.core.fairness import Fairness, Norm
from fairobd.core.feasible import Choice, Constraints
from fairobd.core.problem import Round
from fairobd.errors import counted, plain
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import PRICE, Columns, Signal, Values
from fairobd.inputs.tariffs.fees import Fees
from fairobd.models.extra_power import Drawing, ExtraPower
from fairobd.models.feature import Feature
from fairobd.models.limits import Limits
from fairobd.models.prices import Prices, Pricing
from fairobd.times import HOUR

_SMALLEST_SITE, _LARGEST_SITE = 0.001, 1000  # MW.
_ALL = slice(None)
_Role = TypeVar("_Role", bound=Feature)


class Wording(NamedTuple):
    """How pages, metrics and reports speak of a model. The defaults are those of a fleet."""

    whole: str = "fleet"
    entity: str = "community"
    measure: str = "burden"
    heading: str = "Who bears the burden"
    unit: str = "Damage, {currency}"
    worst: str = "Worst burden, {currency} per round"
    dual_unit: str = "{currency} per {currency} of damage"
    baseline: str = "splitting load by capacity"
    by_default: str = "split its load by capacity"  # What it has done, without the controller.
    reference: str = "the split by capacity"  # The baseline after "than under" or "beyond".
    # What the figures rest on, and the readings that could confirm it.
    assumption: str = "The {whole} is taken to have followed the decisions."
    readings: str = "load readings or meters"
    late_facts: str = "late readings"  # What changes past rounds.
    other_costs: str = "imbalance"
    unfairness: str = "adding to a high burden"  # What the penalty of fairness is for.
    is_money: bool = True
    worst_column: str = "worst damage"
    about_worst: str = "Worst damage is the harm to health in the worst-hit community."
    measure_unit: str = "{currency} a round"
    about_measure: str = "A burden is the harm to health in an average round of this episode."
    about_dual: str = (
        "The fairness price is the surcharge that the controller puts on damage, as a multiple of "
        "it. It rises for whoever is worst off, which steers load away."
    )
    finding: str = (
        "The worst-hit community bears health damage of {worst}, "
        "and all communities together {everyone}."
    )

    def beside(self, features: Sequence[Drawing]) -> "Wording":
        """The wording for a baseline that also leaves these features alone."""
        words = [(self.baseline, self.by_default), *(each.baseline_words for each in features)]
        baseline, by_default = (" and ".join(filter(None, x)) for x in zip(*words, strict=True))
        wording = self._replace(baseline=baseline, by_default=by_default, reference="the baseline")
        if any(each.is_reported for each in features):
            return wording._replace(late_facts="reports or late readings")
        return wording


class Route(NamedTuple):
    origin: str
    site: str

    def __str__(self) -> str:
        return f"{self.origin}/{self.site}"


class Model(ABC):
    """A subclass in this package names the `section` of the configuration that selects it."""

    by_section: ClassVar[dict[str, type["Model"]]] = {}
    signals: ClassVar[tuple[Signal, ...]]
    wording = Wording()
    can_plan: ClassVar[bool] = False
    splits_a_total: ClassVar[bool] = True  # Else the policy also chooses how much to serve.

    def __init_subclass__(cls, section: str) -> None:
        Model.by_section[section] = cls

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.columns = Columns(self.signals, settings, signals_of_features())
        self.limits = Limits(settings)
        self.energy = vector(settings.megawatt_hours_per_unit)
        self.idle_energy = vector([site.idle_mw * settings.round / HOUR for site in settings.site])
        self.idle_power = vector([site.idle_mw for site in settings.site])
        self.power_per_unit = settings.fleet.mw_per_unit * vector([s.pue for s in settings.site])
        # The load that would draw as much as a full site does, with all that features can add.
        most_extra = vector(list(settings.most_extra_power.values()))
        self.sizes = self.limits.capacity + self.as_load(most_extra)
        self.size_shares = self.sizes / self.sizes.sum()
        self.takes_load = np.array([name not in settings.loadless_sites for name in settings.sites])
        self.with_tax = 1 + vector([site.tax for site in settings.site])  # A factor on all money.
        self.draws_when_idle = bool(self.idle_energy.any())
        self.fairness: Fairness = Norm(settings.cost.fairness, float(settings.cost.norm))
        # Who fairness is about, and the key under which a payload lists them.
        self.entities, self.group = settings.sites, "sites"
        # For each entry of a choice's flows: the route, its latency in ms, and its cost for a unit.
        self.routes: Sequence[Route] = ()
        self.latency = self.route_costs = np.zeros(0)
        self._by_role: dict[type[Feature], list[Any]] = {}
        if most_extra.any():
            self.wording = self.wording.beside(self.active(Drawing))

    @cached_property
    def features(self) -> dict[str, Feature]:
        """Every feature by its key, with those that are off."""
        return {feature.key: feature(self) for feature in registered_features()}

    def all_that_are(self, role: type[_Role]) -> list[_Role]:
        """The features that play this role, with those that are off."""
        return [feature for feature in self.features.values() if isinstance(feature, role)]

    def active(self, role: type[_Role]) -> list[_Role]:
        """The features that play this role, and are on."""
        if role not in self._by_role:
            self._by_role[role] = [each for each in self.all_that_are(role) if each.is_on]
        return self._by_role[role]

    def meter_step(self, moment: float) -> int | None:
        """The time in which a round's power must be kept, or None if its mean is enough."""
        steps = [step for each in self.active(Feature) if (step := each.meter_step(moment))]
        return math.gcd(*steps) if steps else None

    @cached_property
    def has_extra_power(self) -> bool:
        return bool(self.active(Drawing))

    @cached_property
    def has_reported_power(self) -> bool:
        return any(each.is_reported for each in self.active(Drawing))

    @cached_property
    def bills_intervals(self) -> bool:
        return self.meter_step(0) is not None

    @cached_property
    def fees(self) -> Fees:
        return Fees(self.settings, self.columns)

    @cached_property
    def usual_imbalance_cost(self) -> float:
        """What imbalance charges for one more unit at a full site of the mean size."""
        return self.settings.convexity * float(self.limits.capacity.mean())

    @property
    def fallbacks(self) -> int:
        """The number of rounds in which the model's own solver found no optimum."""
        return 0

    @abstractmethod
    def problem(self, values: Values, constraints: Constraints) -> Round: ...

    def constraints(
        self, values: Values, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        return self.limits.serving(self.wanted(values), values, previous, overrides)

    def baseline(self, values: Values, overrides: Sequence[Override] = ()) -> Choice:
        """The split by capacity, under all of the round's limits but the ramps."""
        return self.limits.by_capacity(values, self.constraints(values, None, overrides))

    def initial(self, values: Values) -> Vector:
        """The allocation before the first round, given the values of that round."""
        if self.settings.starts_from_baseline:
            return self.baseline(values).action
        return vector([site.initial for site in self.settings.site])

    def wanted(self, values: Values) -> float:
        return values.workload * (1 + self.settings.inputs.headroom)

    def demand_that_fits(
        self, values: Values, is_guess: Mask, overrides: Sequence[Override]
    ) -> Vector:
        """Return the demand, with estimated series capped at the capacity that the others leave."""
        demand, room = values.of(self.columns.demand), self.limits.hard_bounds(values, overrides)[1]
        left = room.sum() / (1 + self.settings.inputs.headroom) - demand[~is_guess].sum()
        return np.where(is_guess, np.minimum(demand, max(0, left) / is_guess.sum()), demand)

    def needed(self, demand: Matrix) -> Matrix:
        """Sum the demand series that can share capacity.

        With origins, each series stays separate.
        """
        total: Matrix = demand.sum(axis=-1, keepdims=True)
        return total

    def provided(self, choice: Choice) -> Matrix:
        """Return the capacity provided for each entry of `needed`, for one round or for several."""
        return self.needed(choice.action)

    def electricity(self, values: Values) -> Vector:
        """What a unit of allocation adds to each site's bill."""
        return values.of(PRICE) * self.energy

    def power(
        self, load: Matrix, extra: Matrix | float, sites: Indices | slice | int = _ALL
    ) -> Matrix:
        """What each site is taken to draw, in MW, at this load and with this power beside it."""
        return np.maximum(self.idle_power[sites] + self.power_per_unit[sites] * load + extra, 0)

    def load_at(
        self, power: Matrix, extra: Matrix | float, sites: Indices | slice = _ALL
    ) -> Matrix:
        """The inverse of `power`. It is negative where even no load draws more."""
        return (power - extra - self.idle_power[sites]) / self.power_per_unit[sites]

    def usable(self, extra: Matrix, load: Matrix) -> Matrix:
        """The extra power, with any supply cut down to what the site draws at this load."""
        return np.maximum(extra, -self.power(load, 0))

    def as_load(self, extra: Matrix) -> Matrix:
        """The load that would draw as much as this extra power."""
        return extra / self.power_per_unit

    def extra_powers(self, states: Mapping[str, Any], starts: Vector) -> dict[str, ExtraPower]:
        """What each feature means to draw in the rounds with these starts, by its key."""
        return {x.key: x.extra_power(states.get(x.key), starts) for x in self.active(Drawing)}

    def added_prices(self, values: Values, starts: Vector, inputs: Mapping[str, Any]) -> Prices:
        return Prices.total(each.prices(values, starts, inputs) for each in self.active(Pricing))

    def burdens(self, values: Values, load: Matrix, damage: Matrix) -> Matrix:
        """Return each entity's burden in each round. `damage` is given by round and site."""
        return np.array(
            [
                self.problem(each, Constraints(action, action)).burden_of(action)
                for each, action in zip(values.rounds(), load, strict=True)
            ]
        )

    def hitting_costs(self, values: Values, load: Matrix) -> Vector:
        """The hitting cost of each round's load, apart from its routes."""
        pairs = zip(values.rounds(), load, strict=True)
        return vector([self.problem(each, Constraints(x, x)).hitting(x) for each, x in pairs])

    def harm(self, values: Values) -> Vector:
        """The damage that a MWh does at each site, to anyone."""
        return np.zeros_like(self.energy)

    def spread(self, damage: Vector) -> Vector:
        """Divide the sites' damage among the entities."""
        return np.zeros(len(self.entities))

    def site_duals(self, values: Values, dual: Vector) -> Vector:
        """What fairness charges for a unit at each site."""
        return self.problem(values, self.constraints(values, None)).priced_by(dual)

    def entity_details(self, values: Values, allocation: Vector) -> dict[str, Any]:
        """Further columns for the entities' part of the payload."""
        return {}

    def own_payload(self, values: Values, choice: Choice) -> dict[str, Any]:
        """Further keys for the payload."""
        return {}

    def by_origin(self, flows: Vector) -> dict[str, dict[str, Any]]:
        """Each origin's `routes`, and their mean `latency`."""
        return {}

    def marginal_costs(self, values: Values, problem: Round) -> dict[str, Vector]:
        """Return marginal hitting costs other than electricity and imbalance, for `explain`."""
        return {}

    def describe(self) -> list[str]:
        """Return lines that describe the model, for `fairobd check`."""
        return []

    def doubts(self) -> list[str]:
        """Return warnings about settings that are valid but probably unintended."""
        of_features = (doubt for feature in self.active(Feature) for doubt in feature.doubts())
        return [*self._doubts_about_size(), *of_features]

    def _doubts_about_size(self) -> list[str]:
        of_features = self.settings.most_extra_power  # Each of those judges its own size.
        draws = {
            site.name: self.settings.full_draw(site.name) - of_features[site.name]
            for site in self.settings.site
            if site.capacity
        }
        odd = [name for name, draw in draws.items() if not _SMALLEST_SITE <= draw <= _LARGEST_SITE]
        if not odd:
            return []
        others = f", and {counted(len(odd) - 1, 'other site')} likewise" if odd[1:] else ""
        size = "more" if draws[odd[0]] > _LARGEST_SITE else "less"
        return [
            f"{odd[0]} would draw {plain(draws[odd[0]])} MW when full{others}. That is {size} than "
            "any usual data center. If capacity is in requests a second or in servers, set "
            "mw_per_unit under [fleet] to the IT power that one of those takes."
        ]

    def usual_demand(self) -> Vector:
        """The size of each series of the demand, for synthetic traces."""
        return np.full(len(self.columns.demand_series), self.limits.capacity.sum())


def signals_of_features() -> list[Signal]:
    return [signal for feature in registered_features() for signal in feature.signals]


def shortfall(needed: Matrix, provided: Matrix, tolerance: float = 1e-9) -> Matrix:
    """Return how much of `needed` is not provided, ignoring rounding errors."""
    missing = needed - provided
    return np.where(missing > tolerance * needed, missing, 0.0)
