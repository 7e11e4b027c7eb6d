"""Finds the peaks in the sites' power, and bills them. Nothing else turns a peak into money."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.history import Basis, ChargeHistory
from fairobd.inputs.tariffs.calendar import Month
from fairobd.ledger.bookkeeping import Covered
from fairobd.times import Span

# Decimal places of a MW. With more, rounding errors would decide which of several equal intervals
# is the peak.
_DIGITS = 9


class Curve(NamedTuple):
    """Each site's power in MW. Row i of `power` holds from `edges[i]` until the next edge."""

    edges: Vector
    power: Matrix
    site_index: Mapping[str, int]

    def only_within(self, stretches: Vector) -> "Curve":
        """With no power outside these stretches: start, end, ... They meet the curve's edges."""
        if len(stretches) == 2 and stretches[0] <= self.edges[0] and self.edges[-1] <= stretches[1]:
            return self
        is_within = np.searchsorted(stretches, self.edges[:-1], "right") % 2 == 1
        return self._replace(power=self.power * is_within[:, None])

    def means(self, charge: SiteCharge, starts: Vector) -> Vector:
        """Over the charge's intervals with these starts. Time beyond the curve counts as zero."""
        edges, energy = self.edges, np.zeros(len(self.edges))
        power = self.power[:, self.site_index[charge.site]]
        np.cumsum(power * (edges[1:] - edges[:-1]), out=energy[1:])
        within = np.interp(starts + charge.interval, edges, energy) - np.interp(
            starts, edges, energy
        )
        means: Vector = (within / charge.interval).round(_DIGITS)
        return means


class Intervals(NamedTuple):
    month: Month
    starts: Vector
    means: Vector  # In MW.

    def highest(self, charge: SiteCharge) -> dict[tuple[Month, int], float]:
        """The highest mean in each calendar month, which is what a ratchet's season goes by."""
        return {
            (self.month, of_the_year): float(
                self.means.max(where=(start <= self.starts) & (self.starts < end), initial=0)
            )
            for of_the_year, (start, end) in charge.calendar.parts_of(self.month)
        }


def intervals_of(charge: SiteCharge, curve: Curve, span: Span) -> Iterator[Intervals]:
    """The intervals that count for the charge and reach into the span, month by month."""
    for month in charge.calendar.months_within(*span):
        if len(starts := charge.counted_starts(month, *span)):
            yield Intervals(month, starts, curve.means(charge, starts))


class Peak(NamedTuple):
    megawatts: float = 0.0
    time: float | None = None  # The start of its interval. None for `peak_so_far_kw`, or no peak.


class Line(NamedTuple):
    """What one charge comes to in one billing month, or in the part of it that is covered."""

    charge: SiteCharge
    month: Month
    covered: Covered
    peak: Peak
    billed_megawatts: float
    basis: Basis
    # The ratchet looks back to before the charge was in force, and no minimum is set.
    has_blind_ratchet: bool
    has_lost_ratchet: bool  # The ratchet looks back to rounds that retention has deleted.

    @property
    def share(self) -> float:
        return self.covered.seconds / self.month.seconds

    @property
    def share_paid(self) -> float:
        """It is less than `share` if the month's seasons are prorated."""
        return sum(self.charge.share_paid(self.month, *span) for span in self.covered.spans)

    @property
    def amount(self) -> float:
        return self.share_paid * self.charge.tiers.cost(self.billed_megawatts)


class DemandBill:
    """The demand charges on one way of running the fleet. Give it curves in the order of time."""

    def __init__(self, history: ChargeHistory) -> None:
        self._history = history
        self._earliest_seen = math.inf
        self._peaks_in_the_span: dict[tuple[str, Month], Peak] = {}  # By the charge's key.
        self._highest: dict[str, dict[tuple[Month, int], float]] = defaultdict(dict)
        # A curve can end within an interval. The next curve then adds to that interval's mean.
        self._last_interval: dict[str, tuple[float, float]] = {}
        self._covered: dict[tuple[object, Month], tuple[SiteCharge, Covered]] = {}

    def add(self, curve: Curve, charges: Iterable[SiteCharge], is_in_span: bool) -> None:
        """`charges` were in force. Power from before the billed span counts only for ratchets."""
        start, end = curve.edges[[0, -1]].tolist()
        self._earliest_seen = min(self._earliest_seen, start)
        for charge in charges:
            for intervals in intervals_of(charge, curve, Span(start, end)):
                self._add_peaks(charge, intervals, is_in_span)
            months = charge.calendar.months_within(start, end) if is_in_span else ()
            for month in filter(charge.is_billed_in, months):
                _, covered = self._covered.setdefault((charge.rules, month), (charge, Covered()))
                covered.add(max(start, month.start), min(end, month.end))

    def lines(self) -> list[Line]:
        return [self._line(month, *each) for (_, month), each in self._covered.items()]

    def _add_peaks(self, charge: SiteCharge, intervals: Intervals, is_in_span: bool) -> None:
        month, starts, means = intervals
        last_start, last_mean = self._last_interval.get(charge.key, (None, 0.0))
        if starts[0] == last_start:
            means[0] = round(means[0] + last_mean, _DIGITS)
        self._last_interval[charge.key] = starts[-1], means[-1]

        highest = self._highest[charge.key]
        for part, megawatts in intervals.highest(charge).items():
            highest[part] = max(megawatts, highest.get(part, 0.0))
        peak = Peak(float(means.max()), float(starts[means.argmax()]))
        so_far = self._peaks_in_the_span.get((charge.key, month), Peak())
        if is_in_span and peak.megawatts > so_far.megawatts:
            self._peaks_in_the_span[charge.key, month] = peak

    def _line(self, month: Month, charge: SiteCharge, covered: Covered) -> Line:
        keys = self._history.keys_in(charge, month)
        peaks = (self._peaks_in_the_span.get((key, month), Peak()) for key in keys)
        peak = max(peaks, key=lambda each: each.megawatts)
        if (stated := self._history.stated_peak(charge, month)) > peak.megawatts:
            peak = Peak(stated)
        floor = self._history.floor(charge, month, self._highest)
        basis = floor.basis if floor.megawatts > peak.megawatts else "peak"
        billed = max(floor.megawatts, peak.megawatts)
        earlier, since = charge.ratchet_months(month), self._history.since(charge)
        is_blind = any(each.end <= since for each in earlier) and not charge.terms.minimum_kw
        is_lost = any(max(x.start, since) < min(x.end, self._earliest_seen) for x in earlier)
        return Line(charge, month, covered, peak, billed, basis, is_blind, is_lost)
