"""Makes profiles from the books, without loading all that lies within a long reading at once.

A month's total may have a reading for every few seconds within it. What those add up to is summed a
stretch at a time, over as many calls as it takes, and remembered until the ledger is settled.
"""

from collections import defaultdict
from dataclasses import dataclass, field

from fairobd.ledger.books import Books, Entry
from fairobd.ledger.measurements import Inside, Piece, Profile, comes_from_within, whole_readings
from fairobd.times import next_round_start, round_start

_READINGS_AT_ONCE = 4000
_FIRST_STRETCH = 8  # Rounds. A stretch grows until it holds about a quarter of those readings.


@dataclass
class _Sum:
    until: float
    stretch: int = _FIRST_STRETCH
    inside: Inside = field(default_factory=Inside)


class Profiles:
    def __init__(self, books: Books, round_length: int) -> None:
        self._books, self._round = books, round_length
        self._sums: dict[str, dict[Piece, _Sum]] = defaultdict(dict)  # By series and long reading.
        self._allowed = _READINGS_AT_ONCE

    def allow_more_work(self) -> None:
        self._allowed = _READINGS_AT_ONCE

    def forget(self, name: str, start: float, end: float) -> None:
        """New readings have come for this span."""
        sums = self._sums[name]
        for reading in [each for each in sums if each.start < end and each.end > start]:
            del sums[reading]

    def forget_all(self) -> None:
        self._sums.clear()

    def of(self, name: str, entries: list[Entry], start: float, end: float) -> Profile | None:
        """From the entries that reach into this span. None if more work must be allowed first."""
        return self._profile(name, whole_readings(entries), start, end)

    def _profile(
        self, name: str, readings: list[Piece], start: float, end: float
    ) -> Profile | None:
        insides = {}
        for reading in readings:
            if reading.start < start or reading.end > end:
                inside = self._inside(name, reading)
                if inside is None:
                    return None
                insides[reading] = inside
        return Profile(readings, insides)

    def _inside(self, name: str, long: Piece) -> Inside | None:
        """What the shorter readings within a long one add up to."""
        total = self._sums[name].setdefault(long, _Sum(until=long.start))
        while total.until < long.end:
            if self._allowed <= 0:
                return None
            # Whole rounds, since a reading without a duration ends with the next in its round.
            start = round_start(total.until, self._round)
            end = min(start + total.stretch * self._round, next_round_start(long.end, self._round))
            entries = self._books.readings([name], start, end).get(name, [])
            shorter = [
                each
                for each in whole_readings(entries)
                if comes_from_within(each, long) and not comes_from_within(long, each)
            ]
            profile = self._profile(name, shorter, start, end)
            if profile is None:
                return None
            total.inside = total.inside.plus(Inside.of(profile.within(start, end), long))
            total.until, self._allowed = end, self._allowed - len(entries) - 20
            if len(entries) < _READINGS_AT_ONCE / 8:
                total.stretch *= 2
        return total.inside
