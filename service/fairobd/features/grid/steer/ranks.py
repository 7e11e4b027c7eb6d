"""The chance that a day whose load reaches some level ends among its period's highest days.

Levels are logarithms of the load. The days to come are taken to scatter as the recent days did,
around a level that may itself move, since weather lasts.
"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Vector, vector

_LEAST_SCATTER = 0.02
_LEAST_SHIFT = 0.04  # How far the level of all the days to come may move, as a standard deviation.
_BLUR = 0.004  # Days that are this close may change places when the peaks are declared.
_LEVELS = np.linspace(-0.36, 0.48, 211)  # About the recent days' median.
_SHIFTS = np.linspace(-2.5, 2.5, 11)


def _bell(deviations: Vector) -> Vector:
    weights = np.exp(-(deviations**2) / 2)
    return vector(weights / weights.sum())


_SHIFT_WEIGHTS = _bell(_SHIFTS)
_BLUR_WEIGHTS = _bell(np.arange(-4, 5) * (_LEVELS[1] - _LEVELS[0]) / _BLUR)


class ByLevel(NamedTuple):
    levels: Vector  # Rising.
    chances: Vector  # For a day that reaches each.


class Ranks:
    def __init__(self, so_far: Vector, recent: Vector, highest: int) -> None:
        """`so_far` has the highest level on each of the period's days. `recent` has the latest."""
        self._leaders, self._highest = np.sort(so_far)[::-1][:highest], highest
        self._median = float(np.median(recent)) if len(recent) else np.nan
        # Storms and mild days widen the scatter below the median, which threatens no peak.
        above = recent[recent > self._median] - self._median
        self._scatter = max(_LEAST_SCATTER, float(np.sqrt((above**2).sum() / max(1, len(above)))))

    @property
    def to_beat(self) -> float | None:
        """The lowest of the period's peaks so far, once it has them all."""
        return float(self._leaders[-1]) if len(self._leaders) == self._highest else None

    def by_level(self, days_left: int, is_passed: bool = False) -> ByLevel:
        """`days_left` come after the day. With `is_passed`, one more day before it is higher."""
        levels = self._median + _LEVELS
        ahead = (self._leaders[:, None] > levels).sum(axis=0) + int(is_passed)
        chances = self._stays_among_the_highest(levels, ahead, days_left)
        return ByLevel(levels, np.convolve(np.pad(chances, 4, "edge"), _BLUR_WEIGHTS, "valid"))

    def peaks_to_come(self, days_left: int) -> float:
        """How many of the period's peaks are expected to fall in the days that are left."""
        if np.isnan(self._median):  # Nothing says that the days so far were unusually high.
            return min(self._highest, days_left)
        places = np.arange(len(self._leaders))
        staying = self._stays_among_the_highest(self._leaders, places, days_left).sum()
        return min(self._highest - float(staying), days_left)

    def _stays_among_the_highest(self, levels: Vector, ahead: Indices, days_left: int) -> Vector:
        """`ahead` is the number of days so far that are above each level."""
        centres = self._median + max(self._scatter, _LEAST_SHIFT) * _SHIFTS[:, None]
        # The logistic curve is close to the normal one, and has heavier tails.
        passing = days_left * (1 - np.tanh(0.85 * (levels - centres) / self._scatter)) / 2
        chance, exactly = np.zeros_like(passing), np.exp(-passing)  # Poisson's distribution.
        for count in range(self._highest):
            chance += np.where(ahead + count < self._highest, exactly, 0)
            exactly = exactly * passing / (count + 1)
        result: Vector = _SHIFT_WEIGHTS @ chance
        return result
