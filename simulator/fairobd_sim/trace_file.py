"""Reads a trace from CSV. What is wrong or ambiguous is refused with its row and column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

import numpy as np

from fairobd.config.fields import LARGEST_VALUE
from fairobd.config.settings import Settings
from fairobd.core.problem import Matrix, Vector
from fairobd.errors import UserError, did_you_mean, excerpt
from fairobd.models.choice import column_name, model_for
from fairobd.times import LATEST, format_time
from fairobd_sim.tables.numbers import decimal_mark, is_number, parse_numbers
from fairobd_sim.tables.sheet import Column, Row, Sheet, read_sheet
from fairobd_sim.tables.stamps import is_stamp, parse_stamps
from fairobd_sim.trace import Trace

MOST_ROUNDS = 2_000_000
_TIME_HEADERS = ("time", "timestamp", "datetime", "date", "time (utc)", "time_utc")


@dataclass(frozen=True)
class TraceTable:
    """A trace file's columns, still as text."""

    time: Column
    others: list[Column]
    delimiter: str
    notes: list[str]

    def times(self) -> Vector:
        stamps = parse_stamps(self.time, None, "Write it like 2026-01-05T14:00:00Z.")
        if stamps.note:
            self.notes.append(stamps.note)
        if not all(stamp.tzinfo for stamp in stamps.times):
            self.notes.append("times without a zone are read as UTC")
        times = np.array([t.replace(tzinfo=t.tzinfo or UTC).timestamp() for t in stamps.times])
        _refuse_first(self.time, (times < 0) | (times >= LATEST), "is not from 1970 to 2199.")
        return times

    def numbers(self, columns: Sequence[Column]) -> Matrix:
        mark = decimal_mark((column.cells for column in columns), self.delimiter)
        remedy = "Write numbers like 1234.5, with no thousands mark."
        return np.column_stack([parse_numbers(column, mark, remedy) for column in columns])


def read_trace(
    path: Path, settings: Settings, constants: Mapping[str, float] | None = None
) -> Trace:
    """`constants` stand for series that the file has no column for."""
    table = table_of(read_sheet(path))
    model = model_for(settings)
    present = {folded(column.name) for column in table.others}
    absent = {n: v for n, v in (constants or {}).items() if folded(column_name(n)) not in present}
    names = [name for name in model.series if name not in absent]
    columns = _find_columns(table, [column_name(name) for name in names])
    times, read = table.times(), dict(zip(names, table.numbers(columns).T, strict=True))
    for (name, numbers), column in zip(read.items(), columns, strict=True):
        _refuse_first(column, np.abs(numbers) > LARGEST_VALUE, "is larger than 1e12.")
        if not name.startswith("price"):
            _refuse_first(column, numbers < 0, "is negative, which only a price may be.")
        if np.isnan(numbers).all() and model.demand_series == (name,):
            raise UserError(f"{path}, column {excerpt(column.name)}: every cell is empty.")
    read |= {name: np.full(len(times), value) for name, value in absent.items()}
    values = np.column_stack([read[name] for name in model.series])
    kept = rows_in_order(table.time, times, values)
    trace = Trace(model.series, times[kept], values[kept], path.name, tuple(table.notes))
    if trace.span(settings.round) > MOST_ROUNDS:
        raise UserError(
            f"{path} runs from {format_time(times.min())} to {format_time(times.max())}, which is "
            f"more than {MOST_ROUNDS:,} rounds. Check those times, and [fleet] round."
        )
    return trace


def table_of(sheet: Sheet) -> TraceTable:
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
    while rows and _is_footnote(rows[-1], time):
        notes.append(f"row {rows.pop().line} is left out as a footnote")
    if not rows:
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
    others = [column for index, column in enumerate(columns) if index != time and column.name]
    return TraceTable(columns[time], others, sheet.delimiter, notes)


def rows_in_order(column: Column, times: Vector, values: Matrix) -> list[int]:
    """Sorted by time. A row that is repeated exactly counts once."""
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(np.diff(times[order]) == 0)
    for earlier, later in zip(order[repeats], order[repeats + 1], strict=True):
        if not np.array_equal(values[earlier], values[later], equal_nan=True):
            raise column.error(
                later,
                f"is also the time of row {column.lines[earlier]}, with other values. "
                "Remove one, or give local times their offset.",
            )
    return list(np.delete(order, repeats + 1))


def folded(header: str) -> str:
    return re.sub(r"\s*:\s*", ":", " ".join(header.split()), count=1).casefold()


def _time_index(row: Row) -> int | None:
    cells = [folded(cell.lstrip("#")) for cell in row.cells]
    return next((cells.index(name) for name in _TIME_HEADERS if name in cells), None)


def _is_footnote(row: Row, time: int) -> bool:
    first = next(filter(None, row.cells))
    is_remark = sum(map(bool, row.cells)) == 1 or first.lower().startswith(
        ("total", "sum", "source")
    )
    return is_remark and first[0].isalpha() and not is_stamp("".join(row.cells[time : time + 1]))


def _find_columns(table: TraceTable, wanted: Sequence[str]) -> list[Column]:
    by_folded: dict[str, list[Column]] = {}
    for column in table.others:
        by_folded.setdefault(folded(column.name), []).append(column)
    found = []
    for name in wanted:
        alike = by_folded.get(folded(name), [])
        matches = [column for column in alike if column.name == name] or alike
        if len(matches) > 1:
            raise UserError(f"{table.time.file} has the column {name!r} twice. Remove one.")
        if not matches:
            spare = {c.name for c in table.others if folded(c.name) not in set(map(folded, wanted))}
            hint = did_you_mean(name, sorted(spare)).replace("Did you mean", "Is it")
            raise UserError(
                f"{table.time.file} has no column {name!r}, which the fleet needs.{hint}"
            )
        found.append(matches[0])
    if unused := sorted({column.name for column in table.others} - {c.name for c in found}):
        table.notes.append(f"columns left out: {', '.join(map(excerpt, unused[:10]))}")
    return found


def _refuse_first(column: Column, wrong: np.typing.NDArray[np.bool_], complaint: str) -> None:
    if wrong.any():
        raise column.error(int(wrong.argmax()), complaint)
