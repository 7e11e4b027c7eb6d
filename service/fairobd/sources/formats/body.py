"""Tells a table's data from what lies between and below it: totals, remarks and other tables."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from fairobd.errors import counted
from fairobd.sources.exports.export import (
    TIMELIKE,
    is_time_of_day,
    looks_like_time,
)
from fairobd.sources.exports.request import Request
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Row, plain

_TOTAL = re.compile(
    r"\b((sub)?tota+l[es]?|sum(s|me|ma|mary)?|somme|gesamt|averages?|avg|mean|mittel\w*|moyenne"
    r"|max(imum)?|min(imum)?|(off.?)?peak|base(load)?)\b|合計",
    re.IGNORECASE,
)
_MOST_COLUMNS_CHECKED = 6


class Body(NamedTuple):
    header: Row | None
    rows: list[Row]
    remarks: list[Row]


def is_figure(cell: str) -> bool:
    return is_number(cell) or looks_like_time(cell) or is_time_of_day(cell) or is_blank(cell)


def body_of(
    rows: Sequence[Row], header: Row | None, above: Sequence[Row], time: int, request: Request
) -> Body:
    """`rows` begin with the data, whose times are in the column `time`."""
    # A label may begin with a digit too, as "24 Hr Import" does. Its column is not one of figures.
    figures = [i for i, cell in enumerate(rows[0].cells) if cell[:1].isdigit() and is_figure(cell)]
    checked = {time, *figures[:_MOST_COLUMNS_CHECKED]}
    known = [row.cells for row in above]
    body = Body(header, [], [])
    bodies = {tuple(header.cells) if header else (): body}
    totals = []
    for row in rows:
        if row.cells[0][:1] == "#":
            continue
        if all(_cell(row, index)[:1].isdigit() for index in checked):  # Nearly every row.
            body.rows.append(row)
        elif tuple(row.cells) in bodies or _is_header(row, time):
            body = bodies.setdefault(tuple(row.cells), Body(row, [], []))
        elif _is_total(row, time, checked):
            totals.append(row)
        elif row.cells in known or _is_prose(row):
            body.remarks.append(row)
        else:
            body.rows.append(row)
    if totals:
        request.notes.append(
            f"Left out {counted(len(totals), 'row')} of totals, first row {totals[0].line}."
        )
    for each in bodies.values():
        while each.rows and is_footnote(each.rows, time):
            each.remarks.append(each.rows.pop())
    chosen = _chosen(list(bodies.values()), request)
    if chosen.remarks:
        first = min(row.line for row in chosen.remarks)
        remarks = counted(len(chosen.remarks), "row")
        request.notes.append(f"Left out {remarks} of remarks or footnotes, first row {first}.")
    return chosen


def _chosen(bodies: list[Body], request: Request) -> Body:
    """Among the tables with the wanted column, the first that has at least half the most rows."""

    def has_column(body: Body) -> bool:
        names = body.header.cells if body.header else []
        return any(plain(request.column or "") in plain(name) for name in names)

    fitting = [body for body in bodies if body.rows and has_column(body)] or bodies
    most = max(len(body.rows) for body in fitting)
    chosen = next(body for body in fitting if 2 * len(body.rows) >= most)
    for other in bodies:
        if other is not chosen and other.rows:
            request.warnings.append(
                f"Left out {counted(len(other.rows), 'row')} under another header, first row "
                f"{other.rows[0].line}. To read those, name a column of theirs with --column."
            )
    return chosen


def _cell(row: Row, index: int) -> str:
    return row.cells[index] if index < len(row.cells) else ""


def _is_header(row: Row, time: int) -> bool:
    words = list(filter(None, row.cells))
    names_time = TIMELIKE.search(_cell(row, time))
    return bool(names_time) and len(words) > 1 and not any(map(is_figure, words))


def _is_total(row: Row, time: int, checked: set[int]) -> bool:
    """A word like Total is a mere label in a row that has all its figures."""
    if any(_TOTAL.search(_cell(row, index)) for index in checked):
        return True
    lacks_time = not any(looks_like_time(cell) and ":" in cell for cell in row.cells) and (
        not _cell(row, time) or any(not _cell(row, index) for index in checked)
    )
    return lacks_time and bool(_TOTAL.match(next(filter(None, row.cells))))


def _is_prose(row: Row) -> bool:
    first, *others = filter(None, row.cells)
    return not (others or first[0].isdigit() or looks_like_time(first))


def is_footnote(rows: Sequence[Row], time: int, needs_a_label: bool = False) -> bool:
    """Whether the last row is a footnote, or a total of the other rows.

    With `needs_a_label`, a row of numbers counts as data unless it says that it is a total.
    """
    row = rows[-1]
    if any(looks_like_time(cell) or is_time_of_day(cell) for cell in row.cells):
        return False
    first = next(filter(None, row.cells))
    if _TOTAL.match(first) and all(other.cells[0] != first for other in rows[:-1]):
        return True
    if needs_a_label and not (first[0].isalpha() and sum(map(is_number, row.cells)) < 2):
        return False
    return not _cell(row, time) or not (first[0].isdigit() or _cell(row, time)[0].isdigit())
