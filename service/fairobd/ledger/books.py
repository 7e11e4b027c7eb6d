"""Where the ledger keeps its rows and readings: in the daemon's store, or in memory."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

from fairobd.inputs.overrides import OrderLog
from fairobd.inputs.series import Reading
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.rows import Row, Table
from fairobd.models.model import Model

_START, _END = attrgetter("start"), attrgetter("end")


class Timed(Protocol):
    """A row, or a feature's line about a row."""

    @property
    def model(self) -> Model: ...
    @property
    def start(self) -> int: ...
    @property
    def end(self) -> int: ...


Line = TypeVar("Line", bound=Timed)


@dataclass(frozen=True)
class Journal(Generic[Line]):
    """A feature's own lines, one for each row. Each line may follow from the line before it."""

    table: str  # One of the store's `JOURNALS`.
    write: Callable[[Line], dict[str, Any]]  # Its further columns: vectors, or plain JSON.
    read: Callable[[Model, int, int, dict[str, Any]], Line]  # From its start, end and columns.


Item = TypeVar("Item")


@dataclass(frozen=True)
class Shelf(Generic[Item]):
    """Facts that a watch holds in memory, each under a key. They are stored for its next start."""

    name: str
    write: Callable[[Item], Any]  # Plain JSON.
    read: Callable[[Any], Item]


class Entry(NamedTuple):
    reading: Reading
    # For a reading without a duration, the end of its round at the round length of that time.
    end: float


class ReadingKey(NamedTuple):
    """A reading can only replace a reading with the same key."""

    series: str
    time: float
    # 0 for a rate, since a rate replaces another with the same time whatever their durations.
    end: float
    from_producer: bool

    @classmethod
    def of(cls, series: str, entry: Entry, is_measured: bool) -> "ReadingKey":
        reading = entry.reading
        return cls(series, reading.time, entry.end if is_measured else 0.0, reading.from_producer)


Readings = Mapping[str, list[Entry]]  # By series.


class Books(Protocol):
    has_readers: bool  # False if no report will read them, so that they serve only the controller.

    def rows(self, since: float, until: float, most: int | None = None) -> list[Row]:
        """The rows that overlap this span, in order. With `most`, only that many of the latest."""

    def put_rows(self, rows: Collection[Row]) -> None:
        """Store the rows. Each replaces any row with the same start."""

    def readings(
        self, series: Sequence[str], since: float, until: float, duration: float | None = None
    ) -> Readings:
        """The readings that overlap this span. With `duration`, only readings of that duration."""

    def put_readings(self, entries: Mapping[ReadingKey, Entry]) -> None:
        """Store the entries. Each replaces the entry with its key if `Reading.replaces` allows."""

    def lines(self, journal: Journal[Line], since: float, until: float) -> list[Line]:
        """The lines that reach into this span, in order."""

    def put_lines(self, journal: Journal[Line], lines: Collection[Line]) -> None:
        """Store the lines. Each replaces any line with the same start."""

    def items(self, shelf: Shelf[Item]) -> Iterable[Item]: ...

    def put_items(self, shelf: Shelf[Item], items: Mapping[str, Item]) -> None: ...

    def forget_items(self, shelf: Shelf[Item], keys: Sequence[str]) -> None: ...

    def clear_shelf(self, shelf: Shelf[Item]) -> None: ...


class PastBooks(Protocol):
    """The ledger as reports read it, whether or not a daemon is running."""

    agenda: Agenda

    @property
    def end(self) -> float:
        """The end of the last round."""

    def rows(self, since: float, until: float) -> list[Row]: ...

    def rows_under_overrides(self, since: float, until: float) -> Iterator[Row]: ...

    def order_logs(self) -> Mapping[str, OrderLog]:
        """Those of the sites that have ever had an order in MW."""

    def tables(self, since: float, until: float, site: str | None = None) -> Iterator[Table]: ...

    def readings(self, series: Sequence[str], since: float, until: float) -> Readings: ...

    def lines(self, journal: Journal[Line], since: float, until: float) -> Iterator[Line]: ...

    def last_line(self, journal: Journal[Line]) -> Line | None: ...


class MemoryBooks:
    """They end with their watches, so they keep no shelves."""

    def __init__(self, has_readers: bool = True) -> None:
        self.has_readers = has_readers
        self._rows: list[Row] = []
        self._lines: dict[str, list[Any]] = defaultdict(list)  # By table.
        self._keys: dict[str, list[ReadingKey]] = defaultdict(list)  # By series, in order.
        self._entries: dict[ReadingKey, Entry] = {}
        self._longest: dict[str, float] = defaultdict(float)  # How far back a search must begin.

    def rows(self, since: float, until: float, most: int | None = None) -> list[Row]:
        return _reaching_into(self._rows, since, until, most)

    def put_rows(self, rows: Iterable[Row]) -> None:
        _put_by_start(self._rows, rows)

    def lines(self, journal: Journal[Line], since: float, until: float) -> list[Line]:
        return _reaching_into(self._lines[journal.table], since, until, most=None)

    def put_lines(self, journal: Journal[Line], lines: Iterable[Line]) -> None:
        _put_by_start(self._lines[journal.table], lines)

    def items(self, shelf: Shelf[Item]) -> Iterable[Item]:
        return ()

    def put_items(self, shelf: Shelf[Item], items: Mapping[str, Item]) -> None:
        return

    def forget_items(self, shelf: Shelf[Item], keys: Sequence[str]) -> None:
        return

    def clear_shelf(self, shelf: Shelf[Item]) -> None:
        return

    def readings(
        self, series: Sequence[str], since: float, until: float, duration: float | None = None
    ) -> Readings:
        found = {}
        for name in series:
            keys = self._keys[name]
            first = bisect_left(keys, (name, since - self._longest[name]))
            nearby = (self._entries[key] for key in keys[first : bisect_left(keys, (name, until))])
            entries = [entry for entry in nearby if entry.end > since]
            if duration is not None:
                entries = [each for each in entries if each.reading.duration == duration]
            if entries:
                found[name] = entries
        return found

    def put_readings(self, entries: Mapping[ReadingKey, Entry]) -> None:
        for key, entry in entries.items():
            name, held = key.series, self._entries.get(key)
            if held is None:
                self._keys[name].insert(bisect_left(self._keys[name], key), key)
            if held is None or entry.reading.replaces(held.reading):
                self._entries[key] = entry
                self._longest[name] = max(self._longest[name], entry.end - entry.reading.time)

    def forget_before(self, time: float) -> None:
        del self._rows[: bisect_right(self._rows, time, key=_END)]
        for lines in self._lines.values():  # The first row's line follows from the one before it.
            del lines[: max(0, bisect_right(lines, time, key=_END) - 1)]
        for name, keys in self._keys.items():
            ended = bisect_left(keys, (name, time - self._longest[name]))
            for key in keys[:ended]:
                del self._entries[key]
            del keys[:ended]


def _reaching_into(held: list[Line], since: float, until: float, most: int | None) -> list[Line]:
    first = bisect_right(held, since, key=_END)
    last = bisect_left(held, until, key=_START)
    if most:
        first = max(first, last - most)
    return held[first:last]


def _put_by_start(held: list[Line], added: Iterable[Line]) -> None:
    for each in added:
        first = bisect_left(held, each.start, key=_START)
        held[first : bisect_right(held, each.start, key=_START)] = [each]
