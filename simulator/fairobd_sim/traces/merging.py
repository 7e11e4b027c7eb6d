"""Writes a column as CSV: by itself, or merged into a trace whose other contents all stay."""

import csv
import fcntl
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import TextIO

import numpy as np

from fairobd.cli.output import replacing
from fairobd.errors import UserError
from fairobd.inputs.signals import LIMIT
from fairobd.sources.tables.numbers import is_number
from fairobd.sources.tables.sheet import Column, read_sheet
from fairobd.times import format_time
from fairobd_sim.traces.table import TraceTable, folded, table_of

Cells = dict[float, str]


def cells_of(values: Mapping[int, float]) -> Cells:
    return {time: f"{value + 0:.15g}" for time, value in values.items()}


def write_columns(
    file: TextIO, columns: Sequence[tuple[str, Cells]], remarks: Sequence[str] = ()
) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerows([f"# {remark.lstrip('# ')}"] for remark in remarks)
    writer.writerow(["time", *(_inert(name) for name, _ in columns)])
    for time in sorted({time for _, cells in columns for time in cells}):
        stamp = repr(time) if time % 1 else format_time(time)
        writer.writerow([stamp, *(_inert(cells.get(time, "")) for _, cells in columns)])


def merge_into(path: Path, name: str, new: Cells, length: int) -> tuple[list[str], list[str]]:
    """Merge a column into the trace atomically. Return notes, and the trace's column names."""
    with _one_at_a_time(path):
        columns, remarks, notes = _existing(path)
        cells = next((c for n, c in columns if n == name), None)
        if cells is None:
            cells = next((c for n, c in columns if folded(n) == folded(name)), None)
        if cells is None:
            columns.append((name, cells := {}))
        overlap = sorted(time for time in new if cells.get(time))
        changed = [time for time in overlap if cells[time] != new[time]]
        if overlap:
            notes.append(
                f"Overlap: {len(overlap)} rounds of {name} had a value, from "
                f"{format_time(overlap[0])}. The new ones replace them, "
                f"which changes {len(changed)}."
            )
        cells.update(new)
        with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
            write_columns(file, columns, remarks)
    times = sorted({time for _, cells in columns for time in cells})
    for each, cells in columns:
        filled = sorted(time for time, cell in cells.items() if cell)
        notes += describe_gaps(each, [times[0] - length, *filled, times[-1] + length], length)
    span = f"{format_time(times[0])} to {format_time(times[-1])}"
    return [*notes, f"Wrote {path}: {len(times)} rows, {span}."], [name for name, _ in columns]


def describe_gaps(name: str, times: Sequence[float], length: int) -> list[str]:
    gaps = [
        (a + length, int((b - a) // length) - 1) for a, b in pairwise(times) if b - a >= 2 * length
    ]
    if not gaps or name.startswith(f"{LIMIT.name}:"):  # Most of the time there is no limit.
        return []
    shown = ", ".join(f"{count} from {format_time(start)}" for start, count in gaps[:3])
    total = sum(count for _, count in gaps)
    return [f"Gap: {total} rounds have no data for {name}: {shown}{', …' if gaps[3:] else '.'}"]


def _existing(path: Path) -> tuple[list[tuple[str, Cells]], list[str], list[str]]:
    if not path.exists() or not path.stat().st_size:
        return [], [], []
    table = table_of(read_sheet(path), may_be_empty=True)
    times = table.times().tolist() if table.time.cells else []
    columns = []
    for column in table.others:
        cells: Cells = {}
        for index, (time, cell) in enumerate(zip(times, _as_written(table, column), strict=True)):
            if cells.setdefault(time, cell) != cell:
                raise table.time.error(index, "comes twice with other values. Remove one first.")
        columns.append((column.name, cells))
    return columns, table.remarks, [f"In {path}, {note}." for note in table.notes]


def _as_written(table: TraceTable, column: Column) -> Sequence[str]:
    """Numbers in the plain form, since the delimiter may change. Text stays as it is."""
    if not all(is_number(cell) for cell in column.cells if cell):
        return column.cells
    numbers = table.numbers([column], beside=table.others)[:, 0]
    return ["" if np.isnan(n) else repr(n).removesuffix(".0") for n in numbers.tolist()]


def _inert(cell: str) -> str:
    """A spreadsheet runs text that starts like a formula, unless an apostrophe leads it."""
    is_plain_number = re.fullmatch(r"-[\d.]+(e[+-]?\d+)?", cell)
    return f"'{cell}" if cell.startswith(tuple("=+-@\t\r")) and not is_plain_number else cell


@contextmanager
def _one_at_a_time(path: Path) -> Iterator[None]:
    """Two imports at once must not each lose the other's column."""
    try:
        folder = os.open(path.resolve().parent, os.O_RDONLY)
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}.") from None
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
