"""Every series' readings, and the values that a round is decided on. No value is ever missing."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from operator import attrgetter

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.errors import Refused, plain
from fairobd.inputs.capacities import Capacities
from fairobd.inputs.curves import Curves, StoredCurves
from fairobd.inputs.limits import LimitReadings
from fairobd.inputs.past import History
from fairobd.inputs.series import Reading, Series
from fairobd.inputs.signals import CAPACITY, Columns, Signal, Values, entry_of
from fairobd.inputs.tariffs.fees import Fees
from fairobd.times import next_round_start, round_start

# How many stand-ins are remembered for each series. A reading for one of those rounds is late.
STAND_INS_REMEMBERED = 1000
NO_SAMPLES = (math.inf, math.inf)
_SLIP = 100
_TIME = attrgetter("time")


@dataclass(frozen=True, slots=True)
class PassedOver:
    """Consecutive rounds that got no decision. They are charged with the last allocation."""

    time: int
    rounds: int
    values: Values
    degraded: tuple[str, ...]  # The series whose value is a stand-in.


@dataclass(frozen=True, slots=True)
class Foresight:
    """What the planner expects of the rounds after the present one."""

    values: Values
    rounds_seen: int  # How many rounds of history the forecast is based on.


class Slip(Refused):
    """Refuses a value that is so large that its unit must be wrong."""


def is_sample(reading: Reading, settings: Settings) -> bool:
    """Whether the reading is a momentary sample, which may also serve for the next round.

    A reading that is dated at a round's start, or has a long duration, applies only to its own
    time.
    """
    return bool(reading.time % settings.round) and (reading.duration or 0) <= settings.inputs.grace


class Inbox:
    def __init__(self, settings: Settings, columns: Columns, curves: StoredCurves) -> None:
        self.columns, self._demand = columns, frozenset(columns.demand_series)
        self.series = {name: Series(settings.round) for name in columns.series}
        self.history = History(columns.series, settings.round)
        self.fees = Fees(settings, columns)
        self.capacities = Capacities(settings.round)
        self.limits = LimitReadings(settings.round)
        self.curves = Curves(columns.curves, curves)
        # Only the newest measurements, for display. The ledger keeps them all.
        self.measured = {name: Series(settings.round) for name in columns.measured}
        self.has_measurements = False
        self._highest: dict[Signal, float] = {}
        self._settings = settings
        self._round = settings.round
        self._window = settings.tracking_window
        self._max_age = settings.inputs.max_age
        self._stand_ins: dict[str, list[int]] = {}
        self.archived_before = 0
        self._unarchived_since = math.inf
        # Each round's means are used three times: to check for gaps, to decide and to archive.
        self._cached_means: dict[int, list[float | None]] = {}
        self._cached_until = 0

    def add(self, name: str, readings: Sequence[Reading]) -> list[Reading]:
        """Add the readings, and return those that changed anything."""
        series = self.series.get(name)
        if series is None:
            if self.columns.signal_of[name] is CAPACITY:
                return self.capacities.add(entry_of(name), readings)
            if name in self.columns.limits:
                return self.limits.add(entry_of(name), readings)
            return self._add_measurement(self.measured[name], max(readings, key=_TIME))
        news = list(filter(series.add, readings))
        for reading in news:
            if reading.time < self._unarchived_since:
                self._unarchived_since = reading.time
            if reading.time < self._cached_until:
                self._cached_means, self._cached_until = {}, 0
        return news

    def _add_measurement(self, series: Series, newest: Reading) -> list[Reading]:
        self.has_measurements = True
        if series.first_after(newest.time) or not series.add(newest):
            return []
        series.forget_before(newest.time)
        return [newest]

    def is_slip(self, name: str, reading: Reading) -> bool:
        """Whether the reading is so far above its signal's history that its unit must be wrong."""
        signal = self.columns.signal_of[name]
        if not signal.has_a_usual_size or reading.value <= _SLIP * self._highest.get(signal, 0):
            return False
        # Search the history only if the value looks too high against the cached maximum.
        highest = self._highest[signal] = self.history.highest(self.columns.places[signal])
        return reading.value > _SLIP * highest > 0

    def refuse_slip(self, name: str, reading: Reading) -> None:
        if self.is_slip(name, reading):
            highest = self._highest[self.columns.signal_of[name]]
            raise Slip(
                f"value: {plain(reading.value)} is more than {_SLIP} times the highest in the "
                f"fleet's history, {plain(highest)}; check its unit"
            )

    def last_reading(self, name: str, now: float) -> Reading | None:
        if series := self._series_of(name):
            return series.last_at_or_before(now)
        return self.capacities.standing(entry_of(name), now)

    def count(self, name: str) -> int:
        """How many of a series' readings are held."""
        if series := self._series_of(name):
            return len(series.readings)
        return self.capacities.held(entry_of(name))

    def _series_of(self, name: str) -> Series | None:
        if name in self.columns.limits:
            return self.limits.by_site.get(entry_of(name), Series(self._round))
        return self.series.get(name) or self.measured.get(name)

    def value(self, name: str, start: int, sample_window: tuple[float, float]) -> float | None:
        """The round's mean, or else a sample taken within `sample_window`."""
        series = self.series[name]
        mean = series.mean(start)
        if mean is not None:
            return mean
        last = series.last_before(start)
        if last is None or not sample_window[0] < last.time <= sample_window[1]:
            return None
        return last.value if is_sample(last, self._settings) else None

    def missing(self, start: int, sample_window: tuple[float, float]) -> list[str]:
        """The series that have no value for this round."""
        means = zip(self.series, self._means(start), strict=True)
        uncovered = [name for name, mean in means if mean is None]
        return [name for name in uncovered if self.value(name, start, sample_window) is None]

    def _means(self, start: int) -> list[float | None]:
        if start not in self._cached_means:
            self._cached_means[start] = [series.mean(start) for series in self.series.values()]
            self._cached_until = max(self._cached_until, start + self._round)
        return self._cached_means[start]

    def values(
        self, start: int, sample_window: tuple[float, float]
    ) -> tuple[Values, tuple[str, ...]]:
        """A value for every series, with its fees, and the names of those that got a stand-in."""
        array, degraded = self._means_or_stand_ins(start, sample_window)
        if self.fees:
            array += self.fees.of_round(start)
        return Values(self.columns, array), degraded

    def _means_or_stand_ins(
        self, start: int, sample_window: tuple[float, float]
    ) -> tuple[Vector, tuple[str, ...]]:
        values = self._means(start)
        if None not in values:
            return vector(values), ()
        found = {name: self.value(name, start, sample_window) for name in self.series}
        degraded = tuple(name for name, value in found.items() if value is None)
        signal_of = self.columns.signal_of
        highest: dict[Signal, float] = {}
        for column, (name, value) in enumerate(found.items()):
            if value is None:
                value = found[name] = self._stand_in(name, column, start)
            if value is not None:
                highest[signal_of[name]] = max(value, highest.get(signal_of[name], value))
        # A series that has never had a reading gets its signal's highest value, so that its site
        # does not look cheap. If no series of the signal has a value, they all get 0.
        filled = [highest.get(signal_of[n], 0.0) if v is None else v for n, v in found.items()]
        return vector(filled), degraded

    def _stand_in(self, name: str, column: int, start: int) -> float | None:
        series = self.series[name]
        last = series.last_held(start)
        if last is None:
            return None
        if start - series.end_of(last) < self._max_age:
            return last.value
        estimate = self.history.estimate(column, start)
        return last.value if estimate is None else estimate

    def passed_over(self, first: int, end: int) -> tuple[PassedOver, ...]:
        """The rounds from `first` up to `end`. Downtime can be long, so equal rounds form runs."""
        if first >= end:
            return ()
        changes = self.fees.changes(first, end)
        for series in self.series.values():
            for reading in series.overlapping(first, end):
                changes += [reading.time, series.end_of(reading)]
        edges = {first, end}
        for time in changes:
            edges |= {round_start(time, self._round), next_round_start(time, self._round)}
        return tuple(
            PassedOver(start, (stop - start) // self._round, *self.values(start, NO_SAMPLES))
            for start, stop in pairwise(sorted(edge for edge in edges if first <= edge <= end))
        )

    def next_round_with_data(self, start: int) -> int | None:
        if any(series.mean(start) is not None for series in self.series.values()):
            return start
        firsts = filter(None, (series.first_at_or_after(start) for series in self.series.values()))
        return min((round_start(reading.time, self._round) for reading in firsts), default=None)

    def archive_before(self, start: int) -> None:
        """Move the rounds that are over into the history, and drop their readings."""
        oldest = max(self._unarchived_since, start - self.history.rounds * self._round)
        for past in range(round_start(min(oldest, start), self._round), start, self._round):
            means = self._means(past)
            # After late readings, this loop can cover thousands of rounds.
            del self._cached_means[past]
            if means.count(None) == len(means):
                continue
            # A repeated sample must not replace a round's mean. A reading dated at the round's
            # start is a correction, and does replace it.
            is_correction: list[bool] | bool = False
            if self.history.has(past):
                is_correction = [series.has_reading_at(past) for series in self.series.values()]
            self.history.fill(past, [math.nan if m is None else m for m in means], is_correction)
        for name, series in self.series.items():
            series.forget_before(start - self._window if name in self._demand else start)
        self.capacities.forget_before(start)
        self.limits.forget_before(start)
        self.curves.forget_old_days(start)
        self._cached_means = {t: means for t, means in self._cached_means.items() if t >= start}
        self._unarchived_since = self.archived_before = start

    @property
    def is_archived(self) -> bool:
        """Whether every reading from before `archived_before` has reached the history."""
        return self._unarchived_since == self.archived_before

    def note_stand_ins(self, start: int, names: Iterable[str]) -> None:
        for name in names:
            rounds = self._stand_ins.setdefault(name, [])
            rounds.append(start)
            del rounds[:-STAND_INS_REMEMBERED]

    def is_late(self, name: str, readings: Iterable[Reading]) -> bool:
        rounds = self._stand_ins.get(name, ())
        for reading in readings if rounds else ():
            index = bisect_left(rounds, round_start(reading.time, self._round))
            if index < len(rounds) and rounds[index] < self.series[name].end_of(reading):
                return True
        return False
