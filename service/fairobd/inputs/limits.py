"""The readings of each site's limit at the meter, and the limits that they give a round.

They follow the rules of any `Series`: where readings overlap, the one that began last holds. A
reading of `null` has the value infinity. Without a duration, it lasts as long as the readings that
it lifts.
"""

import math
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

from fairobd.inputs.overrides import Override
from fairobd.inputs.series import Reading, Series, Stretch
from fairobd.times import round_start


class Timetable(NamedTuple):
    """What a decision knows of limits and orders, beside the overrides in force."""

    limits: tuple[Override, ...] = ()  # The lowest at each site in this round.
    later_limits: tuple[Override, ...] = ()  # From the end of this round on.
    scheduled: tuple[Override, ...] = ()

    @property
    def coming(self) -> list[Override]:
        """What will bound a site's load later."""
        return [*self.later_limits, *(each for each in self.scheduled if each.action != "clear")]

    @property
    def megawatts(self) -> dict[str, float]:
        """This round's limits, by site."""
        return {each.site: each.value or 0.0 for each in self.limits}


NO_TIMETABLE = Timetable()


class LimitReadings:
    def __init__(self, round_length: int) -> None:
        self._round = round_length
        self.by_site: dict[str, Series] = {}  # A site is dropped when its readings are over.
        self._stretches: dict[str, list[Stretch]] = {}

    def add(self, site: str, readings: Iterable[Reading]) -> list[Reading]:
        """Returns the readings that changed anything, each `null` with the duration that it got."""
        series, news = self.by_site.setdefault(site, Series(self._round)), []
        for reading in readings:
            if self._lifts_nothing(reading, series):
                continue  # A feed may say so every few seconds, for years.
            if not series.add(reading := _lasting(reading, series)):
                continue
            news.append(reading)
            if reading.duration:  # It may have come after the `null` that lifts it.
                within = series.between(reading.time, reading.time + reading.duration)
                news += filter(series.add, [_lasting(each, series) for each in within])
        if news:
            self._stretches.pop(site, None)
        return news

    def _lifts_nothing(self, reading: Reading, series: Series) -> bool:
        if reading.value < math.inf or reading.from_producer:
            return False
        others = series.overlapping(round_start(reading.time, self._round), math.inf)
        return all(each.value == math.inf for each in others)

    def stretches(self, site: str) -> list[Stretch]:
        """The time that readings cover. Equal neighbours are one, with the last one's reading."""
        if site not in self._stretches:
            found: list[Stretch] = []
            for each in self.by_site[site].stretches(-math.inf, math.inf):
                last = found[-1] if found else None
                if last and (last.end, last.reading.value) == (each.start, each.reading.value):
                    found[-1] = each._replace(start=last.start)
                else:
                    found.append(each)
            self._stretches[site] = found
        return self._stretches[site]

    def of_round(
        self, sites: Collection[str], start: int, end: int, now: float
    ) -> tuple[Override, ...]:
        """Each site's lowest limit in this round, and at `now`, which may lie outside the round."""
        found = []
        for site in sorted(self.by_site.keys() & sites):
            begun = [x for x in self.stretches(site) if x.start < end or x.start <= now]
            holding = [x for x in begun if x.end > now]
            holding += [x for x in _ran_their_course(begun, now) if x.end > start]
            lowest = min(holding, key=lambda each: each.reading.value, default=None)
            if lowest and lowest.reading.value < math.inf:
                found.append(as_cap(site, lowest))
        return tuple(found)

    def between(self, sites: Collection[str], since: float, until: float) -> tuple[Override, ...]:
        """The limits that reach into this span. None of them starts before it."""
        return tuple(
            as_cap(site, each._replace(start=max(since, each.start)))
            for site in sorted(self.by_site.keys() & sites)
            for each in self.stretches(site)
            if each.end > since and each.start < until and each.reading.value < math.inf
        )

    def next_change(self, now: float) -> float:
        stretches = (each for site in self.by_site for each in self.stretches(site))
        times = (time for each in stretches for time in (each.start, each.end) if time > now)
        return min(times, default=math.inf)

    def forget_before(self, start: int) -> None:
        for site, series in list(self.by_site.items()):
            series.forget_before(start)
            self._stretches.pop(site, None)
            if all(series.end_of(each) <= start for each in series.readings):
                del self.by_site[site]


def as_cap(site: str, stretch: Stretch) -> Override:
    megawatts, start, end = stretch.reading.value, stretch.start, stretch.end
    return Override("", site, "cap", megawatts, unit="MW", starts=start, expires=end)


def _lasting(reading: Reading, series: Series) -> Reading:
    """Give a `null` that has no duration that of the readings which it lifts."""
    if reading.value < math.inf or reading.duration:
        return reading
    running = series.overlapping(reading.time, math.nextafter(reading.time, math.inf))
    ends = [series.end_of(each) for each in running if each.duration]
    return reading._replace(duration=max(ends) - reading.time) if ends else reading


def _ran_their_course(stretches: Sequence[Stretch], now: float) -> list[Stretch]:
    """The stretches that are over, unless a later reading changed or lifted them.

    Such a limit still holds for the rest of its round.
    """
    found: list[Stretch] = []
    for each in stretches:
        if each.reading.value == math.inf and each.start <= now:
            found.clear()
        elif each.reading.duration and each.reading.time + each.reading.duration <= each.end <= now:
            found.append(each)
    return found
