"""The long record of a series that no round waits for, such as a grid's load, and its forecast.

A curve has a value for each five minutes, so its size does not depend on how often readings come.
A reading with a duration covers that time. One without holds until the next reading, for an hour at
most.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.errors import Refused
from fairobd.inputs.series import Reading
from fairobd.times import DAY, HOUR, format_time

STEP = 300
STEPS_IN_A_DAY = DAY // STEP
REMEMBERED = 400 * DAY  # A year, and the weeks before it.
CLOCK_SKEW = 60  # A feed's reading that lies no further ahead than this is of the present.
_LONGEST_HOLD = HOUR // STEP
# The lines of a day's array, which has a column for each step. The store keeps them in this order.
# The age is 0 in a reading's own steps, and counts up in those that it holds for afterwards.
_VALUE, _ISSUED, _RANK, _AGE = range(4)
_EMPTY_DAY = np.tile([[np.nan], [0], [0], [np.inf]], STEPS_IN_A_DAY)

StoredCurves = Mapping[str, Mapping[int, Matrix]]  # Each curve's days, by its name.


def forecast_of(series: str) -> str:
    """The name of the curve that has a series' forecasts. No series' name has a #."""
    return f"{series}#forecast"


def as_forecast(reading: Reading) -> Reading:
    return reading._replace(issued=reading.time - 1)


class Curve:
    def __init__(self, days: Mapping[int, Matrix] | None = None) -> None:
        self.days = dict(days or {})  # By the day's start in UTC.
        self.unsaved: set[int] = set()
        self._changed_from = math.inf

    def add(self, reading: Reading) -> None:
        """It replaces what was there, unless that was issued later or its source ranks higher."""
        first = round(reading.time / STEP)
        end = max(first + 1, round((reading.time + (reading.duration or 0)) / STEP))
        new = [reading.value, reading.issued or 0, _rank(reading), 0]
        has_changed = False
        for step in range(first, end):
            held = self._at(step).tolist()
            if held != new and _replaces(reading, held):
                self._at(step)[:] = new
                has_changed = True
        if not has_changed:
            return
        end = self._end_hold(end, reading) if reading.duration else self._hold(first, reading)
        self.unsaved.update(range(_day_of(first), _day_of(end - 1) + 1, DAY))
        self._changed_from = min(self._changed_from, first * STEP)

    def take_earliest_change(self) -> float:
        """The earliest time whose value has changed since the last call."""
        earliest, self._changed_from = self._changed_from, math.inf
        return earliest

    def means(self, start: int, end: int, length: int) -> Vector:
        """The mean in each interval of this length, or NaN if readings cover less than half of it.

        No reading from `end` on plays a part.
        """
        days = [
            self.days.get(day, _EMPTY_DAY)[_VALUE] for day in range(start // DAY * DAY, end, DAY)
        ]
        first, steps = start % DAY // STEP, length // STEP
        values = np.concatenate(days)[first : first + (end - start) // STEP].reshape(-1, steps)
        means: Vector = values.sum(axis=1) / steps
        if math.isnan(means.sum()):
            counts = (values == values).sum(axis=1)
            means = np.nansum(values, axis=1) / np.where(2 * counts >= steps, counts, np.nan)
        return means

    def _hold(self, first: int, reading: Reading) -> int:
        """Give its value to the next steps, up to a later or better reading. Returns their end."""
        rank = _rank(reading)
        for age in range(1, _LONGEST_HOLD):
            step = self._at(first + age)
            if step[_AGE] < np.inf and (step[_RANK], -step[_AGE]) > (rank, -age):
                return first + age
            step[_VALUE], step[_RANK], step[_AGE] = reading.value, rank, age
        return first + _LONGEST_HOLD

    def _end_hold(self, step: int, reading: Reading) -> int:
        """Empty the steps from here on for which an earlier reading held. Returns their end."""
        while _day_of(step) in self.days and 0 < self._at(step)[_AGE] < np.inf:
            if self._at(step)[_RANK] > _rank(reading):
                break
            self._at(step)[:] = _EMPTY_DAY[:, 0]
            step += 1
        return step

    def _at(self, step: int) -> Vector:
        if (day := _day_of(step)) not in self.days:
            self.days[day] = _EMPTY_DAY.copy()
        return self.days[day][:, step % STEPS_IN_A_DAY]


def _day_of(step: int) -> int:
    return step // STEPS_IN_A_DAY * DAY


def _rank(reading: Reading) -> int:
    return 1 if reading.from_producer else -reading.place


def _replaces(reading: Reading, held: list[float]) -> bool:
    if held[_AGE] == np.inf:
        return True
    if _rank(reading) != held[_RANK]:
        return _rank(reading) > held[_RANK]
    return held[_AGE] > 0 or reading.issued is None or reading.issued >= held[_ISSUED]


class Curves:
    """Each series' measured curve, and its forecast."""

    def __init__(self, series: Iterable[str], stored: StoredCurves) -> None:
        names = (name for each in series for name in (each, forecast_of(each)))
        self.by_name = {name: Curve(stored.get(name)) for name in names}
        self.since = 0  # Older readings are refused.

    def add(self, series: str, readings: Sequence[Reading], now: float) -> None:
        """A reading that is issued, or else arrives, before its own time is a forecast."""
        for reading in readings:
            if reading.duration and reading.duration > DAY:
                raise Refused("duration: a reading of this series may cover a day at most")
            if reading.time < self.since:
                when, days = format_time(reading.time), REMEMBERED // DAY
                raise Refused(f"time {when} is more than {days} days ago")
        for reading in readings:
            present = now if reading.from_producer else now + CLOCK_SKEW
            is_forecast = (reading.issued or present) < reading.time
            self.by_name[forecast_of(series) if is_forecast else series].add(reading)

    def forget_old_days(self, start: int) -> None:
        """Keep what the round at `start` may need. The store has the rest."""
        since = remembered_from(start)
        if since > self.since:
            self.since = since
            for curve in self.by_name.values():
                for day in [day for day in curve.days if day < since]:
                    del curve.days[day]
                    curve.unsaved.discard(day)

    def take_changes(self) -> dict[tuple[str, int], Matrix]:
        """The days that have changed since the last call, by the curve's name and their start."""
        changes: dict[tuple[str, int], Matrix] = {}
        for name, curve in self.by_name.items():
            changes |= {(name, day): curve.days[day].copy() for day in curve.unsaved}
            curve.unsaved.clear()
        return changes


def remembered_from(round_start: int) -> int:
    return (round_start - REMEMBERED) // DAY * DAY
