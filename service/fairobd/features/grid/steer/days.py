"""What the days before today say of a grid's peaks. It is worked out once a day."""

from datetime import date, timedelta

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.steer.outlook import Usual
from fairobd.features.grid.steer.paths import DAYS
from fairobd.features.grid.steer.ranks import Ranks
from fairobd.features.grid.wild import is_wild, logs_of, usual_level
from fairobd.inputs.curves import Curve
from fairobd.times import HOUR

_RECENT_DAYS = 14
_ENOUGH_HOURS = 18  # For a day to show its shape.
_LONGEST_GAP_FILLED = 3  # Hours.
# With no history, a day is taken to peak from noon to nine. That counts as much as two known days.
AFTERNOON = vector([12 <= hour < 21 for hour in range(24)]) / 9
_WEIGHT_OF_THE_AFTERNOON = 2


class EarlierDays:
    def __init__(self, rule: GridPeak, curve: Curve, today: date) -> None:
        self.today, self._rule = today, rule
        # Today's start, tomorrow's, and the end of tomorrow.
        self.midnights = [rule.midnight(today + timedelta(days)) for days in range(3)]
        self.may_peak = rule.counts(today) or rule.counts(today + timedelta(1))
        self.is_season_near = any((today + timedelta(x)).month in rule.months for x in (0, DAYS))
        period = rule.period_of(today)
        first = min(today - timedelta(DAYS + 3), period.first if period else today)
        hours = (self.midnights[0] - rule.midnight(first)) // HOUR
        self._start = self.midnights[0] - hours * HOUR
        logs = logs_of(curve.means(self._start, self.midnights[0], HOUR))
        self.usual_level = usual_level(logs)
        logs[is_wild(logs, self.usual_level)] = np.nan
        self.levels = _without_short_gaps(logs)  # For each hour until today.

        self._highest: dict[date, float] = {}
        self._peak_hours: dict[date, int] = {}  # For the days that show their shape.
        for day in (first + timedelta(days) for days in range((today - first).days)):
            self._note(day, logs)
        self.ranks = self._ranks_on(today)
        self.usual = self._usual()
        self.by_level = [self._by_level(today + timedelta(days)) for days in range(2)]

    def _note(self, day: date, logs: Vector) -> None:
        start, end = (self._rule.midnight(each) for each in (day, day + timedelta(1)))
        own = logs[max(0, (start - self._start) // HOUR) : (end - self._start) // HOUR]
        if known := np.count_nonzero(own == own):
            hour = int(np.fmax(own, -np.inf).argmax())
            self._highest[day] = own[hour]
            if known >= _ENOUGH_HOURS:
                self._peak_hours[day] = self._rule.local(start + hour * HOUR).hour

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

    def _by_level(self, day: date) -> tuple[Vector, Vector] | None:
        """None if no peak can fall on the day, or nothing is known."""
        period = self._rule.period_of(day)
        if not (period and self._rule.counts(day) and self._peak_hours):
            return None
        ranks = self.ranks if day == self.today else self._ranks_on(day)
        return ranks.by_level(len(self._rule.counted_days(day, period.end)) - 1)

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
