"""Demand charges as a round sees them: each has a level, and power above it costs its rate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.hinges import Hinges
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.history import ChargeHistory, Highest
from fairobd.inputs.signals import Values
from fairobd.inputs.tariffs.calendar import Month
from fairobd.models.extra_power import ExtraPower
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.round.steering import PeaksAhead, Situation


class Reached(NamedTuple):
    """What the ledger knows of one charge in one month."""

    peak: float = 0.0  # In MW, as is the margin.
    # The most by which the real power exceeded the model's power at the decided load, in the
    # busiest hours. It is negative if the site draws less than the model says.
    margin: float = 0.0
    energy: float = 0.0  # In MWh, if the site's energy charges go by this charge.


class PeaksReached(NamedTuple):
    history: ChargeHistory | None  # None while the ledger is empty.
    by_charge: Mapping[str, Mapping[Month, Reached]]  # By key.
    highest: Highest
    is_complete: bool  # False after a start, until the ledger has read its earlier rows.
    # After downtime up to this time, a holiday that was just removed stays one. `highest` may then
    # have a peak too many.
    expires: float = math.inf


class TierPrices(NamedTuple):
    """The slopes of each energy charge at the month that is expected. NaN if none is planned."""

    own_hours: Vector  # For a MWh in its periods.
    all_hours: Vector  # For a MWh at any time, which moves the month through the tiers.
    demand: Vector  # For a MW of billed demand.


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
    history_start: float | None = None  # Of the readings that they were planned on.
    # The `TierPrices` from `month_starts` on, and those before. None if there are none.
    prices: Matrix | None = None
    earlier_prices: Matrix | None = None

    def at(self, moment: float) -> Vector:
        return np.where(moment < self.month_starts, self.earlier_loads, self.loads)

    def prices_at(self, moment: float, charges: DemandCharges) -> TierPrices:
        if self.prices is None or self.earlier_prices is None:
            return TierPrices(*np.full((3, len(charges.energy_charges)), np.nan))
        starts = self.month_starts[[index for _, index in charges.energy_charges]]
        return TierPrices(*np.where(moment < starts, self.earlier_prices, self.prices))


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
    # What a MW above the level adds to the month's bill. Releases up to 0.3.0 stored none.
    rates: Vector | None = None
    # The baseline's highest load in earlier rounds, for a charge with a ratchet that has less than
    # a week of history. The other entries are infinite, and it is None if all would be.
    baseline_peaks: Vector | None = None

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
            ceilings = np.where(np.isnan(ceilings), baseline_loads(model, values, extra), ceilings)
        if self.baseline_peaks is not None:
            ceilings = np.minimum(ceilings, self._baseline_peaks_with(model, values, extra))
        return np.maximum(ceilings, self.paid_loads(model))

    def most_load(self, at: Situation) -> Vector | None:
        """By site. A first week says little about the months that a ratchet reaches."""
        if self.baseline_peaks is None:
            return None
        model, charges = at.model, DemandCharges.of(at.model)
        peaks = self._baseline_peaks_with(model, at.inputs.values, at.extra)
        loads = np.maximum(peaks, self.paid_loads(model)) - charges.as_loads(at.extra.own)
        loads[charges.rounds_until_counted(at.inputs.time) > 0] = np.inf
        return Hinges(charges.sites, loads, np.zeros(len(loads))).lowest_levels(len(model.energy))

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

        rates = self.rates
        if rates is None:
            rates = vector([charge.tiers.rates[-1] for charge in charges.each])
        levels[rates == 0] = np.inf
        if extra:
            levels = np.maximum(levels - charges.as_loads(extra.own), 0)
        return Hinges(charges.sites, levels, rates * model.power_per_unit[charges.sites])

    def ahead(self, at: Situation, starts: Vector, ends: Vector) -> PeaksAhead:
        """A month that has no ceilings yet is taken to be like this one."""
        model, charges, ceilings = at.model, DemandCharges.of(at.model), self.ceilings
        loads = self.free_loads(model, at.inputs.values, at.inputs.time, at.extra)
        is_coming = at.inputs.time < ceilings.month_starts
        loads = np.where(
            is_coming & (starts[:, None] >= ceilings.month_starts), ceilings.loads, loads
        )
        counts = charges.counts_within(starts, ends - starts)
        until = vector([month.end for month in charges.months_at(at.inputs.time)])
        assert self.rates is not None
        free = np.where(counts, charges.power_at(loads), np.inf)
        return PeaksAhead(charges.sites, free, self.rates, until)

    def _baseline_peaks_with(self, model: Model, values: Values, extra: ExtraPower) -> Vector:
        assert self.baseline_peaks is not None
        return np.maximum(self.baseline_peaks, baseline_loads(model, values, extra))


def baseline_loads(model: Model, values: Values, extra: ExtraPower) -> Vector:
    """For each charge, the load that draws what its site does under the baseline."""
    split = model.baseline(values).action + model.as_load(extra.baseline)
    return vector(split[DemandCharges.of(model).sites])


def levels_in(inputs: RoundInputs) -> PeakLevels | None:
    return inputs.features.get(DemandCharges.key)


def _on_the_way_down(loads: Vector, ramps: Vector, rounds: Vector) -> Vector:
    """The highest load from which a site can still ramp down to `loads` within `rounds`."""
    levels = np.where(rounds == 0, loads, np.inf)
    if ramps[ramps.argmin()] < np.inf:
        is_ahead = (rounds > 0) & np.isfinite(rounds)
        levels[is_ahead] = loads[is_ahead] + ramps[is_ahead] * rounds[is_ahead]
    return levels
