"""The settings that shape a decision. They are stored with it, so they hold no secret."""

from collections import Counter
from functools import cached_property
from statistics import fmean
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from fairobd.config.extensible import Extensible, keys_of, registered_features
from fairobd.config.feeds import Feed, TariffFeed, is_fee
from fairobd.config.fields import (
    Amount,
    Date,
    Duration,
    Name,
    Positive,
    Section,
    Whole,
    Zone,
    number_or,
)
from fairobd.core.theory import best_lambda2
from fairobd.errors import did_you_mean
from fairobd.times import HOUR, format_duration

NumberOrAuto = Annotated[float | Literal["auto"], BeforeValidator(number_or("auto"))]
PolicyKind = Literal["fairobd", "planner", "robd", "dmd", "hitmin", "proportional"]


class Fleet(Section):
    name: Name
    round: Duration = HOUR
    episode: Duration = 168 * HOUR
    mw_per_unit: Positive = 1.0
    currency: Annotated[str, Field(min_length=1, max_length=10)] = "USD"
    start: Literal["empty", "baseline"] = "empty"

    @property
    def states_currency(self) -> bool:
        return "currency" in self.model_fields_set

    @model_validator(mode="after")
    def _whole_rounds(self) -> Self:
        if self.round < 1 or self.round % 1:
            raise ValueError('round must be a whole number of seconds, "1s" or more')
        if self.episode < self.round or self.episode % self.round:
            raise ValueError(
                f"episode ({format_duration(self.episode)}) must be a whole number of "
                f"rounds ({format_duration(self.round)})"
            )
        return self


class Cost(Section):
    imbalance: NumberOrAuto = 10.0
    switching: NumberOrAuto = 1000.0
    fairness: Amount = 3.5
    norm: Annotated[float | Literal["inf"], BeforeValidator(number_or("inf"))] = "inf"
    shortfall: Amount | None = None
    latency: Amount = 0.0

    @model_validator(mode="after")
    def _is_a_norm(self) -> Self:
        if float(self.norm) < 1:
            raise ValueError('norm must be "inf" or a number from 1 up')
        return self


class Policy(Section):
    kind: PolicyKind = "fairobd"
    learning_rate: Annotated[
        float | Literal["auto", "theory"], BeforeValidator(number_or("auto", "theory"))
    ] = "auto"
    initial_dual: NumberOrAuto = "auto"
    budget_cap: NumberOrAuto = "auto"
    lambda1: Amount = 1.0
    lambda2: Annotated[float | Literal["theory"], BeforeValidator(number_or("theory"))] = 0.0
    mirror: Literal["euclidean", "entropy"] = "euclidean"

    @property
    def learns(self) -> bool:
        """Whether this policy updates its duals. The other policies keep them at zero."""
        return self.kind in ("fairobd", "planner", "dmd")

    @model_validator(mode="after")
    def _can_learn(self) -> Self:
        if self.mirror == "entropy" and self.initial_dual == 0:
            raise ValueError('mirror = "entropy" cannot leave an initial_dual of 0; use "auto"')
        return self


class Planner(Section):
    horizon: Annotated[Whole, Field(ge=2, le=336)] = 24
    guard: Annotated[float | Literal["off"], BeforeValidator(number_or("off"))] = 0.1
    time_limit: Duration = 2.0


class Inputs(Section):
    clock: Literal["wall", "event"] = "wall"
    lead: Duration = 0.0
    grace: Duration = 120.0
    max_age: Duration = 6 * HOUR
    headroom: Amount = 0.0
    carbon_price: Amount | None = None


class Tracking(Section):
    enabled: bool = False
    window: Annotated[Duration, Field(gt=0)] | None = None
    rise: Amount | None = None
    fall: Annotated[Amount, Field(lt=1)] = 0.12
    revisions_per_hour: Positive = 120.0


def _a_share(tax: float) -> float:
    if tax >= 1:
        raise ValueError(f"must be a share of the bill below 1. For {tax:g}%, write {tax / 100:g}")
    return tax


class Site(Extensible):
    declared_in = "site_keys"

    name: Name
    capacity: Amount = 0.0  # Only a site at which a feature draws power may leave it out.
    pue: Positive = 1.0
    idle_mw: Amount = 0.0
    initial: Amount = 0.0
    minimum: Amount = 0.0
    ramp: Amount | None = None
    replicas_per_unit: Positive | None = None
    shares: dict[Name, Amount] = Field(default_factory=dict)
    timezone: Zone | None = None
    billing_day: Annotated[Whole, Field(ge=1, le=31)] = 1
    holidays: tuple[Date, ...] = ()
    tax: Annotated[Amount, AfterValidator(_a_share)] = 0.0

    @model_validator(mode="after")
    def _features_can_work(self) -> Self:
        for feature in registered_features():
            feature.check_site(self)
        return self


