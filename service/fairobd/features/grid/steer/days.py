"""What the days before today say of a grid's peaks. It is worked out once a day."""

from datetime import date, timedelta
from functools import cached_property

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.steer.paths import DAYS
from fairobd.features.grid.steer.ranks import ByLevel, Ranks
from fairobd.features.grid.steer.usual import AFTERNOON, Usual, days_and_hours
from fairobd.features.grid.wild import is_inflated, is_wild, logs_of, usual_level
from fairobd.inputs.curves import Curve
from fairobd.times import HOUR

_RECENT_DAYS = 14
_ENOUGH_HOURS = 18  # For a day to show its shape.
_LONGEST_GAP_FILLED = 3  # Hours.
_WEIGHT_OF_THE_AFTERNOON = 2  # In known days.


class EarlierDays:
    def __init__(self, rule: GridPeak, curve: Curve, today: date) -> None:
        self.today, self._rule = today, rule
        # Today's start, tomorrow's, and the end of tomorrow.
        self.midnights = [rule.midnight(today + timedelta(days)) for days in range(3)]
        self.counts = [rule.counts(today + timedelta(days)) for days in range(2)]
        self.is_season_near = any((today + timedelta(x)).month in rule.months for x in (0, DAYS))
        period = rule.period_of(today)
        first = min(today - timedelta(DAYS + 3), period.first if period else today)
        hours = (self.midnights[0] - rule.midnight(first)) // HOUR
        self._start = self.midnights[0] - hours * HOUR
        logs = logs_of(curve.means(self._start, self.midnights[0], HOUR))
        self.usual_level = usual_level(logs)
        wild = is_wild(logs, self.usual_level)
        logs[wild | is_inflated(logs, wild, 24)] = np.nan
        self.levels = _without_short_gaps(logs)  # For each hour until today.

        days = [first + timedelta(number) for number in range((today - first).days)]
        self._highest, self._peak_hours = self._daily_peaks(days, self.levels)
        self.ranks = self._ranks_on(today)
        self.usual = self._usual()
        self.by_level = [self._by_level(today + timedelta(days)) for days in range(2)]

    def chances_of(self, day: int, paths: Matrix, highest_today: Vector) -> Matrix:
        """The chance that today (0) or tomorrow (1) has a peak, if it reaches these levels."""
        by_level = self.by_level[day]
        assert by_level
        chances: Matrix = np.interp(paths, *by_level)
        if day and self._below_today:
            is_below = paths < highest_today[:, None]
            return np.where(is_below, np.interp(paths, *self._below_today), chances)
        return chances

    @cached_property
    def _below_today(self) -> ByLevel | None:
        """Tomorrow's chances if today is higher, or None if the two days do not compete."""
        rule, tomorrow = self._rule, self.today + timedelta(1)
        is_rival = self.counts[0] and rule.period_of(self.today) == rule.period_of(tomorrow)
        return self._by_level(tomorrow, is_passed=True) if is_rival else None

    @cached_property
    def usual_chances(self) -> Vector:
        """For each hour of today and tomorrow, whatever the weather."""
        starts = np.arange(float(self.midnights[0]), self.midnights[-1], HOUR)
        return self.usual.chances(self._rule, starts)

    def _daily_peaks(
        self, days: list[date], logs: Vector
    ) -> tuple[dict[date, float], dict[date, int]]:
        """Each day's highest level, and its local hour for the days that show their shape."""
        starts = self._start + HOUR * np.arange(float(len(logs)))
        local_days, hours = days_and_hours(self._rule, starts)
        by_day = np.full((len(days), 24), -np.inf)
        np.fmax.at(by_day, (local_days - local_days[0], hours), logs)
        counts = (by_day > -np.inf).sum(axis=1).tolist()
        levels = zip(days, by_day.max(axis=1).tolist(), counts, strict=True)
        peak_hours = zip(days, by_day.argmax(axis=1).tolist(), counts, strict=True)
        return (
            {day: level for day, level, count in levels if count},
            {day: hour for day, hour, count in peak_hours if count >= _ENOUGH_HOURS},
        )

    def _ranks_on(self, day: date) -> Ranks:
        rule, period = self._rule, self._rule.period_of(day)
        so_far = rule.counted_days(period.first, day) if period else []
        alike = [each for each in self._peak_hours if each.weekday() in rule.days]
        recent = (alike or list(self._peak_hours))[-_RECENT_DAYS:]
        return Ranks(
            vector([self._highest[each] for each in so_far if each in self._highest]),
            vector([self._highest[each] for each in recent]),
            rule.highest,
        )

    def _by_level(self, day: date, is_passed: bool = False) -> ByLevel | None:
        """None if no peak can fall on the day, or nothing is known."""
        period = self._rule.period_of(day)
        if not (period and self._rule.counts(day) and self._peak_hours):
            return None
        ranks = self.ranks if period.first <= self.today else self._ranks_on(day)
        return ranks.by_level(len(self._rule.counted_days(day, period.end)) - 1, is_passed)

    def _usual(self) -> Usual:
        counts = np.bincount(list(self._peak_hours.values())[-DAYS:], minlength=24)
        hours = (2 * counts + np.roll(counts, 1) + np.roll(counts, -1)) / 4
        hours = hours + _WEIGHT_OF_THE_AFTERNOON * AFTERNOON
        shares = np.round(hours / hours.sum(), 3).tolist()
        if not (period := self._rule.period_of(self.today)):
            return Usual(shares, 0.0, 0)
        days_left = len(self._rule.counted_days(self.today, period.end))
        a_day = self.ranks.peaks_to_come(days_left) / max(1, days_left)
        return Usual(shares, round(a_day, 5), self._rule.midnight(period.end))


def _without_short_gaps(logs: Vector) -> Vector:
    hours, (known,) = np.arange(len(logs)), np.nonzero(logs == logs)
    if not len(known):
        return logs
    gaps = np.diff(known, prepend=-np.inf, append=np.inf)[known.searchsorted(hours)] - 1
    return np.where(gaps <= _LONGEST_GAP_FILLED, np.interp(hours, known, logs[known]), logs)
