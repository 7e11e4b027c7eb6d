"""Makes one profile over time from a meter's readings, or a load's, however they overlap.

A reading is known by its time and its duration. Shorter readings count for their own spans, and a
longer one spreads what is left of its total over the rest. If the longer one was issued later and
its total cannot be met in that way, it scales the shorter ones to fit.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

from fairobd.ledger.books import Entry

_START, _END = attrgetter("start"), attrgetter("end")
_INSTANT = 1e-4  # Seconds. Anything shorter is rounding.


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


class Inside(NamedTuple):
    """What the shorter readings within a longer one add up to. A total is value times seconds."""

    seconds: float = 0.0
    total: float = 0.0
    # The part of that which was issued before the longer reading.
    outdated_seconds: float = 0.0
    outdated_total: float = 0.0

    @classmethod
    def of(cls, pieces: Sequence[Piece], longer: Piece) -> "Inside":
        outdated = [piece for piece in pieces if piece.issued < longer.issued]
        return cls(seconds_of(pieces), total_of(pieces), seconds_of(outdated), total_of(outdated))

    def plus(self, other: "Inside") -> "Inside":
        return Inside(*(own + others for own, others in zip(self, other, strict=True)))


class Profile:
    def __init__(self, readings: Iterable[Piece], insides: Mapping[Piece, Inside]) -> None:
        """`insides` is for those readings whose shorter ones may not all be among these."""
        self._pieces: list[Piece] = []  # In order, and without overlaps.
        for reading in sorted(readings, key=_shortest_first):
            self._add(reading, insides.get(reading))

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

    def _add(self, reading: Piece, inside: Inside | None) -> None:
        place = self._overlapping(reading.start, reading.end)
        held = self._pieces[place]
        if not held and inside is None:
            self._pieces.insert(place.start, reading)
            return
        # One that only reaches into the reading keeps its time, but is no part of the total.
        shorter = [piece for piece in held if comes_from_within(piece, reading)]
        across = [piece for piece in held if not comes_from_within(piece, reading)]
        shorter, value = _reconciled(reading, shorter, inside or Inside.of(shorter, reading))
        rest = [
            reading._replace(start=start, end=end, value=value)
            for start, end in gaps(held, reading.start, reading.end)
        ]
        self._pieces[place] = sorted(shorter + across + rest)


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


def _reconciled(reading: Piece, shorter: list[Piece], inside: Inside) -> tuple[list[Piece], float]:
    """The pieces within a longer reading, and the value for the rest of its time."""
    rest, left = reading.seconds - inside.seconds, total_of([reading]) - inside.total
    has_rest = rest > _INSTANT
    if (has_rest and left >= 0) or not inside.outdated_seconds:
        return shorter, max(0.0, left) / rest if has_rest else 0.0

    corrected_total = max(0.0, inside.outdated_total + left)

    def corrected(piece: Piece) -> Piece:
        if piece.issued >= reading.issued:
            return piece
        if not inside.outdated_total:  # Zeros have no shape to keep.
            even = corrected_total / inside.outdated_seconds
            return reading._replace(start=piece.start, end=piece.end, value=even)
        value = piece.value * corrected_total / inside.outdated_total
        return piece._replace(value=value, issued=reading.issued)

    return list(map(corrected, shorter)), 0.0


def whole_readings(entries: Iterable[Entry]) -> list[Piece]:
    """A reading ends early where the next of its duration begins, as in a moving average.

    One without a duration ends where any later reading begins. Of a producer's and a feed's for
    the same span, the producer's counts.
    """
    in_order = sorted(entries, key=lambda entry: (entry.reading.time, entry.reading.from_producer))
    entries = list({(entry.reading.time, entry.end): entry for entry in in_order}.values())
    times = [entry.reading.time for entry in entries] + [math.inf]
    next_by_duration: dict[float, float] = {}
    readings = []
    for reading, end in reversed(entries):
        time, duration = reading.time, reading.duration
        if duration is None:
            following = times[bisect_right(times, time)]
        else:
            following = next_by_duration.get(duration, math.inf)
            next_by_duration[duration] = time
        end = min(end, following)
        readings.append(Piece(time, end, reading.value, reading.issued or 0.0, time, end))
    return readings


def _shortest_first(reading: Piece) -> tuple[float, float]:
    return round(reading.seconds, 3), reading.start


def comes_from_within(piece: Piece, other: Piece) -> bool:
    """Whether the reading of one piece lies within that of the other."""
    starts_within = piece.reading_start > other.reading_start - _INSTANT
    return starts_within and piece.reading_end < other.reading_end + _INSTANT