class Community(Section):
    name: Name


class Region(Section):
    name: Name
    weight: Positive = 1.0


class Origin(Section):
    name: Name
    latency: dict[Name, Amount] = Field(
        default_factory=dict
    )  # In ms. Only these sites may serve it.
    peak: Amount | None = None


class Settings(Extensible):
    declared_in = "tables"

    fleet: Fleet
    cost: Cost = Field(default_factory=Cost)
    policy: Policy = Field(default_factory=Policy)
    planner: Planner = Field(default_factory=Planner)
    inputs: Inputs = Field(default_factory=Inputs)
    tracking: Tracking = Field(default_factory=Tracking)
    site: Annotated[tuple[Site, ...], Field(min_length=1)]
    community: tuple[Community, ...] = ()
    region: tuple[Region, ...] = ()
    origin: tuple[Origin, ...] = ()
    feed: tuple[Feed, ...] = ()  # Stored settings keep only the fees: see `Config.settings`.

    @cached_property
    def round(self) -> int:
        return int(self.fleet.round)

    @cached_property
    def episode_rounds(self) -> int:
        return int(self.fleet.episode // self.fleet.round)

    @cached_property
    def sites(self) -> tuple[str, ...]:
        return tuple(site.name for site in self.site)

    @cached_property
    def capacity(self) -> float:
        return sum(site.capacity for site in self.site)

    @property
    def is_loadless(self) -> bool:
        """Whether the fleet has no workload, since all its work is in features."""
        return not self.capacity

    @cached_property
    def most_extra_power(self) -> dict[str, float]:
        """By site: the most that the features can draw beside the load, in MW at the meter."""
        total = dict.fromkeys(self.sites, 0.0)
        for feature in registered_features():
            for site, megawatts in feature.most_power(self):
                total[site] += megawatts
        return total

    @cached_property
    def loadless_sites(self) -> frozenset[str]:
        """The sites whose work is all in features. Any other site without capacity is down."""
        without_capacity = (site.name for site in self.site if not site.capacity)
        return frozenset(filter(self.most_extra_power.get, without_capacity))

    @cached_property
    def site_index(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.sites)}

    @cached_property
    def fees(self) -> tuple[TariffFeed, ...]:
        return tuple(filter(is_fee, self.feed))

    def site_of(self, series: str) -> Site | None:
        """The site that a series like price/texas is about."""
        index = self.site_index.get(series.partition("/")[2])
        return None if index is None else self.site[index]

    @cached_property
    def tracks(self) -> bool:
        """Whether tracking is active. It needs the wall clock, which has times within a round."""
        return self.tracking.enabled and self.inputs.clock == "wall"

    @property
    def tracking_window(self) -> float:
        """The tracking window, in seconds.

        The default covers five samples a minute apart, counting the one in force when it opens.
        """
        return (self.tracking.window or min(240, self.round / 4)) if self.tracks else 0

    @property
    def wall_grace(self) -> float:
        """On the wall clock, how long a round waits, and how old a sample that serves it may be."""
        return min(self.inputs.grace, self.round / 2)

    def full_draw(self, site: str) -> float:
        """The power at a site's meter when it is full, in MW."""
        found = self.site[self.site_index[site]]
        of_load = found.pue * self.fleet.mw_per_unit * found.capacity
        return found.idle_mw + of_load + self.most_extra_power[site]

    def changed(self, **tables: Any) -> Self:
        """Return a copy with tables replaced, or with keys changed where a dict is given.

        Use this instead of `model_copy`, which keeps stale cached properties.
        """
        fields = dict(self)
        for name, table in tables.items():
            fields[name] = fields[name].model_copy(update=table) if type(table) is dict else table
        return self.model_validate({name: fields[name] for name in keys_of(type(self))})

    @property
    def starts_from_baseline(self) -> bool:
        """Loads that the operator gives are better than any that are assumed."""
        return self.fleet.start == "baseline" and not any(site.initial for site in self.site)

    @cached_property
    def auto_weights(self) -> dict[str, float]:
        """The paper's weights, rescaled from sites of size 1 to this fleet's mean site size."""
        for_load = [site.capacity for site in self.site if site.name not in self.loadless_sites]
        scale = self.fleet.mw_per_unit / (fmean(for_load) if self.capacity else 1)
        return {"imbalance": 10 * scale, "switching": 1000 * scale}

    @cached_property
    def weights(self) -> dict[str, float]:
        """The imbalance and switching weights as numbers, with "auto" resolved."""
        return {
            key: auto if (given := getattr(self.cost, key)) == "auto" else given
            for key, auto in self.auto_weights.items()
        }

    @cached_property
    def switching(self) -> float:
        return self.weights["switching"]

    @cached_property
    def convexity(self) -> float:
        """m, the strong convexity of the hitting cost."""
        return 2 * self.fleet.round / HOUR * self.weights["imbalance"]

    @property
    def megawatt_hours_per_unit(self) -> list[float]:
        """What a unit of allocation draws from each site's grid in one round."""
        return [self.fleet.round / HOUR * self.fleet.mw_per_unit * site.pue for site in self.site]

    @property
    def lambda2(self) -> float:
        if self.policy.lambda2 == "theory":
            return best_lambda2(self.convexity, self.switching, self.policy.lambda1)
        return self.policy.lambda2

    @model_validator(mode="after")
    def _sites_make_a_fleet(self) -> Self:
        _refuse_repeats("site", self.sites)
        return self

    @model_validator(mode="after")
    def _shares_name_communities(self) -> Self:
        names = tuple(community.name for community in self.community)
        _refuse_repeats("community", names)
        for site in self.site:
            place = f"site.{site.name}.shares"
            for name in site.shares.keys() - set(names):
                raise ValueError(
                    f"{place}: no [[community]] is named {name!r}.{did_you_mean(name, names)}"
                )
            if names and not site.shares:
                raise ValueError(f'{place} is missing; write it like {{ "{names[0]}" = 1 }}')
            if sum(site.shares.values()) > 1.001:
                raise ValueError(f"{place} add up to more than 1; give fractions such as 0.3")
        return self

    @model_validator(mode="after")
    def _regions_make_a_pool(self) -> Self:
        _refuse_repeats("region", tuple(region.name for region in self.region))
        if bool(self.region) != (self.cost.shortfall is not None):
            raise ValueError("a pool needs both [[region]] tables and cost.shortfall")
        if self.region and (len(self.site) > 1 or self.community or self.cost.norm != "inf"):
            raise ValueError("a pool has one [[site]], and neither [[community]] nor cost.norm")
        return self

    @model_validator(mode="after")
    def _origins_list_sites(self) -> Self:
        _refuse_repeats("origin", tuple(origin.name for origin in self.origin))
        if self.origin and self.region:
            raise ValueError(
                "a pool has [[region]] tables and a fleet [[origin]] tables; keep one kind"
            )
        for origin in self.origin:
            place = f"origin.{origin.name}.latency"
            if not origin.latency:
                raise ValueError(
                    f'{place} lists no site; write it like {{ "{self.sites[0]}" = 12 }}'
                )
            for name in origin.latency.keys() - self.site_index.keys():
                hint = did_you_mean(name, self.sites)
                raise ValueError(f"{place}: no [[site]] is named {name!r}.{hint}")
        return self

    @model_validator(mode="after")
    def _features_can_work(self) -> Self:
        for feature in registered_features():
            feature.check(self)
        return self

    @model_validator(mode="after")
    def _sites_have_work(self) -> Self:
        for site in self.site:
            shapes_load = site.initial or site.minimum or site.ramp or site.replicas_per_unit
            needs_capacity = shapes_load or site.name not in self.loadless_sites
            if needs_capacity and "capacity" not in site.model_fields_set:
                raise ValueError(
                    f"site.{site.name}.capacity is missing. Add it; "
                    "`fairobd init` writes an example"
                )
        if self.is_loadless and not self.loadless_sites:
            raise ValueError("every site has a capacity of 0; give one of them more")
        if self.is_loadless and (self.origin or self.tracking.enabled):
            raise ValueError(
                f"{'[[origin]]' if self.origin else '[tracking]'} is for a workload, and no site "
                "has a capacity to carry one; remove it, or give a site a capacity"
            )
        return self

    @model_validator(mode="after")
    def _theory_applies(self) -> Self:
        try:
            _ = self.lambda2
        except ValueError as error:
            raise ValueError(
                f"policy.{error}; give it a number, or raise cost.imbalance or policy.lambda1"
            ) from None
        return self


def _refuse_repeats(table: str, names: tuple[str, ...]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"{count} [[{table}]] tables are named {name!r}; rename one")
