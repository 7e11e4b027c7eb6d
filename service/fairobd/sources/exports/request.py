"""What the user has said about an export."""

from dataclasses import dataclass, field
from typing import Literal

from fairobd.sources.tables.stamps import DateOrder
from fairobd.times import HOUR


@dataclass(frozen=True)
class Request:
    column: str | None = None
    where: tuple[tuple[str, str], ...] = ()
    time_column: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    stamps: Literal["start", "end"] | None = None
    decimal: str | None = None
    sheet: str | None = None
    round: int = HOUR
    notes: list[str] = field(default_factory=list)  # What was understood, to tell the user.
