"""Demand charges as a round sees them: each has a level, and power above it costs its rate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.hinges import Hinges
from fairobd.features.demand.fleet import DemandCharges
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import ExtraPower
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.round.steering import Situation


class Reached(NamedTuple):
    """What the ledger knows of one charge in one month. Both fields are in MW."""

    peak: float = 0.0
    # The most by which the real power exceeded the model's power at the decided load, in the
    # busiest hours. It is negative if the site draws less than the model says.
    margin: float = 0.0


class PeaksReached(NamedTuple):
    by_charge: Mapping[str, Mapping[int, Reached]]  # By key, and then by the month's number.
    first_round: float | None  # The start of the ledger's first round.
    is_complete: bool  # False after a start, until the ledger has read its earlier rows.


@dataclass(frozen=True, slots=True)
class Ceilings:
    """Each vector has an entry for each charge. It is NaN if no ceiling is planned.

    A ceiling is given as the load that draws that much power, with no extra power beside it.
    """

    loads: Vector
    month_starts: Vector  # The starts of the months that `loads` are for. They may lie ahead.
    earlier_loads: Vector  # The ceilings that apply before `month_starts`.
    until: float  # A round that ends after this time needs new ceilings.
    # Why the last planning failed. If set, these ceilings are from an earlier plan.
    failure: str | None = None

    def at(self, moment: float) -> Vector:
        return np.where(moment < self.month_starts, self.earlier_loads, self.loads)


@dataclass(frozen=True, slots=True)
class PeakLevels:
    """The levels in the month in which a round starts. Vectors have an entry per charge, in MW."""

    reached: Vector  # The peak reached before the round.
    floor: Vector  # From the ratchet and the minimum.
    # Subtract this from the higher of `reached` and `floor` to get the model's power at the same
    # load. Without it, a meter that reads high would raise the peak, which would allow more load,
    # which would raise the peak again.
    margin: Vector
    ceilings: Ceilings

    def paid_loads(self, model: Model) -> Vector:
        """The load at which each site draws the power that the month will be billed for anyway."""
        power = np.maximum(self.reached, self.floor) - self.margin
        return DemandCharges.of(model).loads_at(power)

    def free_loads(self, model: Model, values: Values, time: int, extra: ExtraPower) -> Vector:
        """The higher of each charge's ceiling and its paid load.

        Until a ceiling is planned, the site's power under the baseline takes its place.
        """
        ceilings = self.ceilings.at(time)
        if np.isnan(ceilings).any():
            split = model.baseline(values).action + model.as_load(extra.baseline)
            ceilings = np.where(np.isnan(ceilings), split[DemandCharges.of(model).sites], ceilings)
        return np.maximum(ceilings, self.paid_loads(model))

    def hinges(self, at: Situation, start: int, extra: ExtraPower) -> Hinges:
        """The hinges for the round at `start`, which has this extra power.

        That round is a later one than `at` only when the planner looks ahead.
        """
        model, time = at.model, at.inputs.time
        charges, length, ceilings = DemandCharges.of(model), model.settings.round, self.ceilings
        ramps, rounds_until = model.limits.ramp[charges.sites], charges.rounds_until_counted(start)
        free_loads = self.free_loads(model, at.inputs.values, time, at.extra)
        levels = _on_the_way_down(free_loads, ramps, rounds_until)

        for index in np.flatnonzero(time < ceilings.month_starts).tolist():
            next_month = ceilings.month_starts[index]
            if start + rounds_until[index] * length >= next_month:
                levels[index] = np.inf  # This month's peak can rise no more.
            skipped = max(0, int(next_month - start) // length)
            rounds = skipped + charges.rounds_until_counted(start + skipped * length)
            next_level = _on_the_way_down(ceilings.loads, ramps, rounds)[index]
            levels[index] = min(levels[index], next_level)

        levels[charges.per_unit == 0] = np.inf
        if extra:
            levels = np.maximum(levels - charges.as_loads(extra.own), 0)
        return Hinges(charges.sites, levels, charges.per_unit)


def levels_in(inputs: RoundInputs) -> PeakLevels | None:
    return inputs.features.get(DemandCharges.key)


def _on_the_way_down(loads: Vector, ramps: Vector, rounds: Vector) -> Vector:
    """The highest load from which a site can still ramp down to `loads` within `rounds`."""
    levels = np.where(rounds == 0, loads, np.inf)
    is_ahead = (rounds > 0) & np.isfinite(rounds)
    levels[is_ahead] = loads[is_ahead] + ramps[is_ahead] * rounds[is_ahead]
    return levels
