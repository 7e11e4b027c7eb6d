"""Finds the peaks in the sites' power, and bills them. Nothing else turns a peak into money."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.demand.charge import Basis, SiteCharge
from fairobd.features.demand.settings import DemandCharge
from fairobd.inputs.tariffs.calendar import Month

# Decimal places of a MW. With more, rounding errors would decide which of several equal intervals
# is the peak.
_DIGITS = 9


class Curve(NamedTuple):
    """Each site's power in MW. Row i of `power` holds from `edges[i]` until the next edge."""

    edges: Vector
    power: Matrix
    site_index: Mapping[str, int]

    def between(self, start: float, end: float) -> "Curve":
        return self._replace(edges=self.edges.clip(start, end))


class Intervals(NamedTuple):
    month: Month
    starts: Vector
    means: Vector  # In MW. Time that the curve does not cover counts as zero.


def intervals_of(charge: SiteCharge, curve: Curve) -> Iterator[Intervals]:
    """The intervals that count for the charge and that the curve reaches into, month by month."""
    first, last, length = curve.edges[0], curve.edges[-1], charge.interval
    power = curve.power[:, curve.site_index[charge.site]]
    energy = np.append(0, np.cumsum(power * np.diff(curve.edges)))
    for month in charge.months_within(first, last):
        starts = charge.counted_starts(month, first, last)
        if len(starts):
            before, after = np.interp([starts, starts + length], curve.edges, energy)
            yield Intervals(month, starts, np.round((after - before) / length, _DIGITS))


class Peak(NamedTuple):
    megawatts: float = 0.0
    time: float | None = None  # The start of its interval. None for `peak_so_far_kw`, or no peak.


class Line(NamedTuple):
    """What one charge comes to in one billing month, or in the part of it that is covered."""

    charge: SiteCharge
    month: Month
    seconds: float
    peak: Peak
    billed_megawatts: float
    basis: Basis
    # The ratchet looks back to before the first round, and no minimum is set.
    has_blind_ratchet: bool
    has_lost_ratchet: bool  # The ratchet looks back to rounds that retention has deleted.

    @property
    def share(self) -> float:
        return self.seconds / self.month.seconds

    @property
    def amount(self) -> float:
        return self.share * self.charge.per_megawatt * self.billed_megawatts


class DemandBill:
    """The demand charges on one way of running the fleet. Give it curves in the order of time."""

    def __init__(self, first_round: float) -> None:
        self._first_round = first_round
        self._earliest_seen = math.inf
        # By the charge's key, and then by the month's number.
        self._peaks_in_the_span: dict[str, dict[int, Peak]] = defaultdict(dict)
        self._peaks_of_whole_months: dict[str, dict[int, float]] = defaultdict(dict)
        # A curve can end within an interval. The next curve then adds to that interval's mean.
        self._last_interval: dict[str, tuple[float, float]] = {}
        # If a charge's terms change within a month, the month gets a line for each set of terms.
        self._covered: dict[tuple[str, Month, DemandCharge], tuple[SiteCharge, float]] = {}

    def add_peaks(self, curve: Curve, charges: Iterable[SiteCharge], is_in_span: bool) -> None:
        """Record the curve's peaks. Power from before the billed span counts only for ratchets."""
        self._earliest_seen = min(self._earliest_seen, float(curve.edges[0]))
        for charge in (each for each in charges if each.site in curve.site_index):
            for month, starts, means in intervals_of(charge, curve):
                last_start, last_mean = self._last_interval.get(charge.key, (None, 0.0))
                if starts[0] == last_start:
                    means[0] = round(means[0] + last_mean, _DIGITS)
                self._last_interval[charge.key] = starts[-1], means[-1]

                peak = Peak(float(means.max()), float(starts[means.argmax()]))
                whole = self._peaks_of_whole_months[charge.key]
                whole[month.number] = max(peak.megawatts, whole.get(month.number, 0.0))
                in_span = self._peaks_in_the_span[charge.key]
                if is_in_span and peak.megawatts > in_span.get(month.number, Peak()).megawatts:
                    in_span[month.number] = peak

    def add_time(self, start: float, end: float, charges: Iterable[SiteCharge]) -> None:
        """Record that these charges were in force from `start` to `end`."""
        for charge in charges:
            for month in filter(charge.is_billed_in, charge.months_within(start, end)):
                key = charge.key, month, charge.terms
                _, seconds = self._covered.get(key, (charge, 0.0))
                self._covered[key] = charge, seconds + min(end, month.end) - max(start, month.start)

    def lines(self) -> list[Line]:
        lines = []
        for (key, month, _), (charge, seconds) in self._covered.items():
            peak = self._peaks_in_the_span[key].get(month.number, Peak())
            if (stated := charge.stated_peak(month, self._first_round)) > peak.megawatts:
                peak = Peak(stated)
            floor = charge.floor(month, self._peaks_of_whole_months[key], self._first_round)
            basis = floor.basis if floor.megawatts > peak.megawatts else "peak"
            billed = max(floor.megawatts, peak.megawatts)
            earlier = charge.ratchet_months(month)
            looks_before = any(each.end <= self._first_round for each in earlier)
            is_blind = looks_before and not charge.terms.minimum_kw
            is_lost = any(
                max(each.start, self._first_round) < min(each.end, self._earliest_seen)
                for each in earlier
            )
            lines.append(
                Line(charge, month, float(seconds), peak, billed, basis, is_blind, is_lost)
            )
        return lines
