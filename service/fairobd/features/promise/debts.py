"""Each community's debt: the damage that it has suffered beyond the baseline's.

The promise is that after each round, a debt is at most its limit, or else no higher than before.
The controller and the ledger both compute debts with this module.
"""

from typing import Literal, NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, by_name
from fairobd.features.promise.settings import leeway_of
from fairobd.models.model import Model
from fairobd.times import DAY

MEMORY = 28 * DAY  # The span over which the usual damage is averaged.
_ROUNDING = 1e-6  # As a share of the limit and a round's usual damage.

ForeseenCause = Literal[
    "ramp", "late_decision", "workload", "capacity", "limit", "override", "extra_power"
]
# Only the ledger can detect the causes that are added here.
BreachCause = Literal[ForeseenCause, "downtime", "fleet", "late_facts", "correction"]


class Debts(NamedTuple):
    """Each vector has an entry for each community."""

    debt: Vector  # In money of damage.
    usual: Vector  # The baseline's mean damage per second.
    seconds: Vector  # How long the usual damage has been averaged, up to `MEMORY`.

    @classmethod
    def none(cls, model: Model) -> "Debts":
        return cls(*np.zeros((3, len(model.entities))))

    def limits(self, model: Model) -> Vector:
        return self.usual * leeway_of(model)

    def fullness(self, model: Model) -> float:
        """The debts' mean share of their limits, weighted by the size of the sites that harm each.

        Moving load hardly changes this mean. Above 1, no move brings every debt within its limit.
        """
        limits = self.limits(model)
        has_limit = limits > 0
        weights = model.spread(model.size_shares)[has_limit]
        if not weights.any():
            return 0.0
        return float(np.average(self.debt[has_limit] / limits[has_limit], weights=weights))

    def weights(self, seconds: float, round_length: int) -> Vector:
        """The weight that the next `seconds` get in the running mean of the usual damage."""
        averaged = np.minimum(self.seconds + seconds, MEMORY)
        if seconds == round_length:
            return min(seconds, MEMORY) / averaged
        # The mean is plain until it spans `MEMORY`, and exponential from then on.
        later_rounds = (self.seconds + seconds - averaged) / round_length
        fading = max(0.0, 1 - round_length / MEMORY) ** later_rounds
        return 1 - self.seconds / averaged * fading

    def aged(self, baseline: Vector, seconds: float, weights: Vector) -> "Debts":
        """Update the usual damage with `baseline`, the baseline's damage over `seconds`."""
        usual = self.usual + (baseline / seconds - self.usual) * weights
        return Debts(self.debt, usual, np.minimum(self.seconds + seconds, MEMORY))

    def plus(self, extra_damage: Vector) -> "Debts":
        return Debts(np.maximum(self.debt + extra_damage, 0), self.usual, self.seconds)

    def after(self, burden: Vector, baseline: Vector, seconds: float, round_length: int) -> "Debts":
        """The debts after one round or several equal rounds. The burdens are sums over them."""
        weights = self.weights(seconds, round_length)
        return self.aged(baseline, seconds, weights).plus(burden - baseline)

    def overshoot(self, before: "Debts", model: Model) -> Vector:
        """By how much each debt breaks the promise. It is 0 where the promise holds."""
        limits = self.limits(model)
        above = self.debt - np.maximum(limits, before.debt)
        return np.where(above > _ROUNDING * (limits + self.usual * model.settings.round), above, 0)

    def carried_over(self, old: Model, new: Model) -> "Debts":
        """The debts under a new model. A new community starts at 0, as do all in a new currency."""
        if old.settings.fleet.currency != new.settings.fleet.currency:
            return Debts.none(new)
        if old.entities == new.entities:
            return self
        columns = self.debt, self.usual, self.seconds
        return Debts(*(by_name(each, old.entities, new.entities) for each in columns))

    def agrees_with(self, other: "Debts") -> bool:
        """Whether the two are equal, apart from rounding."""
        slack = 1e-9 * (self.debt + self.usual * self.seconds)
        return bool(
            (np.abs(self.debt - other.debt) <= slack).all()
            and (np.abs(self.usual - other.usual) <= 1e-9 * self.usual).all()
            and (self.seconds == other.seconds).all()
        )


class DebtsAfter(NamedTuple):
    sequence: int  # The sequence number of the last decision that the debts include.
    debts: Debts  # Indexed by that decision's communities.
