"""Turns meter readings into corrections of past rounds, each counted exactly once.

A round is closed when the next is decided, and whatever readings cover it by then are counted. If
later ones change it, what had been counted is noted first, and the next decision takes the
difference. So repeats, corrections and the order of arrival need no cases of their own.

Memory reaches back to `held_from`. Before an older reading is added, the store must `recall` the
rounds and readings from there on.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import takewhile
from types import MappingProxyType
from typing import NamedTuple

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.inputs.inbox import Correction, PassedOver
from fairobd.inputs.series import Reading, Series
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.model import Model
from fairobd.times import DAY, HOUR, round_start

_LATEST, _MOST_ROUNDS_LATE = 90 * DAY, 30_000

# By round and site: the MWh that had been counted, and the hours that they cover.
Counted = Mapping[tuple[int, str], tuple[float, float]]


class Booked(NamedTuple):
    """Rounds as they were charged. There are several where they were passed over."""

    start: int
    end: int
    model: Model
    values: Values
    allocation: Vector  # The mean over time.

    def rounds(self, first: float, last: float) -> range:
        length = self.model.settings.round
        skipped = max(0, int(first - self.start) // length)
        return range(self.start + skipped * length, min(self.end, math.ceil(last)), length)


class Recalled(NamedTuple):
    since: float
    booked: Sequence[Booked] = ()
    readings: Sequence[tuple[str, Reading]] = ()  # By site: all that end after `since`.
    counted: Counted = MappingProxyType({})


def latest_accepted(round_length: int) -> int:
    """How many seconds late a reading may come."""
    return min(_LATEST, _MOST_ROUNDS_LATE * round_length)


class Meters:
    def __init__(self, settings: Settings, recalled: Recalled) -> None:
        self.series: dict[str, Series] = defaultdict(lambda: Series(settings.round))
        self.held_from = math.inf
        self._settings = settings
        self._booked: list[Booked] = []  # The closed rounds, in order.
        self._counted = dict(recalled.counted)
        self._unsaved: dict[tuple[int, str], tuple[float, float]] = {}
        self._oldest_wanted = recalled.since
        self._has_closed = False
        self.recall(recalled)

    def recall(self, recalled: Recalled) -> None:
        held = self._booked[0].start if self._booked else math.inf
        self._booked[:0] = [each for each in recalled.booked if each.start < held]
        for site, reading in recalled.readings:
            if site in self._settings.site_index:
                self.series[site].add(reading)
        self.held_from = min(self.held_from, recalled.since)

    def add(self, site: str, readings: Iterable[Reading]) -> list[Reading]:
        """Those that changed anything."""
        series, news = self.series[site], []
        for reading in readings:
            self._oldest_wanted = min(self._oldest_wanted, self.needed_for(reading))
            same = series.at(reading.time)
            replaced = same if same and same.time == reading.time else reading
            if replaced is not reading and replaced == reading:
                continue
            end = max(series.end_of(reading), series.end_of(replaced))
            for booked in self._overlapping(reading.time, end):
                for start in booked.rounds(reading.time, end):
                    if (start, site) not in self._counted:
                        counted = self._metered(booked, start, site)
                        self._counted[start, site] = self._unsaved[start, site] = counted
            if series.add(reading):
                news.append(reading)
        return news

    def needed_for(self, reading: Reading) -> int:
        return round_start(reading.time, self._settings.round)

    def close(self, rounds: Sequence[Booked]) -> tuple[Correction, ...]:
        """All that has changed since the last call, and what is known of these rounds."""
        found = [
            self._correction(booked, start, site, *counted)
            for (start, site), counted in sorted(self._counted.items())
            for booked in self._overlapping(start, start + 1)
        ]
        for booked in rounds:
            for site, series in sorted(self.series.items()):
                if readings := series.overlapping(booked.start, booked.end):
                    starts = booked.rounds(readings[0].time, max(map(series.end_of, readings)))
                    found += [self._correction(booked, start, site, 0, 0) for start in starts]
        self._booked += rounds
        self._counted, self._unsaved, self._has_closed = {}, {}, True
        return tuple(filter(None, found))

    def take_unsaved(self) -> Counted:
        unsaved, self._unsaved = self._unsaved, {}
        return unsaved

    def let_go(self) -> None:
        """Once a round, after a commit. A meter that lags steadily needs no further recall."""
        if not (self._has_closed and self._booked):
            return
        self.held_from = max(self.held_from, min(self._oldest_wanted, self._booked[-1].start))
        self._booked = list(self._overlapping(self.held_from, math.inf))
        for series in self.series.values():
            series.forget_before(self.held_from)
        self._oldest_wanted, self._has_closed = math.inf, False

    def _overlapping(self, start: float, end: float) -> Iterator[Booked]:
        first = bisect_right(self._booked, start, key=lambda booked: booked.end)
        following = map(self._booked.__getitem__, range(first, len(self._booked)))
        return takewhile(lambda booked: booked.start < end, following)

    def _metered(self, booked: Booked, start: int, site: str) -> tuple[float, float]:
        stretches = self.series[site].stretches(start, start + booked.model.settings.round)
        weighted = sum(each.seconds * each.value for each in stretches)
        seconds = sum(each.seconds for each in stretches)
        return weighted / HOUR, seconds / HOUR

    def _correction(
        self, booked: Booked, start: int, site: str, counted_energy: float, counted_hours: float
    ) -> Correction | None:
        model, index = booked.model, booked.model.settings.site_index.get(site)
        if index is None or site not in self._settings.site_index:
            return None
        energy, hours = self._metered(booked, start, site)
        energy, hours = energy - counted_energy, hours - counted_hours
        if not (energy or hours):
            return None
        drawn = model.idle_energy[index] + model.energy[index] * booked.allocation[index]
        assumed = float(drawn) * hours * HOUR / model.settings.round
        price, harm = booked.values.of(PRICE)[index], model.harm(booked.values)[index]
        return Correction(start, site, hours, energy, assumed, float(price), float(harm))


def downtime(runs: Iterable[PassedOver], model: Model, allocation: Vector) -> list[Booked]:
    """Rounds that were passed over are charged with the allocation that stood."""
    length = model.settings.round
    return [Booked(r.time, r.time + r.rounds * length, model, r.values, allocation) for r in runs]
