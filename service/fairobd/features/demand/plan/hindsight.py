"""Bills each month of a whole run as a statement does, with its ratchets and tiers."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.history import ChargeHistory
from fairobd.features.demand.plan.peaks import Counted, PlannedPeaks
from fairobd.features.demand.plan.tiered import PlannedEnergy, bound_on, weighted
from fairobd.features.demand.tiers import EnergyMonth
from fairobd.inputs.tariffs.calendar import Month
from fairobd.ledger.agenda import SiteEdit
from fairobd.program.concave import Bound
from fairobd.program.program import Program
from fairobd.times import HOUR, Span


class _Part(NamedTuple):
    """A charge's billing month within one calendar month. It has a peak of its own."""

    charge: SiteCharge
    month: Month
    of_the_year: int
    span: Span


def bill_a_run(charges: DemandCharges, program: Program) -> None:
    starts = program.rounds.starts
    edges = np.append(starts, starts[-1] + charges.settings.round)
    history = ChargeHistory([SiteEdit(float(edges[0]), charges.model)])
    parts = [
        _Part(charge, month, *part)
        for charge in history.present
        for month in filter(charge.is_billed_in, charge.calendar.months_within(*edges[[0, -1]]))
        for part in charge.calendar.parts_of(month)
    ]
    if not parts:
        return
    sites = np.array([charges.settings.site_index[part.charge.site] for part in parts])
    counted = _joined([_intervals(part, edges) for part in parts])
    peaks = PlannedPeaks(program, sites, counted, least=np.zeros(len(parts)))
    for charge, month in dict.fromkeys((part.charge, part.month) for part in parts):
        shares = vector([_share_billed(part, charge, month) for part in parts])
        least = max(history.floor(charge, month, {}).megawatts, history.stated_peak(charge, month))
        _bill_a_month(charges, program, peaks, _Month(charge, month, shares, least), edges)


class _Month(NamedTuple):
    charge: SiteCharge
    month: Month
    shares: Vector  # How much of each part's peak it is billed for, at the least.
    least: float


def _share_billed(part: _Part, charge: SiteCharge, month: Month) -> float:
    if part.charge is not charge:
        return 0.0
    if part.month == month:
        return 1.0
    return charge.terms.ratchet if charge.ratchet_sees(month, part.month, part.of_the_year) else 0.0


def _bill_a_month(
    charges: DemandCharges, program: Program, peaks: PlannedPeaks, billed: _Month, edges: Vector
) -> None:
    charge, month, shares, least = billed
    site, seen = charges.settings.site_index[charge.site], np.flatnonzero(shares)
    # As for the peaks, the solver works on the part above the idle power.
    idle, full = charges.model.idle_power[site], program.unit_power[0, site]
    demand = idle + full * cp.Variable()
    floors = cp.multiply(shares[seen], peaks.megawatts[seen])
    program.require((demand - floors) / full >= 0, (demand - least) / full >= 0)
    span = edges[[0, -1]].clip(month.start, month.end)
    weight = (1 + charge.tax) * charge.share_paid(month, *span)
    energy = list(_planned_energy(charges, program, billed, edges))

    def tiers_near(power: Matrix) -> Bound:
        expected = max(least, float((shares * peaks.with_power(power)).max()))
        of_energy = (each.bound_near(power, expected, demand - expected) for each in energy)
        of_demand = weighted(weight, bound_on(charge.tiers, demand, expected, full))
        return Bound.total([of_demand, *of_energy])

    if energy or charge.terms.tiers:
        program.pay_at_most(tiers_near)
    else:
        program.pay(weight * charge.tiers.rates[0] * demand)


def _planned_energy(
    charges: DemandCharges, program: Program, billed: _Month, edges: Vector
) -> Iterator[PlannedEnergy]:
    if not billed.charge.energy_charges:
        return
    month, within = billed.month, edges.clip(billed.month.start, billed.month.end)
    seconds = np.diff(within)
    own_seconds = charges.energy_seconds(within[:-1], within[1:]).T
    for (terms, at), own in zip(charges.energy_charges, own_seconds, strict=True):
        if charges.each[at].site == billed.charge.site and own.any():
            charge = EnergyMonth(terms, month, seconds.sum() / month.seconds)
            shares = own / np.maximum(seconds, 1)
            yield PlannedEnergy(program, int(charges.sites[at]), charge, shares, seconds / HOUR)


def _intervals(part: _Part, edges: Vector) -> Counted:
    """The part's counted intervals. Those within one round have the same mean, so one is kept."""
    charge = part.charge
    starts = charge.counted_starts(part.month, *edges[[0, -1]].clip(*part.span))
    ends = starts + charge.interval
    first = (np.searchsorted(edges[:-1], starts, "right") - 1).clip(0)
    last = np.searchsorted(edges[:-1], ends - 1, "right") - 1
    is_within_a_round = (first == last) & (starts >= edges[0]) & (ends <= edges[-1])
    is_repeat = is_within_a_round & np.append(False, is_within_a_round[:-1] & (np.diff(first) == 0))
    starts, ends, first, last = (each[~is_repeat] for each in (starts, ends, first, last))

    lines = np.repeat(np.arange(len(starts)), last - first + 1)
    rounds = first[lines] + np.arange(len(lines)) - np.searchsorted(lines, lines)
    seconds = np.minimum(ends[lines], edges[rounds + 1]) - np.maximum(starts[lines], edges[rounds])
    return Counted(np.zeros(len(starts), np.intp), lines, rounds, seconds / charge.interval)


def _joined(by_peak: Sequence[Counted]) -> Counted:
    sizes = [len(each.peak_of) for each in by_peak]
    firsts = np.cumsum([0, *sizes[:-1]])
    return Counted(
        peak_of=np.repeat(np.arange(len(by_peak)), sizes),
        intervals=np.concatenate([x.intervals + n for x, n in zip(by_peak, firsts, strict=True)]),
        rounds=np.concatenate([each.rounds for each in by_peak]),
        shares=np.concatenate([each.shares for each in by_peak]),
    )
