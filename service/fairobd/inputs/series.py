"""One series' readings, and the value that they give a round."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

from fairobd.times import round_start


class Reading(NamedTuple):
    time: float
    value: float
    duration: float | None = None
    issued: float | None = None


class Series:
    """Readings in order of time, at most one for each instant."""

    def __init__(self, round_length: int) -> None:
        self.readings: list[Reading] = []
        self._times: list[float] = []
        self._round = round_length
        self._longest = 0.0

    def end_of(self, reading: Reading) -> float:
        if reading.duration is None:
            return round_start(reading.time, self._round) + self._round
        return reading.time + reading.duration

    def add(self, reading: Reading) -> bool:
        """Whether it changed anything. It replaces one of the same time, unless issued earlier."""
        index = bisect_left(self._times, reading.time)
        if index < len(self._times) and self._times[index] == reading.time:
            held = self.readings[index]
            outdated = reading.issued is not None and reading.issued < (held.issued or 0)
            if outdated or reading == held:
                return False
            self.readings[index] = reading
        else:
            self._times.insert(index, reading.time)
            self.readings.insert(index, reading)
        if reading.duration and reading.duration > self._longest:
            self._longest = reading.duration
        return True

    def overlapping(self, start: float, end: float) -> list[Reading]:
        first = bisect_left(self._times, start - self._longest)
        nearby = self.readings[first : bisect_left(self._times, end, first)]
        return [r for r in nearby if self.end_of(r) > start] if self._longest else nearby

    def mean(self, start: int) -> float | None:
        """The time-weighted mean over the part of this round that readings cover."""
        index, times, end = bisect_left(self._times, start), self._times, start + self._round
        if not self._longest and (index + 1 >= len(times) or times[index + 1] >= end):
            # The usual case, and a replay's inner loop: at most one reading, with no duration.
            return self.readings[index].value if index < len(times) and times[index] < end else None
        readings = self.overlapping(start, end)
        if len(readings) < 2:
            return readings[0].value if readings else None
        weighted, covered = self.integral(start, end)
        return weighted / covered if covered else readings[-1].value

    def integral(self, start: int, end: int) -> tuple[float, float]:
        """Value times seconds over what readings cover of this span, and those seconds."""
        weighted = covered = 0.0
        for seconds, value in self._stretches(start, end):
            weighted += seconds * value
            covered += seconds
        return weighted, covered

    def _stretches(self, start: int, end: int) -> list[tuple[float, float]]:
        """Where readings overlap the later one counts; one with a duration resumes after it."""
        readings, stretches = self.overlapping(start, end), []
        beneath: list[Reading] = []
        stops = [reading.time for reading in readings[1:]] + [end]
        for reading, stop in zip(readings, stops, strict=False):
            if beneath and beneath[-1].duration is None:
                beneath.pop()
            beneath.append(reading)
            cursor = max(reading.time, start)
            while beneath and cursor < stop:
                until = min(self.end_of(beneath[-1]), stop)
                if until > cursor:
                    stretches.append((until - cursor, beneath[-1].value))
                    cursor = until
                if cursor < stop:
                    beneath.pop()
        return stretches

    def taken(self, after: float, until: float) -> list[Reading]:
        """The readings whose own time is later than `after`, and no later than `until`."""
        return self.readings[bisect_right(self._times, after) : bisect_right(self._times, until)]

    def at(self, time: float) -> Reading | None:
        """The last reading up to and including `time`."""
        index = bisect_right(self._times, time)
        return self.readings[index - 1] if index else None

    def after(self, time: float) -> Reading | None:
        index = bisect_right(self._times, time)
        return self.readings[index] if index < len(self.readings) else None

    def last_before(self, time: float) -> Reading | None:
        index = bisect_left(self._times, time)
        return self.readings[index - 1] if index else None

    def first_from(self, time: float) -> Reading | None:
        index = bisect_left(self._times, time)
        return self.readings[index] if index < len(self.readings) else None

    def has_reading_at(self, time: float) -> bool:
        index = bisect_left(self._times, time)
        return index < len(self._times) and self._times[index] == time

    def last_held(self, start: float) -> Reading | None:
        """The reading that was in force last before `start`. A long one outlasts those within."""
        if not self._longest:
            return self.last_before(start)
        earlier = self.readings[: bisect_left(self._times, start)]
        return max(earlier, key=lambda r: (min(self.end_of(r), start), r.time), default=None)

    def forget_before(self, start: float) -> None:
        """Drop what ended by `start`, except what may have to serve as a sample or stand in."""
        last = bisect_left(self._times, start) - 1
        if last > 0 and not self._longest:
            del self.readings[:last], self._times[:last]
        elif last > 0:
            held = self.last_held(start)
            lasting = [r for r in self.readings[:last] if r is held or self.end_of(r) > start]
            self.readings[:last] = lasting
            self._times[:last] = [reading.time for reading in lasting]
