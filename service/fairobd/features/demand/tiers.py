"""Rates that change with the month's peak or energy. Amounts are in MW and MWh."""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.demand.settings import DemandCharge, EnergyCharge
from fairobd.inputs.tariffs.calendar import Month

KW_PER_MW = 1000
_A_WATT = 1e-6


class Tiers(NamedTuple):
    ends: Vector  # In order. The last tier has none.
    rates: Vector

    def split(self, amount: float) -> Vector:
        """How much of the amount lies in each tier."""
        return np.diff(np.minimum([0, *self.ends, np.inf], max(amount, 0)))

    def cost(self, amount: float) -> float:
        return float(self.rates @ self.split(amount))

    def rate_at(self, amount: float) -> float:
        """What a little more would cost."""
        return float(self.rates[np.searchsorted(self.ends, amount, "right")])

    def mean_rate(self, amount: float) -> float:
        return self.cost(amount) / amount if amount > 0 else self.rate_at(0)


def demand_tiers(terms: DemandCharge) -> Tiers:
    ends = vector([tier.up_to_kw for tier in terms.tiers]) / KW_PER_MW
    return Tiers(ends, KW_PER_MW * vector([*(tier.per_kw for tier in terms.tiers), terms.per_kw]))


class EnergyMonth(NamedTuple):
    """An energy charge in a billing month. In a part of a month, each limit is that share of it."""

    terms: EnergyCharge
    month: Month
    share: float

    def tiers(self, billed_demand: float) -> Tiers:
        limits = (tier.limits(self.month.days) for tier in self.terms.tiers)
        ends = [
            min(kwh / KW_PER_MW, hours * billed_demand if hours < np.inf else np.inf)
            for kwh, hours in limits
        ]
        rates = vector(self.terms.rates)
        return Tiers(self.share * np.maximum.accumulate(vector(ends)), KW_PER_MW * rates)

    def rate_of_demand(self, energy: float, billed_demand: float) -> float:
        """What a MW more of billed demand costs. It moves the ends that this energy has passed."""
        tiers = self.tiers(billed_demand)
        moves = (self.tiers(billed_demand + _A_WATT).ends - tiers.ends) / _A_WATT
        return round(-float(np.diff(tiers.rates) @ np.where(energy >= tiers.ends, moves, 0)), 1)
