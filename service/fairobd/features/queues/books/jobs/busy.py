"""The units in use over time, as a sum of stretches that may be added and taken away again."""

import math
from collections.abc import Iterable

import numpy as np

from fairobd.core.arrays import Vector, vector

_ROUNDING = 1e-9


class Busy:
    def __init__(self, known_since: float) -> None:
        self._known_since = known_since
        # The times at which the units change, by how much, and the units from then on.
        self._times, self._steps, self._levels = vector([-1]), vector([0]), vector([0])
        self._added: list[tuple[float, float, float]] = []
        self._changed_since = math.inf

    def add(self, stretches: Iterable[tuple[float, float]], units: float) -> None:
        """A stretch's end may be infinite. Negative units take it away."""
        for start, end in stretches:
            self._added.append((start, end, units))

    def add_each(self, starts: Vector, ends: Vector, units: Vector) -> None:
        times = np.maximum(np.concatenate([starts, ends]), self._known_since)
        times, steps = _summed(times, np.concatenate([units, -units]))
        if not len(times):
            return
        self._changed_since = min(self._changed_since, float(times[0]))
        kept = np.searchsorted(self._times, times[0])
        times, steps = _summed(
            np.concatenate([self._times[kept:], times]), np.concatenate([self._steps[kept:], steps])
        )
        self._times = np.concatenate([self._times[:kept], times])
        self._steps = np.concatenate([self._steps[:kept], steps])
        self._levels = np.maximum(np.cumsum(self._steps), 0)

    def take_change(self) -> float:
        """The time from which the units have changed since the last call, or infinity."""
        self._merge()
        since, self._changed_since = self._changed_since, math.inf
        return since

    def changes_within(self, start: float, end: float) -> Vector:
        self._merge()
        return self._times[slice(*np.searchsorted(self._times, [start, end]))]

    def at(self, time: float) -> float:
        self._merge()
        return float(self._levels[np.searchsorted(self._times, time, "right") - 1])

    def means(self, starts: Vector, ends: Vector) -> Vector:
        self._merge()
        since, until = starts.min(), ends.max()
        first, last = np.searchsorted(self._times, [since, until], "right")
        times = np.concatenate([[since], self._times[first:last], [until]])
        used = np.append(0, np.cumsum(self._levels[first - 1 : last] * np.diff(times)))
        in_each = np.interp(ends, times, used) - np.interp(starts, times, used)
        return vector(in_each / (ends - starts))

    def forget_before(self, time: float) -> None:
        self._merge()
        self._known_since = time
        last = np.searchsorted(self._times, time, "right") - 1
        self._times = np.append(-1, self._times[last + 1 :])
        self._steps = np.append(self._levels[last].round(9), self._steps[last + 1 :])
        self._levels = np.maximum(np.cumsum(self._steps), 0)

    def _merge(self) -> None:
        if self._added:
            added, self._added = vector(self._added), []
            self.add_each(*added.T)


def _summed(times: Vector, steps: Vector) -> tuple[Vector, Vector]:
    """One step for each time, without those that cancel out or never come."""
    times, places = np.unique(times, return_inverse=True)
    sums = vector(np.bincount(places, steps))
    matters = (np.abs(sums) > _ROUNDING) & (times < math.inf)
    return times[matters], sums[matters]
