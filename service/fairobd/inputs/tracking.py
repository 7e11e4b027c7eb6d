"""The level of demand to provision for within a round: its highest over a short window.

That follows a rise at once and a fall only once it has lasted, and forgets a wild sample as soon
as the window has passed.
"""

import math
from operator import attrgetter

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.inputs.clocks import SKEW
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.series import Reading, Series
from fairobd.inputs.signals import Values
from fairobd.times import round_start

# A sample from the round before still says something about this one, for so many windows.
_OLDEST_SAMPLE = 3
_VALUE = attrgetter("value")


class Tracker:
    def __init__(self, settings: Settings, inbox: Inbox) -> None:
        self._window, self._round = settings.tracking_window, settings.round
        self._series = {n: inbox.series[n] for n in inbox.columns.demand_series if settings.tracks}
        # Half the headroom is left to carry the load while the new servers start.
        rise = settings.tracking.rise
        self._rise = settings.inputs.headroom / 2 if rise is None else rise
        self._fall = settings.tracking.fall

    def peaks(self, now: float) -> dict[str, float]:
        """For each series of the demand that has samples."""
        found = ((name, self._in_window(series, now)) for name, series in self._series.items())
        return {name: max(map(_VALUE, samples)) for name, samples in found if samples}

    def opening(self, values: Values, now: float) -> Values:
        """A round opens on its own value or on the recent peak, whichever is higher."""
        if not self._series:
            return values
        return values.with_demand(np.maximum(*self._levels_and_peaks(values, now)))

    def revised(self, values: Values, now: float, has_begun: bool) -> Vector | None:
        """The demand to revise for, once it has moved far enough."""
        if not self._series:
            return None
        levels, peaks = self._levels_and_peaks(values, now)
        if not has_begun:  # A level for a later round may rest on a forecast, so it stays.
            peaks = np.maximum(peaks, levels)
        moved = (peaks > levels * (1 + self._rise)) | (peaks < levels * (1 - self._fall))
        return peaks if moved.any() else None

    def next_change(self, now: float) -> float:
        """When a sample next leaves the window."""
        following = (series.first_after(now - self._window) for series in self._series.values())
        return min((each.time + self._window for each in following if each), default=math.inf)

    def _levels_and_peaks(self, values: Values, now: float) -> tuple[Vector, Vector]:
        levels, peaks = values.of(values.columns.demand), self.peaks(now)
        pairs = zip(values.columns.demand_series, levels, strict=True)
        return levels, vector([peaks.get(name, level) for name, level in pairs])

    def _in_window(self, series: Series, now: float) -> list[Reading]:
        """Those taken in the window, and the one that still held as it opened."""
        opens, start = now - self._window, round_start(now, self._round)
        samples = series.between(opens, min(now + SKEW, math.nextafter(start + self._round, 0)))
        if held := series.last_at_or_before(opens):
            is_recent = held.time % self._round and now - held.time < _OLDEST_SAMPLE * self._window
            if held.time >= start or (is_recent and not samples):
                samples.append(held)
        return series.prevailing(samples)
