"""Kinds of input, and a round's values by kind.

A signal's topics, trace columns, feeds, stored readings and metrics all follow from its entry in
a model's `signals`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.problem import Matrix
from fairobd.units import rate_factor, workload_factor


def in_units(unit: str, settings: Settings) -> float:
    return workload_factor(unit, settings.fleet.mw_per_unit)


def in_money(unit: str, settings: Settings) -> float:
    return rate_factor(unit, settings.fleet.currency, None)


def in_damage(unit: str, settings: Settings) -> float:
    return rate_factor(unit, settings.fleet.currency, settings.inputs.carbon_price)


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    per: str | None  # It has a series for each entry of this table, or else one for the fleet.
    factor: Callable[[str, Settings], float]  # From a stated unit to the controller's own.
    signed: bool = False
    is_demand: bool = False  # Demand is what starts a round.

    def series(self, settings: Settings) -> list[str]:
        entries = getattr(settings, self.per) if self.per else ()
        return [f"{self.name}/{entry.name}" for entry in entries] or [self.name]


WORKLOAD = Signal("workload", None, in_units, is_demand=True)
PRICE = Signal("price", "site", in_money, signed=True)
HEALTH = Signal("health", "site", in_damage)


class Columns:
    """The series of some signals, in the order in which their values are held and stored."""

    def __init__(self, signals: Sequence[Signal], settings: Settings) -> None:
        self.signal_of: dict[str, Signal] = {}
        self.places: dict[Signal, slice] = {}
        for signal in signals:
            first = len(self.signal_of)
            self.signal_of |= dict.fromkeys(signal.series(settings), signal)
            self.places[signal] = slice(first, len(self.signal_of))
        self.series = tuple(self.signal_of)
        self.demand = next(signal for signal in signals if signal.is_demand)
        self.demand_series = self.series[self.places[self.demand]]
        self.is_demand = np.array([signal.is_demand for signal in self.signal_of.values()])
        self.signed = np.array([signal.signed for signal in self.signal_of.values()])


@dataclass(frozen=True, slots=True)
class Values:
    """A value for each series, as in `values.of(PRICE)`. For several rounds, a row for each."""

    columns: Columns
    array: Matrix

    def of(self, signal: Signal) -> Matrix:
        return self.array[..., self.columns.places[signal]]

    @property
    def workload(self) -> float:
        """One round's demand, wherever it comes from."""
        return math.fsum(self.of(self.columns.demand).tolist())

    def rounds(self) -> list["Values"]:
        return [Values(self.columns, row) for row in self.array]


def column_name(series: str) -> str:
    """What a trace calls the series that topics call price/texas."""
    return series.replace("/", ":", 1)
