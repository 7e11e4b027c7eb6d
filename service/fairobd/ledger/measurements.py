"""Makes one profile over time from a meter's readings, or a load's, however they overlap.

A reading is known by its time and its duration. Shorter readings count for their own spans, and a
longer one spreads what is left of its total over the rest. If the longer one was issued later and
its total cannot be met in that way, it scales the shorter ones to fit.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from operator import attrgetter
from typing import NamedTuple

from fairobd.ledger.books import Entry

_START, _END = attrgetter("start"), attrgetter("end")
_INSTANT = 1e-6  # Seconds. Anything shorter is rounding.


class Piece(NamedTuple):
    """A span of time with one value."""

    start: float
    end: float
    value: float
    issued: float  # 0 if that is not stated.
    # The span of the reading that it comes from.
    reading_start: float
    reading_end: float

    @property
    def seconds(self) -> float:
        return self.end - self.start

    @property
    def reading_seconds(self) -> float:
        return self.reading_end - self.reading_start


class Profile:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self._pieces: list[Piece] = []  # In order, and without overlaps.
        for reading in sorted(_whole_readings(entries), key=_shortest_first):
            self._add(reading)

    def within(self, start: float, end: float) -> list[Piece]:
        """The pieces in this span, cut to it."""
        pieces = self._pieces[self._overlapping(start, end)]
        if pieces and pieces[0].start < start:
            pieces[0] = pieces[0]._replace(start=start)
        if pieces and pieces[-1].end > end:
            pieces[-1] = pieces[-1]._replace(end=end)
        return pieces

    def _overlapping(self, start: float, end: float) -> slice:
        first = bisect_right(self._pieces, start, key=_END)
        return slice(first, bisect_left(self._pieces, end, first, key=_START))

    def _add(self, reading: Piece) -> None:
        place = self._overlapping(reading.start, reading.end)
        held = self._pieces[place]
        if not held:
            self._pieces.insert(place.start, reading)
            return
        # One that only reaches into the reading keeps its time, but is no part of the total.
        inside = [piece for piece in held if comes_from_within(piece, reading)]
        across = [piece for piece in held if not comes_from_within(piece, reading)]
        inside, value = _reconciled(reading, inside)
        rest = [
            reading._replace(start=start, end=end, value=value)
            for start, end in gaps(held, reading.start, reading.end)
        ]
        self._pieces[place] = sorted(inside + across + rest)


def gaps(pieces: Sequence[Piece], start: float, end: float) -> Iterator[tuple[float, float]]:
    """The parts of a span that these pieces, which are in order, leave uncovered."""
    for piece in pieces:
        if piece.start - start > _INSTANT:
            yield start, piece.start
        start = max(start, piece.end)
    if end - start > _INSTANT:
        yield start, end


def seconds_of(pieces: Iterable[Piece]) -> float:
    return sum(piece.seconds for piece in pieces)


def total_of(pieces: Iterable[Piece]) -> float:
    """Value times seconds."""
    return sum(piece.value * piece.seconds for piece in pieces)


def _reconciled(reading: Piece, inside: list[Piece]) -> tuple[list[Piece], float]:
    """The pieces within a longer reading, and the value for the rest of its time."""
    total, rest = total_of([reading]), reading.seconds - seconds_of(inside)
    has_rest, left = rest > _INSTANT, total - total_of(inside)
    outdated = [piece for piece in inside if piece.issued < reading.issued]
    if (has_rest and left >= 0) or not outdated:
        return inside, max(0.0, left) / rest if has_rest else 0.0

    current = [piece for piece in inside if piece.issued >= reading.issued]
    mean = max(0.0, total - total_of(current)) / seconds_of(outdated)
    old_mean = total_of(outdated) / seconds_of(outdated)
    scaled = [
        piece._replace(value=piece.value * mean / old_mean, issued=reading.issued)
        if old_mean
        else reading._replace(start=piece.start, end=piece.end, value=mean)
        for piece in outdated
    ]
    return current + scaled, 0.0


def _whole_readings(entries: Iterable[Entry]) -> Iterator[Piece]:
    """A reading ends early where the next of its duration begins, as in a moving average.

    One without a duration ends where any later reading begins.
    """
    entries = sorted(entries, key=lambda entry: entry.reading.time)
    times = [entry.reading.time for entry in entries] + [math.inf]
    next_by_duration: dict[float, float] = {}
    for reading, end in reversed(entries):
        time, duration = reading.time, reading.duration
        if duration is None:
            following = times[bisect_right(times, time)]
        else:
            following = next_by_duration.get(duration, math.inf)
            next_by_duration[duration] = time
        end = min(end, following)
        yield Piece(time, end, reading.value, reading.issued or 0.0, time, end)


def _shortest_first(reading: Piece) -> tuple[float, float]:
    return round(reading.seconds, 3), reading.start


def comes_from_within(piece: Piece, other: Piece) -> bool:
    """Whether the reading of one piece lies within that of the other."""
    starts_within = piece.reading_start > other.reading_start - _INSTANT
    return starts_within and piece.reading_end < other.reading_end + _INSTANT
