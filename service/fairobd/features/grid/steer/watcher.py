"""Works out the chance of a peak in each hour of today and tomorrow, from the hours before."""

import math
from itertools import pairwise

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.errors import plain
from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.steer.days import EarlierDays
from fairobd.features.grid.steer.outlook import Outlook
from fairobd.features.grid.steer.paths import around_forecast, paths_from, tops_the_day
from fairobd.features.grid.wild import is_wild, logs_of
from fairobd.inputs.curves import Curve, Curves, forecast_of
from fairobd.times import HOUR, readable_time

_LATE, _DEAD = 4, 24  # Hours since the latest reading ended.
_ENOUGH_DAYS = 7
_CONTEXT = 4  # Hours of yesterday, by which today's first are judged.
_TRUST_IN_A_FORECAST = 0.8
_LARGEST_MISS = 0.15  # A forecast that is further from the expected load is of something else.
_NOON = 12 * HOUR
_DIGITS = 4


class GridWatcher:
    """Its answer depends only on the curves and the time. What it keeps only saves work."""

    def __init__(self, rule: GridPeak, round_length: int = HOUR) -> None:
        self._rule, self._round_length = rule, round_length
        self._days: EarlierDays | None = None

    def outlook(self, start: int, curves: Curves) -> Outlook:
        rule, curve = self._rule, curves.by_name[self._rule.series]
        today, changed_from = rule.local(start).date(), curve.take_earliest_change()
        days = self._days
        if days is None or days.today != today or changed_from < days.midnights[0]:
            days = self._days = EarlierDays(rule, curve, today)
        hour = _Hour(days, curve, start, start + self._round_length)
        chances = hour.chances(curves.by_name[forecast_of(rule.series)])
        to_beat = days.ranks.to_beat
        return Outlook(
            hour.since,
            chances.round(_DIGITS).tolist(),
            days.usual,
            load_mw=None if not hour.is_alive else round(math.exp(hour.levels[hour.latest]), 3),
            to_beat_mw=None if to_beat is None else round(math.exp(to_beat), 3),
            trouble=hour.trouble if days.is_season_near else None,
        )


