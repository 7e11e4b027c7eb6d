"""Finds the table in a sheet, whatever stands above or below it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import filterfalse, groupby

from fairobd.errors import UserError
from fairobd.sources.exports.export import Export, listed, looks_like_time
from fairobd.sources.exports.request import Request
from fairobd.sources.formats.wide import by_hour_columns
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Row, Sheet, plain

_ROWS_SEARCHED = 300
_DATE_PARTS = re.compile(r"(19|20)\d\d (0?[1-9]|1[0-2]) [0-3]?\d")


def export_of(sheet: Sheet, request: Request) -> Export:
    sheet = _one_section(sheet, request)
    return by_hour_columns(sheet, request) or _by_rows(_with_joined_dates(sheet), request.notes)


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
        names = listed(["".join(key[1:2]) for key in fitting or headers])
        raise UserError(f"{sheet.name} holds the tables {names}. Pick one with --sheet.")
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


def _by_rows(sheet: Sheet, notes: list[str]) -> Export:
    """The data starts with the longest run of rows that have a time in the same column."""
    head = sheet.rows[:_ROWS_SEARCHED]
    runs = [(*_longest_run(head, numbers_too), numbers_too) for numbers_too in (False, True)]
    # A number that could be a time counts only where far fewer rows have a written one.
    length, first, time, numbers_too = runs[runs[1][0] > 2 * runs[0][0]]
    if not length:
        raise UserError(
            f"{sheet.name} has no column of dates and times that can be read. "
            "Export it with times like 2026-01-05 14:00."
        )
    above, width = head[:first], max(len(row.cells) for row in head[first : first + length])
    # A row whose time is damaged is still data, and must be reported as such.
    while above and _is_data(above[-1], head[first]):
        first, above = first - 1, above[:-1]
    header = _header(above[-3:], time, width)
    cells = header.cells if header else []
    names = [(cells[i] if i < len(cells) else "") or f"column {i + 1}" for i in range(width)]
    rows = [row for row in sheet.rows[first:] if row.cells != cells and row.cells[0][:1] != "#"]
    titles = [row for row in above if row is not header]
    while (
        rows
        and not any(looks_like_time(c, numbers_too) for c in rows[-1].cells)
        and _is_remark(rows[-1])
    ):
        titles.append(rows.pop())
        notes.append(f"Row {titles[-1].line} is left out as a footnote.")
    if not rows:
        raise UserError(f"{sheet.name} has no rows of data.")
    if header:
        _refuse_overlong(sheet, header, rows)
    text = " ".join(cell for row in titles for cell in row.cells)
    return Export(sheet.name, names, rows, text, sheet.delimiter)


def _longest_run(rows: Sequence[Row], numbers_too: bool) -> tuple[int, int, int]:
    """Its length, its first row and its column. Short runs just before it belong to it."""
    best = (0, 0, 0)
    for column in range(min(40, max((len(row.cells) for row in rows), default=0))):
        timed = [
            looks_like_time("".join(row.cells[column : column + 1]), numbers_too) for row in rows
        ]
        start = 0
        for is_time, run in groupby(timed):
            length = len(list(run))
            # Of two that are equally long the later counts, since titles come first.
            if is_time and (length, start) > best[:2]:
                best = (length, start, column)
            start += length
    return best


def _is_data(row: Row, typical: Row) -> bool:
    """Whether it has numbers and times where a row of data has them."""
    if (
        len(row.cells) != len(typical.cells)
        or row.cells[0][:1].isalpha() > typical.cells[0][:1].isalpha()
    ):
        return False
    pairs = zip(row.cells, typical.cells, strict=True)
    alike = [
        bool(cell) and _is_figure(cell) for cell, other in pairs if other and _is_figure(other)
    ]
    return 2 * sum(alike) >= len(alike)


def _is_figure(cell: str) -> bool:
    return is_number(cell) or looks_like_time(cell) or is_blank(cell)


def _header(rows: Sequence[Row], time: int, width: int) -> Row | None:
    """The fullest of the rows just above the data. A row of units or types may follow."""

    def merit(row: Row) -> tuple[int, bool, int]:
        names_time = bool(
            re.search(r"time|date|zeit|datum|mtu", "".join(row.cells[time : time + 1]), re.I)
        )
        return len(set(filterfalse(_is_figure, row.cells))), names_time, row.line

    return max(
        (row for row in rows if 2 * sum(map(bool, row.cells)) >= min(width, 4)),
        key=merit,
        default=None,
    )


def _is_remark(row: Row) -> bool:
    return not next(filter(None, row.cells))[0].isdigit()


def _refuse_overlong(sheet: Sheet, header: Row, rows: Sequence[Row]) -> None:
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise UserError(
                f"{sheet.name}, row {row.line} has more cells than its header, row {header.line}. "
                f"Look for an unquoted {sheet.delimiter!r}."
            )
