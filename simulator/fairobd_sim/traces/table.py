"""A trace file as columns of text: its header, its rows, and what stands around them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.errors import UserError
from fairobd.sources.formats.body import is_footnote
from fairobd.sources.tables.numbers import decimal_mark, is_number, parse_numbers
from fairobd.sources.tables.sheet import Column, Row, Sheet, plain
from fairobd.sources.tables.stamps import is_stamp, parse_stamps
from fairobd.times import LATEST

_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "time (utc)", "time_utc")


@dataclass(frozen=True)
class TraceTable:
    """A trace file's columns, still as text."""

    time: Column
    others: list[Column]
    delimiter: str
    notes: list[str]
    remarks: list[str]  # The text of the rows that hold no data.

    def times(self) -> Vector:
        stamps = parse_stamps(self.time, None, "Write it like 2026-01-05T14:00:00Z.")
        if stamps.note:
            self.notes.append(stamps.note)
        if not all(stamp.tzinfo for stamp in stamps.times):
            self.notes.append("times without a zone are read as UTC")
        times = np.array([t.replace(tzinfo=t.tzinfo or UTC).timestamp() for t in stamps.times])
        refuse_first(self.time, (times < 0) | (times >= LATEST), "is not from 1970 to 2199.")
        return times

    def numbers(self, columns: Sequence[Column], beside: Sequence[Column] = ()) -> Matrix:
        """The columns `beside` them help to show the decimal mark."""
        mark = decimal_mark((column.cells for column in (*columns, *beside)), self.delimiter)
        remedy = "Write numbers like 1234.5, with no thousands mark."
        return np.column_stack([parse_numbers(column, mark, remedy) for column in columns])


def table_of(sheet: Sheet, may_be_empty: bool = False) -> TraceTable:
    headers = [index for index, row in enumerate(sheet.rows[:200]) if _time_index(row) is not None]
    if not headers:
        raise UserError(
            f"{sheet.name} has no header row with a `time` column. A trace starts with "
            "time,workload,price:<site>,health:<site>; `fairobd import` converts other layouts."
        )
    # A title may say "Date" too, but the header is the widest such row.
    position = max(headers, key=lambda index: sum(map(bool, sheet.rows[index].cells)))
    header = sheet.rows[position]
    time = _time_index(header) or 0
    width = max(index for index, name in enumerate(header.cells) if name) + 1
    notes: list[str] = []
    rows = [
        r for r in sheet.rows[position + 1 :] if r.cells != header.cells and r.cells[0][:1] != "#"
    ]
    if rows and not any(map(is_number, rows[0].cells)) and not any(map(is_stamp, rows[0].cells)):
        notes.append(f"row {rows.pop(0).line} is left out as a row of units; nothing is converted")
    while rows and _ends_in_a_footnote(rows, time):
        notes.append(f"row {rows.pop().line} is left out as a footnote")
    if not (rows or may_be_empty):
        raise UserError(f"{sheet.name} has no rows below its header.")
    for row in rows:
        if len(row.cells) < width or any(row.cells[max(width, len(header.cells)) :]):
            raise UserError(
                f"{sheet.name}, row {row.line}: {len(row.cells)} cells, where the header has "
                f"{width}. Look for a missing or an extra {sheet.delimiter!r}."
            )
    lines = [row.line for row in rows]
    columns = [
        Column(sheet.name, name, lines, [row.cells[index] for row in rows])
        for index, name in enumerate(header.cells[:width])
    ]
    others = [
        column
        for index, column in enumerate(columns)
        if index != time and (column.name or any(column.cells))
    ]
    data = set(lines)
    aside = (row for row in sheet.rows if row.line not in data and row.cells != header.cells)
    remarks = [" ".join(filter(None, row.cells)) for row in aside]
    return TraceTable(columns[time], others, sheet.delimiter, notes, remarks)


def folded(header: str) -> str:
    return re.sub(r"\s*:\s*", ":", plain(header), count=1)


def _time_index(row: Row) -> int | None:
    cells = [folded(cell.lstrip("#")) for cell in row.cells]
    return next((cells.index(name) for name in _TIME_HEADERS if name in cells), None)


def _ends_in_a_footnote(rows: Sequence[Row], time: int) -> bool:
    has_a_time = is_stamp("".join(rows[-1].cells[time : time + 1]))  # Perhaps as a plain number.
    return not has_a_time and is_footnote(rows, time, needs_a_label=True)


def refuse_first(column: Column, wrong: np.typing.NDArray[np.bool_], complaint: str) -> None:
    if wrong.any():
        raise column.error(int(wrong.argmax()), complaint)