class _Hour:
    """The grid's hour in which a round begins. It sees no reading from that hour on."""

    def __init__(self, days: EarlierDays, curve: Curve, start: int, end: int) -> None:
        self._days, midnight = days, days.midnights[0]
        self.since = start - (start - midnight) % HOUR
        needs_tomorrow = self.since >= midnight + _NOON or end > days.midnights[1]
        self._midnights = days.midnights[: 3 if needs_tomorrow else 2]
        self.trouble: str | None = None
        first = midnight - _CONTEXT * HOUR
        logs = logs_of(curve.means(first, self.since, HOUR))
        (wild,) = is_wild(logs, days.usual_level).nonzero()
        if len(wild):
            load, when = (
                plain(round(math.exp(logs[wild[-1]]), 3)),
                readable_time(first + wild[-1] * HOUR),
            )
            self.trouble = f"its load of {load} MW at {when} cannot be true, and is left out"
            logs[wild] = np.nan
        self.levels = np.concatenate([days.levels[:-_CONTEXT], logs])  # For each hour until now.
        (known,) = (self.levels == self.levels).nonzero()
        self.latest = int(known[-1]) if len(known) else -1
        self._is_stuck = self._skip_repeats()
        self.age = len(self.levels) - 1 - self.latest
        self.is_alive = self.latest >= 0 and self.age <= _DEAD

    def chances(self, forecast: Curve) -> Vector:
        """For each hour from this one to the end of today, or of tomorrow."""
        hours = (self._midnights[-1] - self.since) // HOUR
        chances, trust = np.zeros(hours), 0.0
        if self.age > _LATE:
            self.trouble = self._about_the_feed()
        if not any(self._days.counts[: len(self._midnights) - 1]):
            return chances
        if self.is_alive:
            paths = paths_from(self.levels, self.latest, self.age + hours)
            is_in_doubt = self.trouble is not None  # The paths begin at an old or a wrong level.
            chances, trust = self._on_paths(paths, forecast)
            trust = 0.0 if is_in_doubt else trust
        if trust < 1:
            self.trouble = self.trouble or "less than a week of its load is known"
            chances = np.maximum(chances, (1 - trust) * self._usual(hours))
        return chances

    def _skip_repeats(self) -> bool:
        """If the latest reading has repeated for hours, go back to its first, and say so."""
        levels, latest = self.levels, self.latest
        if latest <= _LATE or not (levels[latest - _LATE - 1 : latest] == levels[latest]).all():
            return False
        steps = np.abs(np.diff(levels[: latest + 1]))
        if (steps > 0).sum() <= (steps == 0).sum():  # This load is usually flat.
            return False
        self.latest = int(np.flatnonzero(steps)[-1]) + 1
        return True

    def _on_paths(self, paths: Matrix, forecast: Curve) -> tuple[Vector, float]:
        """The chances, and how far they can be trusted, from 0 to 1."""
        days, first = self._days, self.since - self.age * HOUR
        published = np.full(paths.shape[1] + 1, np.nan)  # From the latest hour on.
        if forecast.days:
            published = logs_of(forecast.means(first - HOUR, first + paths.shape[1] * HOUR, HOUR))
        chances, trust = np.zeros(paths.shape[1]), 1.0
        for day, (start, end) in enumerate(pairwise(self._midnights)):
            if not days.counts[day]:
                continue
            own = slice(max(0, (start - first) // HOUR), (end - first) // HOUR)
            whole = paths[:, : own.stop]
            whole = whole[~np.isnan(whole.sum(axis=1))]
            if not (len(whole) and days.by_level[day]):
                trust = 0.0
                continue
            trust = min(trust, len(whole) / _ENOUGH_DAYS)
            chances[own] = self._on_day(day, whole, own)
            if (moved := self._moved_to(published[: own.stop + 1], whole, own)) is not None:
                on_forecast = self._on_day(day, moved, own)
                chances[own] += _TRUST_IN_A_FORECAST * (on_forecast - chances[own])
        return chances[self.age :], trust

    def _on_day(self, day: int, paths: Matrix, own: slice) -> Vector:
        """The chances today (0) or tomorrow (1). `own` has that day's hours of the paths."""
        so_far = np.fmax.reduce(self.levels[len(self._days.levels) :], initial=-np.inf)
        highest_today = paths[:, : own.start].max(axis=1, initial=so_far)
        tops = tops_the_day(paths[:, own], -np.inf if day else so_far)
        is_a_peak = self._days.chances_of(day, paths[:, own], highest_today)
        return vector((tops * is_a_peak).sum(axis=0) / len(paths))

    def _moved_to(self, published: Vector, paths: Matrix, own: slice) -> Matrix | None:
        """The paths around the forecast, or None if it says nothing credible of these hours."""
        forecast = published[1:]
        if np.isnan(forecast[own]).all():
            return None
        expected = np.append(self.levels[self.latest], paths.mean(axis=0))
        misses = (expected - published)[published == published]
        if abs(misses[0]) > _LARGEST_MISS or np.nanmax(np.abs(misses)) > 3 * _LARGEST_MISS:
            self.trouble = self.trouble or "its forecast is far from its load, and is left out"
            return None
        return around_forecast(paths, forecast, float(np.nan_to_num(expected[0] - published[0])))

    def _usual(self, hours: int) -> Vector:
        passed = (self.since - self._midnights[0]) // HOUR
        return self._days.usual_chances[passed : passed + hours]

    def _about_the_feed(self) -> str:
        if self.latest < 0:
            return "no reading of its load has come"
        what = "its load has not changed" if self._is_stuck else "no reading of its load has come"
        return f"{what} since {readable_time(self.since - self.age * HOUR)}"
