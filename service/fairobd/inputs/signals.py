"""Kinds of input, and a round's values by kind.

A signal's topics, trace columns, feeds, stored readings and metrics all follow from its entry in
a model's `signals`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import repeat
from typing import TYPE_CHECKING

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.errors import Refused, excerpt, plain
from fairobd.times import DAY
from fairobd.units import (
    currencies_of,
    power_factor,
    rate_factor,
    refuse_other_money,
    workload_factor,
)

if TYPE_CHECKING:  # `fairobd import` needs the signals, and starts faster without the settings.
    from fairobd.config.settings import Settings

_MOST_DRAW = 3  # Times a site's full draw. A wrong unit is off by a factor of at least 60.
_MOST_DEMAND = 100  # Times the fleet's capacity.
_LATEST, _MOST_ROUNDS_LATE = 90 * DAY, 30_000


def in_units(unit: str, settings: Settings, _: float | None) -> float:
    return workload_factor(unit, settings.fleet.mw_per_unit)


def in_money(unit: str, settings: Settings, _: float | None) -> float:
    return _per_mwh(unit, settings, None)


def in_damage(unit: str, settings: Settings, _: float | None) -> float:
    return _per_mwh(unit, settings, settings.inputs.carbon_price)


def _per_mwh(unit: str, settings: Settings, carbon_price: float | None) -> float:
    if settings.fleet.states_currency:
        refuse_other_money(unit, settings.fleet.currency)
    return rate_factor(unit, settings.fleet.currency, carbon_price)


def unit_warning(unit: str, settings: Settings) -> str | None:
    if settings.fleet.states_currency or not currencies_of(unit):
        return None
    return (
        f"{excerpt(unit)} is read as hundredths of the fleet's currency, which is not set. "
        "State fleet.currency."
    )


def in_megawatts(unit: str, _: Settings, duration: float | None) -> float:
    return power_factor(unit, duration)


def _refuse_impossible_draw(site: str, megawatts: float, settings: Settings) -> None:
    if megawatts > _MOST_DRAW * (full := settings.full_draw(site)):
        raise Refused(
            f"value: {plain(megawatts)} MW is more than {_MOST_DRAW} times the {plain(full)} MW "
            f"that {site} draws when full; check the unit, and the site's pue and idle_mw"
        )


def _refuse_at_a_loadless_site(site: str, _: float, settings: Settings) -> None:
    if site in settings.loadless_sites:
        raise Refused(
            f"{site} has no capacity in the configuration, and so carries no load; send what its "
            "meter reads to in/usage, and a limit in MW to in/limit"
        )


def _refuse_impossible_load(site: str, load: float, settings: Settings) -> None:
    _refuse_at_a_loadless_site(site, load, settings)
    # The site's own capacity may have been lowered since it carried this load.
    if load > _MOST_DRAW * (largest := max(each.capacity for each in settings.site)):
        raise Refused(
            f"value: a load of {plain(load)} at {site} is more than {_MOST_DRAW} times the largest "
            f"capacity, {plain(largest)}; send it in units of capacity"
        )


def refuse_impossible_demand(_: str, demand: float, settings: Settings) -> None:
    if demand > _MOST_DEMAND * settings.capacity:
        raise Refused(
            f"value: {plain(demand)} is more than {_MOST_DEMAND} times the fleet's capacity, "
            f"{plain(settings.capacity)}; send it in units of capacity"
        )


def correction_window(round_length: int) -> int:
    """How many seconds late a rate or a measurement may come, and still change its round."""
    return min(_LATEST, _MOST_ROUNDS_LATE * round_length)


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    # The table of the settings whose entries each get a series. None means one series for the
    # fleet.
    per: str | None
    # Gives the factor from a stated unit to the controller's unit, given the reading's duration.
    factor: Callable[[str, Settings, float | None], float]
    unit: str = "units"  # The controller's, as pages show it.
    signed: bool = False
    is_demand: bool = False  # Demand is what starts a round.
    is_measured: bool = False  # It says what a site really did, and so concerns only the ledger.
    is_a_curve: bool = False  # Its readings go to a `Curve`, and to no round's values.
    # If true, a value far above the history has a wrong unit. False for prices, which can spike.
    has_a_usual_size: bool = False
    check: Callable[[str, float, Settings], None] | None = None  # May refuse an entry's value.

    @property
    def adds_up(self) -> bool:
        """Whether a value may be the sum of several series, or the increase of a running total."""
        return self.is_demand or self.is_measured or self.is_a_curve

    def series(self, settings: Settings) -> list[str]:
        if self.per is None:
            return [self.name]
        return [f"{self.name}/{entry.name}" for entry in getattr(settings, self.per)]


WORKLOAD = Signal("workload", None, in_units, is_demand=True, check=refuse_impossible_demand)
WORKLOAD_BY_ORIGIN = replace(WORKLOAD, per="origin")
DEMAND = Signal("demand", "region", in_units, is_demand=True, check=refuse_impossible_demand)
PRICE = Signal("price", "site", in_money, "{currency}/MWh", signed=True)
HEALTH = Signal("health", "site", in_damage, "{currency}/MWh", has_a_usual_size=True)
CAPACITY = Signal("capacity", "site", in_units, check=_refuse_at_a_loadless_site)
LIMIT = Signal("limit", "site", in_megawatts, "MW")
USAGE = Signal("usage", "site", in_megawatts, "MW", is_measured=True, check=_refuse_impossible_draw)
LOAD = Signal("load", "site", in_units, is_measured=True, check=_refuse_impossible_load)
OPTIONAL = (CAPACITY, USAGE, LOAD, LIMIT)  # Every model takes these, and no round waits for them.
BUILT_IN = (WORKLOAD, WORKLOAD_BY_ORIGIN, DEMAND, PRICE, HEALTH, *OPTIONAL)
MEASURED = tuple(signal for signal in OPTIONAL if signal.is_measured)
PASSED_OVER = "passed_over"  # A trace's column for rounds in which the daemon was down.


class Columns:
    """The series of some signals, in the order in which their values are held and stored."""

    def __init__(
        self, signals: Sequence[Signal], settings: Settings, of_features: Sequence[Signal] = ()
    ) -> None:
        self.signal_of: dict[str, Signal] = {}
        self.places: dict[Signal, slice] = {}
        for signal in signals:
            first = len(self.signal_of)
            self.signal_of |= dict.fromkeys(signal.series(settings), signal)
            self.places[signal] = slice(first, len(self.signal_of))
        self.series = tuple(self.signal_of)
        self.demand = next(signal for signal in signals if signal.is_demand)
        self.demand_series = self.series[self.places[self.demand]]
        # What starts a round: the demand, or the rates if there is none.
        self.leading = self.demand_series or self.series
        self.leading_signals = {self.signal_of[name] for name in self.leading}
        self.is_demand = np.array([signal.is_demand for signal in self.signal_of.values()])
        self.signed = np.array([signal.signed for signal in self.signal_of.values()])
        optional = (*OPTIONAL, *of_features)
        self.optional = {name: signal for signal in optional for name in signal.series(settings)}
        self.curves = [name for name, signal in self.optional.items() if signal.is_a_curve]
        self.signal_of |= self.optional
        self.index = {name: index for index, name in enumerate(self.series)}
        self.measured = [name for name, signal in self.optional.items() if signal.is_measured]
        rates = [name for name in self.series if not self.signal_of[name].is_demand]
        self.limits = dict.fromkeys(LIMIT.series(settings))
        self.recorded = dict.fromkeys(rates + self.measured)  # The ledger keeps their readings.

    def without(self, names: Iterable[str]) -> Vector:
        """A vector with 0 for the named series, and 1 for all the others."""
        flags = np.ones(len(self.series))
        for name in names:
            flags[self.index[name]] = 0
        return flags


@dataclass(frozen=True, slots=True)
class Values:
    """A value for each series, as in `values.of(PRICE)`. For several rounds, a row for each."""

    columns: Columns
    array: Matrix
    capacity: Matrix | None = None  # Each site's capacity, or None if no reading lowers any.
    closed: Vector | None = None  # 1 for each route that a reload removed during the round.
    # True for decisions stored by version 0.2.0. It shared a shortfall in proportion to each
    # origin's whole demand, even demand that the origin's sites could never carry.
    counts_all_demand: bool = False

    @classmethod
    def stacked(cls, rounds: Sequence[Values], configured: Vector) -> Values:
        """The inverse of `rounds`. `configured` has the capacities that no reading has lowered."""
        capacity = None
        if any(each.capacity is not None for each in rounds):
            capacity = np.array([configured if x.capacity is None else x.capacity for x in rounds])
        return replace(rounds[-1], array=np.array([x.array for x in rounds]), capacity=capacity)

    def of(self, signal: Signal) -> Matrix:
        return self.array[..., self.columns.places[signal]]

    @property
    def workload(self) -> float:
        """One round's demand, wherever it comes from."""
        return math.fsum(self.of(self.columns.demand).tolist())

    def rounds(self) -> list[Values]:
        capacities = repeat(None) if self.capacity is None else self.capacity
        return [
            Values(self.columns, array, capacity, None, self.counts_all_demand)
            for array, capacity in zip(self.array, capacities, strict=False)
        ]

    def with_demand(self, demand: Vector) -> Values:
        changed = replace(self, array=self.array.copy())
        changed.of(self.columns.demand)[:] = demand
        return changed


def hint_on_workload(series: str, settings: Settings) -> str:
    """A sentence to add to a message, if this series is a workload and the fleet takes none."""
    if not (settings.is_loadless and series.startswith(WORKLOAD.name)):
        return ""
    return " The fleet takes no workload, since no [[site]] has a capacity."


def entry_of(series: str) -> str:
    """The site, origin or region that a series is about: "texas" for price/texas."""
    return series.partition("/")[2]


def column_name(series: str) -> str:
    """A series' column name in a trace: price:texas for price/texas."""
    return series.replace("/", ":", 1)


def column_form(signal: Signal) -> str:
    """The pattern of a signal's column names, such as price:SITE."""
    return f"{signal.name}:{signal.per.upper()}" if signal.per else signal.name
