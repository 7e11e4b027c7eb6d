"""The long record of a series that no round waits for, such as a grid's load, and its forecast.

A curve has a value for each five minutes, so its size does not depend on how often readings come.
A reading with a duration covers that time. One without holds until the next reading, if that comes
within an hour, and otherwise for as long as the reading before it did.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.errors import Refused
from fairobd.inputs.series import Reading
from fairobd.times import DAY, HOUR, format_time

STEP = 300
STEPS_IN_A_DAY = DAY // STEP
REMEMBERED = 400 * DAY  # A year, and the weeks before it.
_LONGEST_HOLD = HOUR // STEP
# The lines of a day's array, which has a column for each step. The store keeps them in this order.
_VALUE, _ISSUED, _FROM_PRODUCER, _HOLDS = range(4)
_EMPTY_DAY = np.tile([[np.nan], [0], [0], [0]], STEPS_IN_A_DAY)

StoredCurves = Mapping[str, Mapping[int, Matrix]]  # Each curve's days, by its name.


def forecast_of(series: str) -> str:
    """The name of the curve that has a series' forecasts. No series' name has a #."""
    return f"{series}#forecast"


class Curve:
    def __init__(self, days: Mapping[int, Matrix] | None = None) -> None:
        self.days = dict(days or {})  # By the day's start in UTC.
        self.unsaved: set[int] = set()
        self._changed_from = math.inf

    def add(self, reading: Reading) -> None:
        """It replaces what was there, unless that was issued later or a producer sent it."""
        first = round(reading.time / STEP)
        end = max(first + 1, round((reading.time + (reading.duration or 0)) / STEP))
        new = [reading.value, reading.issued or 0, reading.from_producer, not reading.duration]
        for step in range(first, end):
            day, column = step // STEPS_IN_A_DAY * DAY, step % STEPS_IN_A_DAY
            if day not in self.days:
                self.days[day] = _EMPTY_DAY.copy()
            held = self.days[day][:, column].tolist()
            if held != new and _replaces(reading, held):
                self.days[day][:, column] = new
                self.unsaved.add(day)
                self._changed_from = min(self._changed_from, step * STEP)

    def take_earliest_change(self) -> float:
        """The earliest time whose value has changed since the last call."""
        earliest, self._changed_from = self._changed_from, math.inf
        return earliest

    def means(self, start: int, end: int, length: int) -> Vector:
        """The mean in each interval of this length, or NaN if readings cover less than half of it.

        No reading from `end` on plays a part.
        """
        values = self._steps(start, end).reshape(-1, length // STEP)
        is_known = values == values
        counts, sums = is_known.sum(axis=1), values.sum(axis=1, where=is_known)
        means: Vector = sums / np.where(2 * counts >= values.shape[1], counts, np.nan)
        return means

    def _steps(self, start: int, end: int) -> Vector:
        since = start - 2 * HOUR  # A reading may hold from before, as long as the one before it.
        days = range(since // DAY * DAY, end, DAY)
        offset = since % DAY // STEP
        joined = np.concatenate([self.days.get(day, _EMPTY_DAY) for day in days], axis=1)
        values, _, _, holds = joined[:, offset : offset + (end - since) // STEP]
        (known,) = np.nonzero(values == values)
        if not len(known):
            return vector(values[(start - since) // STEP :])
        gaps = np.empty(len(known) + 1)
        gaps[0], gaps[1:-1], gaps[-1] = np.inf, known[1:] - known[:-1], np.inf
        lengths = np.where(gaps[1:] <= _LONGEST_HOLD, gaps[1:], gaps[:-1])
        ends = known + 1 + holds[known] * (np.minimum(lengths, _LONGEST_HOLD) - 1)
        steps = np.arange((start - since) // STEP, len(values))
        latest = known.searchsorted(steps, "right") - 1
        return np.where((latest >= 0) & (steps < ends[latest]), values[known[latest]], np.nan)


def _replaces(reading: Reading, held: list[float]) -> bool:
    if reading.from_producer != held[_FROM_PRODUCER]:
        return reading.from_producer
    return reading.issued is None or reading.issued >= held[_ISSUED]


class Curves:
    """Each series' measured curve, and its forecast."""

    def __init__(self, series: Iterable[str], stored: StoredCurves) -> None:
        names = (name for each in series for name in (each, forecast_of(each)))
        self.by_name = {name: Curve(stored.get(name)) for name in names}
        self._remembered_from = 0

    def add(self, series: str, readings: Sequence[Reading], now: float) -> None:
        """A reading that is issued, or else arrives, before its own time is a forecast."""
        for reading in readings:
            if reading.duration and reading.duration > DAY:
                raise Refused("duration: a reading of this series may cover a day at most")
            if reading.time < self._remembered_from:
                when, days = format_time(reading.time), REMEMBERED // DAY
                raise Refused(f"time {when} is more than {days} days ago")
        for reading in readings:
            is_forecast = min(now, reading.issued or now) < reading.time
            self.by_name[forecast_of(series) if is_forecast else series].add(reading)

    def forget_old_days(self, start: int) -> None:
        """Keep what the round at `start` may need. The store has the rest."""
        since = remembered_from(start)
        if since > self._remembered_from:
            self._remembered_from = since
            for curve in self.by_name.values():
                old = (day for day in curve.days if day < since and day not in curve.unsaved)
                for day in list(old):
                    del curve.days[day]

    def take_changes(self) -> dict[tuple[str, int], Matrix]:
        """The days that have changed since the last call, by the curve's name and their start."""
        changes: dict[tuple[str, int], Matrix] = {}
        for name, curve in self.by_name.items():
            changes |= {(name, day): curve.days[day].copy() for day in curve.unsaved}
            curve.unsaved.clear()
        return changes


def remembered_from(round_start: int) -> int:
    return (round_start - REMEMBERED) // DAY * DAY
