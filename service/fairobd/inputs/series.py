"""One series' readings, and the value that they give a round.

A reading with a duration holds for that long. A reading without a duration holds until the next
reading, or to the end of its round. Where readings overlap, the reading that began last holds.

These rules apply separately to the producers' readings and to the feeds' readings, which never
replace each other. Where both cover a time, the producer's reading holds. The exception is a feed's
reading that began later, at a time that no producer's reading with a duration covers.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from operator import attrgetter
from typing import NamedTuple

from fairobd.times import round_start


class Reading(NamedTuple):
    time: float
    value: float
    duration: float | None = None
    issued: float | None = None
    feed: str | None = None  # The key of the feed that gave it. None for a producer's message.
    place: int = 0  # For a curve: how many feeds are listed before that feed, and so outrank it.

    @property
    def from_producer(self) -> bool:
        return self.feed is None

    def end(self, round_length: int) -> float:
        """The latest time until which the reading can hold."""
        if self.duration is None:
            return round_start(self.time, round_length) + round_length
        return self.time + self.duration

    def replaces(self, earlier: "Reading") -> bool:
        """Whether this reading replaces one for the same interval that arrived earlier."""
        return self.issued is None or self.issued >= (earlier.issued or 0)


class Stretch(NamedTuple):
    """A span of time over which one reading holds."""

    start: float
    end: float
    reading: Reading

    @property
    def seconds(self) -> float:
        return self.end - self.start


def mean_of(stretches: Sequence[Stretch]) -> float:
    """The mean of the stretches' values, weighted by time."""
    if len(stretches) == 1:
        return stretches[0].reading.value
    total = sum(each.seconds * each.reading.value for each in stretches)
    return total / sum(each.seconds for each in stretches)


