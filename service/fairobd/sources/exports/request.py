"""What the user has said about an export, and what its publisher is known to do."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, Literal, NamedTuple

from fairobd.errors import UserError
from fairobd.sources.tables.sheet import MOST_BYTES
from fairobd.sources.tables.stamps import DateOrder
from fairobd.times import HOUR


class TooManyCells(UserError):
    """Fields that recur on every row can make a huge table of a small reply."""


class Habits(NamedTuple):
    """What a publisher leaves unsaid in its files."""

    name: str = ""
    signs: tuple[str, ...] = ()  # Patterns that each fit a column or the titles, without spaces.
    options: Mapping[str, Any] = MappingProxyType({})  # For those that the user leaves out.
    standard_time: str | None = None  # Its zone, where that ignores daylight saving.
    fine_stamps_end: bool = False  # Only intervals of less than an hour are stamped at their end.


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
    round: int = HOUR
    values_stand: bool = False  # Like a capacity, which holds until the next however long that is.
    most_bytes: int = MOST_BYTES
    most_cells: int = sys.maxsize
    skips_bad_rows: bool = False  # A reply cannot be mended and read again, as a file can.
    habits: Habits = field(default_factory=Habits)
    notes: list[str] = field(default_factory=list)  # What was understood, to tell the user.
    warnings: list[str] = field(default_factory=list)  # What was left out, or may be wrong.

    def allow_cells(self, cells: int, name: str) -> None:
        if cells > self.most_cells:
            raise TooManyCells(f"{name} makes more than the limit of {self.most_cells:,} cells.")
