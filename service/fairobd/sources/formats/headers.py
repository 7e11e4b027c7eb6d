"""Finds the table in a sheet, whatever stands above or below it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import filterfalse, groupby, pairwise, takewhile
from typing import NamedTuple

from fairobd.errors import UserError
from fairobd.sources.exports.export import (
    PERIOD_NUMBER,
    Export,
    is_time_of_day,
    listed,
    looks_like_time,
)
from fairobd.sources.exports.request import Request
from fairobd.sources.formats.body import body_of, is_figure
from fairobd.sources.formats.nem12 import nem12_export
from fairobd.sources.formats.titles import no_times, with_titles
from fairobd.sources.formats.wide import by_hour_columns
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.numbers import is_blank
from fairobd.sources.tables.sheet import Row, Sheet, plain

_ROWS_SEARCHED = 300
_DATE_PARTS = re.compile(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d")


def export_of(sheet: Sheet, request: Request) -> Export:
    sheet = _one_section(sheet, request)
    return (
        nem12_export(sheet, request)
        or by_hour_columns(sheet, request)
        or _by_rows(_with_joined_dates(sheet), request)
    )


def _one_section(sheet: Sheet, request: Request) -> Sheet:
    """Some reports hold several tables, each row marked I for a header or D for data."""
    headers = {tuple(row.cells[1:4]): row for row in sheet.rows if row.cells[0] == "I"}
    if len(headers) < 2 or not any(row.cells[0] == "D" for row in sheet.rows):
        return sheet
    wanted = [plain(name) for name in (request.column, *dict(request.where)) if name]
    fitting = [key for key, row in headers.items() if set(wanted) <= set(map(plain, row.cells))]
    fitting = [
        key for key in fitting if not request.sheet or plain(request.sheet) in map(plain, key)
    ]
    if len(fitting) != 1:
        names = ["".join(key[1:2]) for key in fitting or headers]
        problem = f"{sheet.name} holds the tables {listed(names)}."
        raise Unsettled(problem, "Pick one with --sheet.", each_of("sheet", names))
    return replace(sheet, rows=[row for row in sheet.rows if tuple(row.cells[1:4]) == fitting[0]])


def _with_joined_dates(sheet: Sheet) -> Sheet:
    """Rows that start with a year, a month and a day get them as one date."""

    def has_parts(row: Row) -> bool:
        return bool(_DATE_PARTS.fullmatch(" ".join(row.cells[:3])))

    def joined(row: Row) -> Row:
        if has_parts(row):
            return Row(row.line, ["-".join(row.cells[:3]), *row.cells[3:]])
        return Row(row.line, ["date", *row.cells[3:]]) if any(row.cells[3:]) else row

    head = sheet.rows[:_ROWS_SEARCHED]
    if 2 * sum(map(has_parts, head)) <= len(head):
        return sheet
    return replace(sheet, rows=list(map(joined, sheet.rows)))


class _Run(NamedTuple):
    """Rows that follow each other, and have the same kind of cell in one column."""

    length: int
    first: int
    column: int


def _by_rows(sheet: Sheet, request: Request) -> Export:
    head = sheet.rows[:_ROWS_SEARCHED]
    run = _run_of_data(head)
    if not run.length:
        raise no_times(sheet.name)
    first = _first_of_data(head, run)
    above = head[:first]
    header = _header(above[-3:], run.column, _width(head[run.first : run.first + run.length]))
    body = body_of(sheet.rows[first:], header, above, run.column, request)
    if not body.rows:
        raise UserError(f"{sheet.name} has no rows of data.")
    cells, width = body.header.cells if body.header else [], _width(body.rows[:_ROWS_SEARCHED])
    names = [(cells[i] if i < len(cells) else "") or f"column {i + 1}" for i in range(width)]
    if body.header:
        _refuse_overlong(sheet, body.header, body.rows)
    units = (
        dict(zip(names, above[-1].cells, strict=False)) if header and header != above[-1] else {}
    )
    export = Export(sheet.name, names, body.rows, delimiter=sheet.delimiter, subtitles=units)
    return with_titles(export, [row for row in above if row is not header] + body.remarks)


def _width(rows: Sequence[Row]) -> int:
    return max(len(row.cells) for row in rows)


def _run_of_data(rows: Sequence[Row]) -> _Run:
    """The run of rows that holds the data, found by its written dates.

    Numeric times, and then hours of the day, are used instead only if far more rows have them.
    """
    run = _longest_run(rows, looks_like_time)
    for is_time in (partial(looks_like_time, numbers_too=True), _is_part_of_a_day):
        other = _longest_run(rows, is_time)
        dated = range(run.first, run.first + run.length)
        is_below_a_dated_title = is_time is _is_part_of_a_day and other.first >= dated.stop
        if other.length > 2 * run.length or (is_below_a_dated_title and other.length > run.length):
            run = other
    return run


def _is_part_of_a_day(cell: str) -> bool:
    return is_time_of_day(cell) or bool(PERIOD_NUMBER.fullmatch(cell))


def _longest_run(rows: Sequence[Row], is_time: Callable[[str], bool]) -> _Run:
    best = _Run(0, 0, 0)
    for column in range(min(40, max((len(row.cells) for row in rows), default=0))):
        start = 0
        for is_timed, run in groupby(is_time("".join(r.cells[column : column + 1])) for r in rows):
            length = len(list(run))
            # Of two that are equally long the later counts, since titles come first.
            if is_timed and (length, start) > best[:2]:
                best = _Run(length, start, column)
            start += length
    return best


def _first_of_data(rows: Sequence[Row], run: _Run) -> int:
    """The index of the first row of data. It may lie before the run, if each day has a block."""
    typical = rows[run.first]
    is_alike = [_likeness(row, typical) == 1 for row in rows[: run.first]]
    first = next((i for i, pair in enumerate(pairwise(is_alike)) if all(pair)), run.first)
    # A row whose time is damaged is still data, and must be reported as such.
    while first and _likeness(rows[first - 1], typical) >= 0.5:
        first -= 1
    return first


def _likeness(row: Row, typical: Row) -> float:
    """The share of the typical row's numbers and times that this row has in the same place."""
    is_worded = row.cells[0][:1].isalpha() and not typical.cells[0][:1].isalpha()
    if len(row.cells) != len(typical.cells) or is_worded:
        return 0
    pairs = zip(row.cells, typical.cells, strict=True)
    cells = [cell for cell, other in pairs if other and is_figure(other)]
    alike = [cell for cell in cells if cell and is_figure(cell)]
    return 0 if all(map(is_blank, alike)) else len(alike) / len(cells)


def _header(rows: Sequence[Row], time: int, width: int) -> Row | None:
    """The fullest of the rows just above the data. A row of units or types may follow."""

    def merit(row: Row) -> tuple[int, bool, int]:
        names_time = bool(
            re.search(r"time|date|zeit|datum|mtu", "".join(row.cells[time : time + 1]), re.I)
        )
        return len(set(filterfalse(is_figure, row.cells))), names_time, row.line

    # A row with a date is a title, and so is all that stands above it.
    undated = list(takewhile(lambda row: not any(map(looks_like_time, row.cells)), rows[::-1]))
    full = (row for row in undated or rows if 2 * sum(map(bool, row.cells)) >= min(width, 4))
    return max(full, key=merit, default=None)


def _refuse_overlong(sheet: Sheet, header: Row, rows: Sequence[Row]) -> None:
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise UserError(
                f"{sheet.name}, row {row.line} has more cells than its header, row {header.line}. "
                f"Look for an unquoted {sheet.delimiter!r}."
            )
