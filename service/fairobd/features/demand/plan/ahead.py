"""Finds the peaks that are worth paying for in the rest of each charge's billing month."""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import TierPrices
from fairobd.features.demand.plan.peaks import Counted, PlannedPeaks
from fairobd.features.demand.plan.tiered import PlannedEnergy, bound_on, weighted
from fairobd.features.demand.steer.months import MonthSoFar
from fairobd.features.demand.tiers import KW_PER_MW, EnergyMonth
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.models.extra_power import ExtraPower
from fairobd.program.concave import Bound
from fairobd.program.long_range import long_range_program
from fairobd.program.program import SLACK, Program
from fairobd.program.rounds import Rounds
from fairobd.program.typical import step_of
from fairobd.times import HOUR

_LEAST_COST = 1e-6  # In a program's own units. A peak that costs nothing would have no bound.
# The chance that in a later month a site is no longer worth more load than the baseline gives it.
# Otherwise that month is taken to be like this one, and to want the same peak.
_CHANCE_OF_A_TURN = 0.05


class Ahead(NamedTuple):
    """Each field has an entry for each charge."""

    months: Sequence[MonthSoFar]
    counts: Mask  # With a line for each round.
    paid: Vector  # In MW.
    weights: Vector  # How many times each peak is paid for.


def best_peaks(charges: DemandCharges, rounds: Rounds, ahead: Ahead) -> tuple[Vector, TierPrices]:
    """The peaks in MW, and the prices that lead to the energy that goes with them."""
    program, cost = long_range_program(charges.model, rounds)
    counted_rounds, peak_of = np.nonzero(ahead.counts)
    counted = Counted(peak_of, np.arange(len(peak_of)), counted_rounds, np.ones(len(peak_of)))
    peaks = PlannedPeaks(program, charges.sites, counted, ahead.paid)
    pairs = list(zip(charges.each, ahead.months, strict=True))
    weights = ahead.weights * [charge.weight_in(each.month) for charge, each in pairs]
    plain_rates = [0 if charge.terms.tiers else charge.terms.per_kw for charge in charges.each]
    least = _LEAST_COST * program.cost_unit / peaks.full
    program.pay(np.maximum(weights * KW_PER_MW * plain_rates, least) @ peaks.megawatts)
    if any(charge.terms.ratchet for charge in charges.each):
        _heed_the_ratchets(charges, program, peaks, ahead)
    energy = _planned_energy(charges, program, ahead) if charges.energy_charges else []

    def tiers_near(power: Matrix) -> Bound:
        expected, planned = peaks.with_power(power), peaks.megawatts
        of_demand = (
            weighted(weights[at], bound_on(charge.tiers, planned[at], expected[at], peaks.full[at]))
            for at, charge in enumerate(charges.each)
            if charge.terms.tiers
        )
        of_energy = (
            each.bound_near(power, expected[at], ahead.weights[at] * (planned[at] - expected[at]))
            for each, (_, at) in zip(energy, charges.energy_charges, strict=True)
        )
        return Bound.total([*of_demand, *of_energy])

    if charges.has_tiers:
        program.pay_at_most(tiers_near)
    program.aim_for(cost)
    program.solve()
    prices = vector([each.prices() for each in energy]).reshape(-1, 3)
    return vector(peaks.megawatts.value), TierPrices(*prices.T)


def _heed_the_ratchets(
    charges: DemandCharges, program: Program, peaks: PlannedPeaks, ahead: Ahead
) -> None:
    model, rounds = charges.model, program.rounds
    splits = vector([model.baseline(values).action for values in rounds.values.rounds()])
    extra = ExtraPower.total(rounds.extras.values())
    baseline = peaks.with_power(model.power(splits, extra.baseline))
    if len(new := np.flatnonzero([each.is_new for each in ahead.months])):
        above = cp.multiply(1 / peaks.full[new], peaks.megawatts[new] - baseline[new])
        program.keep_below_zero(above - SLACK, model.limits.has_ramp or bool(extra))

    for at, (charge, so_far) in enumerate(zip(charges.each, ahead.months, strict=True)):
        if not so_far.later:
            continue
        wanted = np.maximum([each.floor for each in so_far.later], baseline[at])
        weights = vector([charge.weight_in(each.month) for each in so_far.later])
        rates = ahead.weights[at] * weights * [charge.tiers.rate_at(each) for each in wanted]
        unwanted = cp.pos((charge.terms.ratchet * peaks.megawatts[at] - wanted) / peaks.full[at])
        program.pay(_CHANCE_OF_A_TURN * peaks.full[at] * rates @ unwanted)


def _planned_energy(charges: DemandCharges, program: Program, ahead: Ahead) -> list[PlannedEnergy]:
    starts, step = program.rounds.starts, step_of(charges.model)
    ends = starts + step
    own_shares = charges.energy_seconds(starts, ends).T / step
    planned = []
    for (terms, at), shares in zip(charges.energy_charges, own_shares, strict=True):
        month, energy, seconds, *_ = ahead.months[at]
        hours = (
            program.hours * seconds_within(vector([month.start, month.end]), starts, ends) / step
        )
        charge = EnergyMonth(terms, month, (seconds + HOUR * hours.sum()) / month.seconds)
        site, other_hours = int(charges.sites[at]), program.hours - hours
        planned.append(PlannedEnergy(program, site, charge, shares, hours, energy, other_hours))
    return planned