class Series:
    """Readings in time order. Each instant has at most two: a feed's, and then a producer's."""

    def __init__(self, round_length: int) -> None:
        self.readings: list[Reading] = []
        self._times: list[float] = []  # The readings' times, for fast searches.
        self._round = round_length
        self._longest_duration = 0.0  # How far before a span a search has to begin.

    def end_of(self, reading: Reading) -> float:
        return reading.end(self._round)

    def add(self, reading: Reading) -> bool:
        """Returns whether the reading changed anything."""
        if not self._times or reading.time > self._times[-1]:  # The usual case.
            self._times.append(reading.time)
            self.readings.append(reading)
        elif not self._insert_or_replace(reading):
            return False
        if reading.duration and reading.duration > self._longest_duration:
            self._longest_duration = reading.duration
        return True

    def _insert_or_replace(self, reading: Reading) -> bool:
        index = bisect_left(self._times, reading.time)
        held = self._held_at(index, reading.time)
        if held and reading.from_producer and not held.from_producer:
            index += 1
            held = self._held_at(index, reading.time)
        if held is None or held.from_producer != reading.from_producer:
            self._times.insert(index, reading.time)
            self.readings.insert(index, reading)
            return True
        if reading == held or not reading.replaces(held):
            return False
        self.readings[index] = reading
        return True

    def _held_at(self, index: int, time: float) -> Reading | None:
        is_there = index < len(self._times) and self._times[index] == time
        return self.readings[index] if is_there else None

    def mean(self, start: int) -> float | None:
        """The time-weighted mean over the part of this round that readings cover."""
        end = start + self._round
        if not self._longest_duration:
            # A shortcut for a replay's inner loop, where a round has one reading or none.
            times, first = self._times, bisect_left(self._times, start)
            if first == len(times) or times[first] >= end:
                return None
            if first + 1 == len(times) or times[first + 1] >= end:
                return self.readings[first].value
        stretches = self.stretches(start, end)
        return mean_of(stretches) if stretches else None

    def stretches(self, start: float, end: float) -> list[Stretch]:
        """The parts of this span that readings cover, in order."""
        readings = self.overlapping(start, end)
        produced = [each for each in readings if each.from_producer]
        if len(produced) in (0, len(readings)):
            return self._stretches_of(readings, start, end)
        stated = [each for each in produced if each.duration]
        fed = [each for each in readings if not each.from_producer]
        return list(
            _combined(*(self._stretches_of(r, start, end) for r in (produced, stated, fed)))
        )

    def _stretches_of(self, readings: list[Reading], start: float, end: float) -> list[Stretch]:
        stretches = []
        # A stack of the readings that may still hold. The top one holds now.
        active: list[Reading] = []
        for reading, following in zip_longest(readings, readings[1:]):
            active.append(reading)
            since = max(reading.time, start)
            stop = min(following.time, end) if following else end
            while active and since < stop:
                until = min(self.end_of(active[-1]), stop)
                if until > since:
                    stretches.append(Stretch(since, until, active[-1]))
                    since = until
                if since < stop:
                    active.pop()  # It has ended, so a longer reading around it holds again.
            if active and active[-1].duration is None:
                active.pop()  # The following reading ends it.
        return stretches

    def overlapping(self, start: float, end: float) -> list[Reading]:
        """The readings that overlap this span.

        A reading without a duration is sure to be found only if it begins within the span.
        """
        first = bisect_left(self._times, start - self._longest_duration)
        nearby = self.readings[first : bisect_left(self._times, end, first)]
        if not self._longest_duration:
            return nearby
        return [reading for reading in nearby if self.end_of(reading) > start]

    def between(self, after: float, until: float) -> list[Reading]:
        """The readings whose own time is later than `after`, and no later than `until`."""
        return self.readings[bisect_right(self._times, after) : bisect_right(self._times, until)]

    def prevailing(self, readings: list[Reading]) -> list[Reading]:
        """These readings, with each overruled feed's reading replaced by the producer's reading."""
        fed_times = [each.time for each in readings if not each.from_producer]
        if not fed_times:
            return readings
        span = min(fed_times), math.nextafter(max(fed_times), math.inf)
        if not any(each.from_producer for each in self.overlapping(*span)):
            return readings
        stretches = self.stretches(*span)
        return [_holding_at(each.time, stretches) or each for each in readings]

    def last_at_or_before(self, time: float) -> Reading | None:
        index = bisect_right(self._times, time)
        return self.readings[index - 1] if index else None

    def first_after(self, time: float) -> Reading | None:
        index = bisect_right(self._times, time)
        return self.readings[index] if index < len(self.readings) else None

    def last_before(self, time: float) -> Reading | None:
        index = bisect_left(self._times, time)
        return self.readings[index - 1] if index else None

    def first_at_or_after(self, time: float) -> Reading | None:
        index = bisect_left(self._times, time)
        return self.readings[index] if index < len(self.readings) else None

    def has_reading_at(self, time: float) -> bool:
        return self._held_at(bisect_left(self._times, time), time) is not None

    def last_held(self, start: float) -> Reading | None:
        """The reading that held last before `start`, which need not be the last to begin."""
        if self._longest_duration and (stretches := self.stretches(self._times[0], start)):
            return stretches[-1].reading
        return self.last_before(start)

    def forget_before(self, start: float) -> None:
        """Drop the readings that ended by `start`.

        Some are kept. The reading that began last may serve as a sample, and the reading that held
        last may serve as a stand-in. The readings whose durations ended last are kept too, because
        they determine which reading held last.
        """
        last_begun = bisect_left(self._times, start) - 1
        if last_begun <= 0:
            return
        if not self._longest_duration:
            del self.readings[:last_begun], self._times[:last_begun]
            return
        last_held = self.last_held(start)
        assert last_held
        held_until = min(self.end_of(last_held), start)
        kept = [
            reading
            for reading in self.readings[:last_begun]
            if reading is last_held
            or self.end_of(reading) > start
            or (reading.duration and self.end_of(reading) >= held_until)
        ]
        self.readings[:last_begun] = kept
        self._times[:last_begun] = [reading.time for reading in kept]


def _combined(
    produced: list[Stretch], stated: list[Stretch], fed: list[Stretch]
) -> Iterator[Stretch]:
    """Merge the producers' stretches with the feeds', by the rules at the top of this module.

    `stated` is the time that producers' readings with a duration cover.
    """
    edges = {time for each in (*produced, *stated, *fed) for time in (each.start, each.end)}
    for start, end in pairwise(sorted(edges)):
        producers, feeds = _holding_at(start, produced), _holding_at(start, fed)
        if producers and (not feeds or producers.time >= feeds.time or _holding_at(start, stated)):
            yield Stretch(start, end, producers)
        elif feeds:
            yield Stretch(start, end, feeds)


def _holding_at(time: float, stretches: list[Stretch]) -> Reading | None:
    index = bisect_right(stretches, time, key=attrgetter("end"))
    is_there = index < len(stretches) and stretches[index].start <= time
    return stretches[index].reading if is_there else None
