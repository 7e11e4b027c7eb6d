"""The demand charges in a problem over many rounds: each peak is a variable that is paid for."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from fairobd.core.arrays import Indices, Mask, Vector, vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.inputs.tariffs.calendar import Month
from fairobd.program.long_range import long_range_program
from fairobd.program.program import Expression, Program
from fairobd.program.rounds import Rounds

_LEAST_COST = 1e-6  # In a program's own units. A peak that costs nothing would have no bound.


class _Counted(NamedTuple):
    """The intervals that can set the peaks. An entry is one round's share of one interval."""

    peak_of: Indices  # For each interval.
    intervals: Indices
    rounds: Indices
    shares: Vector


def best_peaks(
    charges: DemandCharges, rounds: Rounds, counts: Mask, costs: Vector, paid: Vector
) -> Vector:
    """The peak that is worth paying for, for each charge, in MW.

    `counts` says by round whether each charge counts, and `costs` are for a MW of each peak.
    """
    program, cost = long_range_program(charges.model, rounds)
    counted_rounds, peak_of = np.nonzero(counts)
    counted = _Counted(peak_of, np.arange(len(peak_of)), counted_rounds, np.ones(len(peak_of)))
    peaks = _peaks(program, charges.sites, counted, paid)
    least = _LEAST_COST * program.cost_unit / _full_power(program, charges.sites)
    program.pay(np.maximum(costs, least) @ peaks)
    program.aim_for(cost)
    program.solve()
    return vector(peaks.value)


def bill_a_run(charges: DemandCharges, program: Program) -> None:
    """Bill each month of a whole run as a statement does, with its ratchets."""
    starts = vector(program.rounds.starts)
    edges = np.append(starts, starts[-1] + charges.settings.round)
    first_round, end = float(edges[0]), float(edges[-1])
    billed = [
        (charge, month)
        for charge in charges.each
        for month in filter(charge.is_billed_in, charge.months_within(first_round, end))
    ]
    if not billed:
        return
    sites = np.array([charges.settings.site_index[charge.site] for charge, _ in billed])
    stated = vector([charge.stated_peak(month, first_round) for charge, month in billed])
    counted = _joined([_intervals(charge, month, edges) for charge, month in billed])
    peaks = _peaks(program, sites, counted, stated)

    place = {(charge.key, month.number): index for index, (charge, month) in enumerate(billed)}
    for index, (charge, month) in enumerate(billed):
        looked_back_to = ((charge.key, each.number) for each in charge.ratchet_months(month))
        ratchets = (
            charge.terms.ratchet * peaks[place[key]] for key in looked_back_to if key in place
        )
        floor = charge.floor(month, {}, first_round).megawatts
        share = (min(month.end, end) - max(month.start, first_round)) / month.seconds
        # As for the peaks, the solver works on the part above the idle power.
        idle, full = charges.model.idle_power[sites[index]], _full_power(program, sites[[index]])[0]
        highest = cp.maximum(*((each - idle) / full for each in (peaks[index], floor, *ratchets)))
        program.pay(share * charge.per_megawatt * (idle + full * highest))


def _peaks(program: Program, sites: Indices, counted: _Counted, least: Vector) -> Expression:
    """Variables in MW, each at least `least` and the mean power of each of its intervals."""
    full, width = _full_power(program, sites), program.load.shape[1]
    idle = program.model.idle_power[sites]
    peaks = cp.multiply(full, cp.Variable(len(sites))) + idle  # The variables are then near one.
    program.require(cp.multiply(1 / full, peaks - least) >= 0)
    if len(counted.peak_of):
        peak_of = counted.peak_of[counted.intervals]
        places = counted.intervals, counted.rounds * width + sites[peak_of]
        shape = len(counted.peak_of), program.load.size
        means: Any = sparse.csr_array((counted.shares, places), shape)
        above = means @ cp.vec(program.power, order="C") - peaks[counted.peak_of]
        program.require(cp.multiply(1 / full[counted.peak_of], above) <= 0)
    return peaks


def _full_power(program: Program, sites: Indices) -> Vector:
    return program.unit * program.model.power_per_unit[sites]


def _intervals(charge: SiteCharge, month: Month, edges: Vector) -> _Counted:
    """One month's counted intervals. Those within one round have the same mean, so one is kept."""
    starts = charge.counted_starts(month, edges[0], edges[-1])
    ends = starts + charge.interval
    first = (np.searchsorted(edges[:-1], starts, "right") - 1).clip(0)
    last = np.searchsorted(edges[:-1], ends - 1, "right") - 1
    is_within_a_round = (first == last) & (starts >= edges[0]) & (ends <= edges[-1])
    is_repeat = is_within_a_round & np.append(False, is_within_a_round[:-1] & (np.diff(first) == 0))
    starts, ends, first, last = (each[~is_repeat] for each in (starts, ends, first, last))

    lines = np.repeat(np.arange(len(starts)), last - first + 1)
    rounds = first[lines] + np.arange(len(lines)) - np.searchsorted(lines, lines)
    seconds = np.minimum(ends[lines], edges[rounds + 1]) - np.maximum(starts[lines], edges[rounds])
    return _Counted(np.zeros(len(starts), np.intp), lines, rounds, seconds / charge.interval)


def _joined(by_peak: Sequence[_Counted]) -> _Counted:
    sizes = [len(each.peak_of) for each in by_peak]
    firsts = np.cumsum([0, *sizes[:-1]])
    return _Counted(
        peak_of=np.repeat(np.arange(len(by_peak)), sizes),
        intervals=np.concatenate([x.intervals + n for x, n in zip(by_peak, firsts, strict=True)]),
        rounds=np.concatenate([each.rounds for each in by_peak]),
        shares=np.concatenate([each.shares for each in by_peak]),
    )
