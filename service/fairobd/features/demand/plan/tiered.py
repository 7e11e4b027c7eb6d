"""Tiers in a program. A rate that rises is exact, and one that falls is bounded by its tangent."""

from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.demand.tiers import EnergyMonth, Tiers
from fairobd.program.concave import Bound
from fairobd.program.program import Expression, Program
from fairobd.times import HOUR


def bound_on(tiers: Tiers, amount: Expression, expected: float, size: float) -> Bound:
    """`size` is a usual amount, by which the solver's numbers are divided."""
    changes = np.diff(tiers.rates)
    passed_falls = np.where(expected >= tiers.ends, np.minimum(changes, 0), 0)
    slope = float(tiers.rates[0] + passed_falls.sum())
    cost = slope * amount - passed_falls @ tiers.ends
    if (rises := changes > 0).any():
        cost += size * changes[rises] @ cp.pos((amount - tiers.ends[rises]) / size)
    return Bound(cost, (slope,))


def weighted(weight: float, bound: Bound) -> Bound:
    return bound._replace(cost=weight * bound.cost)


class _Expected(NamedTuple):
    share: float  # Of the month's energy, in the charge's own hours.
    mean_rate: float
    rate: float  # For a MWh more in the month.
    rate_of_demand: float


@dataclass
class PlannedEnergy:
    """One energy charge in one month. The vectors have an entry for each round."""

    program: Program
    site: int
    charge: EnergyMonth
    own_shares: Vector  # How much of the round lies in the charge's periods.
    hours: Vector  # How much of it lies in the month.
    energy_so_far: float = 0.0
    # The program's time beyond the month, which is priced at the month's slopes.
    other_hours: Vector | float = 0.0

    def __post_init__(self) -> None:
        self._power = self.program.power[:, self.site]
        self._with_tax = float(self.program.model.with_tax[self.site])
        self._size = self.program.unit_power[0, self.site] * self.charge.month.seconds / HOUR
        # It is a variable, so that its dual gives the price of a MWh even at the end of a tier.
        scaled = cp.Variable()
        self._energy = self._size * scaled
        self._balance = scaled == (self.energy_so_far + self.hours @ self._power) / self._size
        self.program.require(self._balance)

    def bound_near(self, power: Matrix, demand: float, more_demand: Expression) -> Bound:
        """`demand` is the billed demand at this power, and `more_demand` what the plan adds."""
        ahead = self.hours * power[:, self.site]
        energy, tiers = self.energy_so_far + ahead.sum(), self.charge.tiers(demand)
        share = float(np.average(self.own_shares, weights=ahead if ahead.sum() > 0 else self.hours))
        # A higher peak is never sought, even if it would lower the bill.
        rate_of_demand = share * max(0.0, self.charge.rate_of_demand(energy, demand))
        near = _Expected(share, tiers.mean_rate(energy), tiers.rate_at(energy), rate_of_demand)
        self._near = near

        of_the_month = bound_on(tiers, self._energy, energy, self._size)
        of_its_share = near.mean_rate * (self.own_shares - share)
        beyond = self.other_hours * (of_its_share + share * near.rate)
        cost = (self.hours * of_its_share + beyond) @ self._power
        cost += share * of_the_month.cost + rate_of_demand * more_demand
        slopes = (*of_the_month.slopes, round(rate_of_demand, -1), round(share, 1))
        return Bound(self._with_tax * cost, slopes)

    def prices(self) -> tuple[float, float, float]:
        """After the program is solved: the charge's entries in `TierPrices`."""
        near = self._near
        of_the_month = -float(self._balance.dual_value) * self.program.cost_unit / self._size
        own_hours = self._with_tax * near.mean_rate
        return (
            own_hours,
            of_the_month - near.share * own_hours,
            self._with_tax * near.rate_of_demand,
        )
