"""How a round knows the demand charges: each has a level, and power above it costs its rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.hinges import Hinges
from fairobd.inputs.signals import Values
from fairobd.models.model import Model


class Reached(NamedTuple):
    """What the ledger knows of one charge in one month. Both are in MW."""

    peak: float = 0.0
    margin: float = 0.0  # How far the site's highest power has been above the model's.


class PeaksReached(NamedTuple):
    by_charge: Mapping[str, Mapping[int, Reached]]  # By key, and then by the month's number.
    first_round: float | None  # Of the whole ledger.
    is_complete: bool  # After a start, the ledger reads its earlier rows bit by bit.


@dataclass(frozen=True, slots=True)
class Ceilings:
    loads: Vector  # For each charge, in units. NaN where none has been planned.
    until: float  # A round that ends later needs new ones.
    failure: str | None = None  # Why the last planning failed, so that these are older ones.


@dataclass(frozen=True, slots=True)
class PeakLevels:
    """Each vector has an entry for each of the model's charges, and is in MW."""

    reached: Vector  # In the month of the round, before the round.
    floor: Vector  # From the ratchet and the minimum.
    margin: Vector
    ceilings: Ceilings

    def paid_loads(self, model: Model) -> Vector:
        """The load at which the site would draw what the month is billed for in any case.

        Without the margin, a meter that reads high would raise the peak, the peak the load, and
        the load the meter again, up to the site's capacity.
        """
        sites, power = model.charges.sites, np.maximum(self.reached, self.floor) - self.margin
        return np.maximum((power - model.idle_power[sites]) / model.power_per_unit[sites], 0)

    def free_loads(self, model: Model, values: Values) -> Vector:
        """Until a ceiling is planned, the site's part of the split by capacity stands in for it."""
        ceilings = self.ceilings.loads
        if np.isnan(ceilings).any():
            split = model.limits.by_capacity(values, model.constraints(values, None)).action
            ceilings = np.where(np.isnan(ceilings), split[model.charges.sites], ceilings)
        return np.maximum(ceilings, self.paid_loads(model))


def hinges_at(model: Model, free_loads: Vector, start: int) -> Hinges:
    """Before a charge's hours begin, a site with a ramp must already be on its way down."""
    charges = model.charges
    rounds_until = charges.rounds_until_counted(start)
    is_near = np.isfinite(rounds_until) & (charges.per_unit > 0)
    is_ahead = is_near & (rounds_until > 0)
    levels = np.where(is_near, free_loads, np.inf)
    levels[is_ahead] += model.limits.ramp[charges.sites[is_ahead]] * rounds_until[is_ahead]
    return Hinges(charges.sites, levels, charges.per_unit)
