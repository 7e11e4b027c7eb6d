"""Recognizes running totals, and works out what they counted between readings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median_low

from fairobd.inputs.series import Reading

_SURELY_A_TOTAL = re.compile(r"cumulat|counter|_total\b|total_increasing", re.IGNORECASE)
_DERIVED = re.compile(r"(rate|increase|delta|deriv\w*|difference)(\(|\d)|:i?rate", re.IGNORECASE)
_PERHAPS_A_TOTAL = re.compile(r"total|register|index|today|lifetime|stand\b|meter.?read", re.I)
_PER_INTERVAL = re.compile(r"usage|consum|verbr|interval|delta", re.IGNORECASE)
_RISES_IF_NAMED, RISES_TO_SUSPECT, RISES_BEYOND_DOUBT = 2, 4, 25
_JUMP = 200  # Times the usual rate.
_LONGEST_GLITCH = 20  # Readings.


def is_named_a_total(words: str) -> bool:
    return bool(_SURELY_A_TOTAL.search(words)) and not _DERIVED.search(words)


def rises_needed(words: str, is_energy: bool, has_intervals: bool) -> int:
    """How often a meter's values must rise to count as a total. `words` describe the values."""
    if is_named_a_total(words):
        return _RISES_IF_NAMED
    seems_per_interval = has_intervals or _PER_INTERVAL.search(words)
    if is_energy and (_PERHAPS_A_TOTAL.search(words) or not seems_per_interval):
        return RISES_TO_SUSPECT
    return RISES_BEYOND_DOUBT


def hardly_moves(values: Sequence[float]) -> bool:
    """Whether the steps are tiny against the values, as in a net total that can also fall."""
    largest = max((abs(later - earlier) for earlier, later in pairwise(values)), default=0)
    return len(set(values)) > RISES_TO_SUSPECT and largest < 0.002 * min(values)


def faulty_totals(totals: Sequence[Reading]) -> tuple[set[float], set[float]]:
    """Finds jumps in a total. Returns the times of readings to skip, and of those to restart from.

    If a nearby fall cancels a jump, the readings between the two are a glitch and are skipped.
    After any other jump, counting restarts.
    """
    rates = [_between(a, b).value if b.time > a.time else 0 for a, b in pairwise(totals)]
    positive = [rate for rate in rates if rate > 0]
    usual = median_low(positive) if len(positive) > 1 else math.inf
    skipped, restarts = set[float](), set[float]()
    for leap, rate in enumerate(rates):
        beside = rates[max(0, leap - 1) : leap] + rates[leap + 1 : leap + 2]
        if rate <= _JUMP * usual or any(10 * each > rate for each in beside):
            continue
        near = range(max(0, leap - _LONGEST_GLITCH), min(len(rates), leap + _LONGEST_GLITCH))
        spans = (
            sorted((fall, leap))
            for fall in sorted(near, key=lambda n: abs(n - leap))
            if rates[fall] < 0
        )
        for first, last in spans:
            across = _between(totals[first], totals[last + 1]).value
            if 0 <= across <= _JUMP * usual:
                skipped |= {each.time for each in totals[first + 1 : last + 1]}
                break
        else:
            restarts.add(totals[leap + 1].time)
    return skipped, restarts


def only_rises(values: Sequence[float], rises_needed: int) -> bool:
    """Whether the values only rise, apart from resets and rare errors. Power also falls often."""
    steps = list(pairwise(values))
    rises = sum(later > earlier for earlier, later in steps)
    falls = sum(later < earlier for earlier, later in steps)
    resets = sum(0 <= later < earlier / 2 for earlier, later in steps)
    if 2 * rises < len(steps) and rises_needed > _RISES_IF_NAMED:  # It may be a level in steps.
        rises_needed = RISES_BEYOND_DOUBT
    return rises >= rises_needed and 4 * resets <= rises and 50 * (falls - resets) <= rises


@dataclass
class Counter:
    """Turns totals, given in order of time, into rates. Unknown intervals are left as gaps."""

    last: Reading | None = None  # The last total that was believed.
    lowest: Reading | None = None  # The latest total after a fall whose cause is not yet known.
    previous: Reading | None = None  # The last result.
    resets: bool = False  # Whether it has ever returned to zero.

    def step(self, total: Reading) -> Reading | None:
        """The mean increase per second since an earlier total, if that is known."""
        newest = self.lowest or self.last
        if newest and total.time <= newest.time:
            return None
        if self.last is None:
            self.last = total
            return None
        if self.lowest:
            increase = self._after_a_fall(self.last, self.lowest, total)
        elif total.value < self.last.value:
            increase = self._from_zero(self.last, total)
        else:
            increase = _between(self.last, total)
            if self._may_hide_a_reset(increase):
                self.last = total
                return None
        if increase is None:
            self.lowest = total
        else:
            self.last, self.lowest, self.previous = total, None, increase
        return increase

    def _from_zero(self, last: Reading, total: Reading) -> Reading | None:
        """The rate if the total was reset to zero, or None if that rate is far from the last one.

        Whatever was counted just before the reset is lost, so the result is valid only if that is
        little.
        """
        increase = _between(last._replace(value=0), total)
        usual = self.previous.value if self.previous else 0
        if not 0 < 0.75 * usual <= increase.value <= 2 * usual:
            return None
        self.resets = True
        return increase

    def _after_a_fall(self, last: Reading, lowest: Reading, total: Reading) -> Reading | None:
        """Either the total was reset, or a faulty reading is over and it carries on as before."""
        if total.value <= lowest.value:
            return None
        anew, as_before = _between(lowest, total), _between(last, total)
        usual = self.previous.value if self.previous else as_before.value
        if total.value >= last.value and abs(as_before.value - usual) <= abs(anew.value - usual):
            return as_before
        self.resets = True
        return anew

    def _may_hide_a_reset(self, increase: Reading) -> bool:
        """During a gap, a total that resets daily may have reset and then passed its old value."""
        if not (self.resets and self.previous):
            return False
        has_missed_some = (increase.duration or 0) > max(3 * (self.previous.duration or 0), 3600)
        return has_missed_some and increase.value < 0.75 * self.previous.value


def _between(earlier: Reading, later: Reading) -> Reading:
    seconds = later.time - earlier.time
    return Reading(earlier.time, (later.value - earlier.value) / seconds, seconds)
