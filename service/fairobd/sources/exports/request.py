"""What the user has said about an export, and what its publisher is known to do."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import Any, Literal

from fairobd.errors import UserError
from fairobd.inputs.signals import CAPACITY, LIMIT, USAGE, Signal
from fairobd.sources.tables.sheet import MOST_BYTES
from fairobd.sources.tables.stamps import DateOrder
from fairobd.times import HOUR


class TooManyCells(UserError):
    """Fields that recur on every row can make a huge table of a small reply."""


class Kind(Enum):
    """What sort of series is wanted."""

    RATE = auto()  # A price or a health rate.
    LOAD = auto()
    CAPACITY = auto()
    METER = auto()  # The power of a site, or of a grid.
    LIMIT = auto()  # An empty value is no limit, and is read as infinity.

    @classmethod
    def of(cls, signal: Signal) -> "Kind":
        if signal is USAGE or signal.is_a_curve:
            return cls.METER
        if signal in (CAPACITY, LIMIT):
            return cls.CAPACITY if signal is CAPACITY else cls.LIMIT
        return cls.LOAD if signal.adds_up else cls.RATE

    @property
    def is_in_megawatts(self) -> bool:
        return self in (Kind.METER, Kind.LIMIT)

    @property
    def adds_up(self) -> bool:
        return self in (Kind.LOAD, Kind.METER)


@dataclass(frozen=True)
class Habits:
    """What a publisher leaves unsaid in its files."""

    name: str = ""
    signs: tuple[str, ...] = ()  # Patterns that each fit a column or the titles, without spaces.
    options: Mapping[str, Any] = field(default_factory=dict)  # Defaults for the options.
    standard_time: str | None = None  # The publisher's zone, if it ignores daylight saving.
    fine_stamps_end: bool = False  # Only intervals of less than an hour are stamped at their end.
    units: Mapping[str, str] = field(default_factory=dict)  # By a pattern for a column's name.
    usage: Mapping[str, Any] = field(default_factory=dict)  # The options to offer for its columns.


@dataclass(frozen=True)
class Request:
    column: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    time_column: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: Literal["point", "comma"] | None = None
    sheet: str | None = None
    period: float | None = None  # The length of an interval, where the export does not show it.
    encoding: str | None = None
    counter: bool | None = None  # The values are a running total.
    hold: bool | None = None  # Each value holds until the next, however long that is.
    sum: bool = False
    count: bool = False  # The rows are counted, and have no values.
    scale: float = 1.0
    convert: bool = False
    unit: str | None = None
    exchange_rate: float | None = None
    carbon_price: float | None = None
    kind: Kind = Kind.RATE
    round: int = HOUR
    most_bytes: int = MOST_BYTES
    most_cells: int = sys.maxsize
    skips_bad_rows: bool = False  # For feeds, since the user cannot correct a reply.
    habits: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)  # What was understood, to tell the user.
    warnings: list[str] = field(default_factory=list)  # What was left out, or may be wrong.

    @property
    def converts(self) -> bool:
        """Whether to convert the unit.

        A meter's or a limit's is converted by default, unless a scale is given.
        """
        is_unscaled_meter = self.kind.is_in_megawatts and abs(self.scale) == 1
        return self.convert or bool(self.unit) or is_unscaled_meter

    def for_signal(self, signal: Signal) -> "Request":
        # A grid's load rises for hours on end, which must not be taken for a running total.
        counter = bool(self.counter) if signal.is_a_curve else self.counter
        return replace(self, kind=Kind.of(signal), counter=counter)

    def allow_cells(self, cells: int, name: str) -> None:
        if cells > self.most_cells:
            raise TooManyCells(f"{name} makes more than the limit of {self.most_cells:,} cells.")
