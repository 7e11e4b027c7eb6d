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
    # The real power less the model's at the decided load, at its highest in the busiest hours. It
    # is negative where the site draws less than the model says.
    margin: float = 0.0


class PeaksReached(NamedTuple):
    by_charge: Mapping[str, Mapping[int, Reached]]  # By key, and then by the month's number.
    first_round: float | None  # Of the whole ledger.
    is_complete: bool  # After a start, the ledger reads its earlier rows bit by bit.


@dataclass(frozen=True, slots=True)
class Ceilings:
    """Each vector has an entry for each charge. Loads are in units, and NaN if none is planned."""

    loads: Vector
    month_starts: Vector  # Of the months that `loads` are for. One may have yet to begin.
    earlier_loads: Vector  # Those that hold until it does.
    until: float  # A round that ends later needs new ones.
    failure: str | None = None  # Why the last planning failed, so that these are older ones.

    def at(self, moment: float) -> Vector:
        return np.where(moment < self.month_starts, self.earlier_loads, self.loads)


@dataclass(frozen=True, slots=True)
class PeakLevels:
    """For the month in which a round starts. Each vector has an entry for each charge, in MW."""

    reached: Vector  # Before the round.
    floor: Vector  # From the ratchet and the minimum.
    # What to take off the higher of those two, to get the model's power at the same load. Without
    # it, a meter that reads high would raise the peak, the peak the load, and so on.
    margin: Vector
    ceilings: Ceilings

    def paid_loads(self, model: Model) -> Vector:
        """The load at which the site would draw what the month is billed for in any case."""
        sites, power = model.charges.sites, np.maximum(self.reached, self.floor) - self.margin
        return np.maximum((power - model.idle_power[sites]) / model.power_per_unit[sites], 0)

    def free_loads(self, model: Model, values: Values, time: int) -> Vector:
        """Until a ceiling is planned, the site's part of the split by capacity stands in for it."""
        ceilings = self.ceilings.at(time)
        if np.isnan(ceilings).any():
            split = model.baseline(values).action
            ceilings = np.where(np.isnan(ceilings), split[model.charges.sites], ceilings)
        return np.maximum(ceilings, self.paid_loads(model))

    def hinges(self, model: Model, values: Values, time: int, start: int) -> Hinges:
        """For the round at `start`, as the round at `time` sees it. A plan asks for later ones."""
        charges, length, ceilings = model.charges, model.settings.round, self.ceilings
        ramps, rounds_until = model.limits.ramp[charges.sites], charges.rounds_until_counted(start)
        levels = _on_the_way_down(self.free_loads(model, values, time), ramps, rounds_until)

        for index in np.flatnonzero(time < ceilings.month_starts).tolist():
            next_month = ceilings.month_starts[index]
            if start + rounds_until[index] * length >= next_month:
                levels[index] = np.inf  # This month's peak can rise no more.
            skipped = max(0, int(next_month - start) // length)
            rounds = skipped + charges.rounds_until_counted(start + skipped * length)
            next_level = _on_the_way_down(ceilings.loads, ramps, rounds)[index]
            levels[index] = min(levels[index], next_level)

        levels[charges.per_unit == 0] = np.inf
        return Hinges(charges.sites, levels, charges.per_unit)


def _on_the_way_down(loads: Vector, ramps: Vector, rounds: Vector) -> Vector:
    """How high a site may be now, if its ramp must bring it to this load within so many rounds."""
    levels = np.where(rounds == 0, loads, np.inf)
    is_ahead = (rounds > 0) & np.isfinite(rounds)
    levels[is_ahead] = loads[is_ahead] + ramps[is_ahead] * rounds[is_ahead]
    return levels
