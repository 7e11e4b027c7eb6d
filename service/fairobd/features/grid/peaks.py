"""A period's peaks: those that are declared, and else the highest of the grid's readings so far."""

from datetime import timedelta
from itertools import groupby
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Vector
from fairobd.features.grid.rule import GridPeak, Period
from fairobd.features.grid.wild import is_impossible, is_inflated, is_wild, logs_of, usual_level
from fairobd.inputs.curves import Curve
from fairobd.times import DAY, HOUR, Span

_USUAL_DELAY = 3 * HOUR  # Readings of the latest hours may still be on their way.
# A gap hides no peak if it is this short, and the load at both its ends is this far below a peak.
_SHORT_GAP, _FAR_BELOW = 3 * HOUR, 0.85


class Peak(NamedTuple):
    span: Span
    load_mw: float | None  # The grid's. A declared peak may have no reading.
    is_declared: bool
    is_wild: bool


class Peaks(NamedTuple):
    each: list[Peak]
    gaps: list[Span]  # Times without a reading, in which a peak may lie.


def peaks_in(period: Period, rule: GridPeak, curve: Curve, known_until: float) -> Peaks:
    (start, end), length = map(int, rule.span_of(period)), int(rule.interval)
    loads = curve.means(start, end, length)
    usual = usual_level(logs := logs_of(loads))
    wild = is_wild(logs, usual)
    wild |= is_inflated(logs, wild, DAY // length)
    loads[is_impossible(logs, usual)] = np.nan
    declared = [(moment - start) // length for moment in rule.declared_in(period)]

    may_peak, daily = np.zeros(len(loads), bool), []
    for day in rule.counted_days(*period):
        first, stop = ((rule.midnight(x) - start) // length for x in (day, day + timedelta(1)))
        if not any(first <= each < stop for each in declared):
            may_peak[first:stop] = True
            if not np.isnan(loads[first:stop]).all():
                daily.append(first + int(np.nanargmax(loads[first:stop])))
    places = max(0, rule.highest - len(declared))
    provisional = sorted(daily, key=lambda each: -loads[each])[:places]

    def span(first: int, stop: int) -> Span:
        return Span(start + first * length, start + stop * length)

    peaks = [
        Peak(
            span(each, each + 1),
            None if np.isnan(loads[each]) else float(loads[each]),
            is_declared=each in declared,
            is_wild=each in provisional and bool(wild[each]),
        )
        for each in sorted(declared + provisional)
    ]
    if not places:
        return Peaks(peaks, [])
    to_beat = loads[provisional[-1]] if len(provisional) == places else 0.0
    is_due = start + length * np.arange(1, len(loads) + 1) <= known_until - _USUAL_DELAY
    gaps = _gaps(loads, may_peak & is_due, _FAR_BELOW * to_beat, _SHORT_GAP // length)
    return Peaks(peaks, [span(*each) for each in gaps])


def _gaps(loads: Vector, matters: Mask, low: float, short: int) -> list[tuple[int, int]]:
    """The runs of missing intervals that matter, but for short runs between low loads."""
    gaps, missing = [], np.flatnonzero(np.isnan(loads) & matters).tolist()
    for _, run in groupby(enumerate(missing), lambda pair: pair[1] - pair[0]):
        indices = [index for _, index in run]
        first, stop = indices[0], indices[-1] + 1
        ends = loads[[max(first - 1, 0), min(stop, len(loads) - 1)]]
        if stop - first > short or not np.fmax(*ends) < low:
            gaps.append((first, stop))
    return gaps
