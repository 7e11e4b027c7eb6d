"""An export as named columns of text, whatever stands above or below them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

from fairobd.errors import UserError, did_you_mean, excerpt
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Column, Row, Sheet, plain
from fairobd.sources.tables.stamps import is_stamp

_ROWS_SEARCHED = 300
_INTERVAL = re.compile(r"(.*\d\S*(?: \(?[A-Za-z]+\)?)?)(?: +(?:-|–|to|bis) +|/(?=\d{4}-))(\d.*)")


@dataclass(frozen=True)
class Export:
    file: str
    names: Sequence[str]
    rows: Sequence[Row]
    titles: str = ""  # Whatever else the file says, which may name a zone or a unit.
    delimiter: str = ","

    def column(self, index: int) -> Column:
        cells = [row.cells[index] if index < len(row.cells) else "" for row in self.rows]
        return Column(self.file, self.names[index], [row.line for row in self.rows], cells)

    def sample(self, index: int) -> list[str]:
        """Some of a column's cells that are not blank, from all along it."""
        rows = self.rows[:: len(self.rows) // 200 + 1]
        return [
            r.cells[index] for r in rows if index < len(r.cells) and not is_blank(r.cells[index])
        ]

    def index_of(self, name: str, option: str) -> int:
        """By its name, in any case, or else by a part of it that no other column has."""
        wanted, names = plain(name), [plain(each) for each in self.names]
        exact = [i for i, each in enumerate(self.names) if each == name]
        found = exact or [i for i, each in enumerate(names) if each == wanted]
        found = found or [i for i, each in enumerate(names) if wanted and wanted in each]
        if len(found) != 1:
            hint = "" if found else did_you_mean(name, self.names)
            raise UserError(
                f"{option} {excerpt(name)} fits {len(found) or 'no'} columns of {self.file}.{hint} "
                f"It has {listed([self.names[i] for i in found] or self.names)}."
            )
        return found[0]

    def keeping(self, keep: Sequence[bool]) -> "Export":
        return replace(self, rows=[row for row, kept in zip(self.rows, keep, strict=True) if kept])


def listed(values: Sequence[str], most: int = 12) -> str:
    distinct = list(dict.fromkeys(values))
    more = f" and {len(distinct) - most} more" if len(distinct) > most else ""
    return ", ".join(excerpt(value, 80) for value in distinct[:most]) + more


def split_interval(cell: str) -> tuple[str, str]:
    """The start and the end of "a - b". The end is empty where the cell is no interval."""
    match = _INTERVAL.fullmatch(cell) if len(cell) < 100 else None
    return (match[1], match[2]) if match else (cell, "")


def looks_like_time(cell: str, numbers_too: bool = False) -> bool:
    start = split_interval(cell)[0].removesuffix(" DST")
    return (numbers_too or not is_number(start)) and is_stamp(start)


def export_of(sheet: Sheet, notes: list[str]) -> Export:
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
    header = _header(above[-3:], time)
    cells = header.cells if header else []
    names = [(cells[i] if i < len(cells) else "") or f"column {i + 1}" for i in range(width)]
    rows = [row for row in sheet.rows[first:] if row.cells != cells and row.cells[0][:1] != "#"]
    titles = [row for row in above if row is not header]
    while not any(looks_like_time(c, numbers_too) for c in rows[-1].cells) and _is_remark(rows[-1]):
        titles.append(rows.pop())
        notes.append(f"Row {titles[-1].line} is left out as a footnote.")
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
            if is_time and length > best[0]:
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
    return any(
        (is_number(cell) and is_number(other)) or (looks_like_time(cell) and looks_like_time(other))
        for cell, other in pairs
    )


def _header(rows: Sequence[Row], time: int) -> Row | None:
    """The fullest of the rows just above the data. A row of units or types may follow."""

    def merit(row: Row) -> tuple[int, bool, int]:
        names_time = bool(
            re.search(r"time|date|zeit|datum|mtu", "".join(row.cells[time : time + 1]), re.I)
        )
        return len(set(row.cells) - {""}), names_time, row.line

    return max(rows, key=merit, default=None)


def _is_remark(row: Row) -> bool:
    return not next(filter(None, row.cells))[0].isdigit()


def _refuse_overlong(sheet: Sheet, header: Row, rows: Sequence[Row]) -> None:
    for row in rows:
        if any(row.cells[len(header.cells) :]):
            raise UserError(
                f"{sheet.name}, row {row.line} has more cells than its header, row {header.line}. "
                f"Look for an unquoted {sheet.delimiter!r}."
            )
