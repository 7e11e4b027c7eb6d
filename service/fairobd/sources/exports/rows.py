"""Chooses the rows of an export that hold the series."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import TypeVar

from fairobd.errors import UserError, counted, excerpt
from fairobd.sources.exports.columns import is_numeric
from fairobd.sources.exports.export import Export, listed, looks_like_time
from fairobd.sources.exports.publishers import UNWANTED_ROWS
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.refusals import OddCell, SkippedTimes
from fairobd.sources.tables.numbers import is_blank, is_outage
from fairobd.sources.tables.sheet import plain

_MOST_ODD_ROWS, _ROWS_FOR_EACH_ODD = 5, 20
_Read = TypeVar("_Read")


def is_wanted(export: Export, request: Request) -> bool:
    """Whether any row matches `where`. A topic may also carry messages about other things."""
    try:
        return bool(filtered(export, request))
    except UserError:
        return False


def filtered(export: Export, request: Request) -> Export:
    for name, wanted in request.where:
        cells = export.column(export.index_of(name, "--where")).cells
        matches = [plain(cell) == plain(wanted) for cell in cells]
        if not any(matches):
            raise UserError(
                f"--where {name}={wanted} matches no row. That column has {listed(cells)}."
            )
        export = export.keeping(matches)
    return export


def without_unwanted(export: Export, request: Request) -> Export:
    """Leaves out what publishers mix in with a series, unless the user chose by that column."""
    chosen_by = {export.index_of(name, "--where") for name, _ in request.where}
    for unwanted in UNWANTED_ROWS:
        if unwanted.only_for_meters and request.kind is not Kind.METER:
            continue
        for index, name in enumerate(export.names):
            if index in chosen_by or not re.search(unwanted.column, name, re.IGNORECASE):
                continue
            cells = export.column(index).cells
            marks = {cell for cell in set(cells) if re.fullmatch(unwanted.cell, cell, re.I)}
            keep = [cell not in marks for cell in cells]
            if all(keep):
                continue
            if not any(keep):
                said = f"All rows of {export.file} are {unwanted.meaning}"
                if unwanted.is_misleading:
                    raise UserError(f"{said}: {excerpt(name)} is {listed(cells)}.")
                request.warnings.append(f"{said}.")
                continue
            option = excerpt(f"{name}={min(marks)}", 120)
            (request.warnings if unwanted.only_for_meters else request.notes).append(
                f"Left out {counted(keep.count(False), 'row')} that are {unwanted.meaning}; "
                f"--where {option} reads {'those' if len(marks) == 1 else 'some of those'}."
            )
            export = export.keeping(keep)
    return export


def without_odd_rows(
    export: Export, read: Callable[[Export], _Read], request: Request, most: int = _MOST_ODD_ROWS
) -> tuple[Export, _Read]:
    """The rows that `read` accepts, and its result. Many unreadable cells refuse the export."""
    allowed, odd = min(most, len(export.rows) // _ROWS_FOR_EACH_ODD), list[OddCell]()
    while True:
        try:
            return export, read(export)
        except SkippedTimes as error:
            places = set(error.rows)
            if error.unless_fillers:
                raise error.unless_fillers from None
            if len(places) == len(export.rows):
                raise
            request.warnings.append(f"Left out {counted(len(places), 'row')}. {error}")
        except OddCell as error:
            odd.append(error)
            if len(odd) > allowed:
                raise odd[0] from None
            places = {error.row % len(export.rows)}  # The ends are read after the starts.
            request.warnings.append(f"Left out 1 row. {error}")
        export = export.keeping([place not in places for place in range(len(export.rows))])


def with_values(export: Export, index: int, time: int, request: Request) -> Export:
    """Drops the rows without a value and, in a reply, a minority of unreadable rows.

    A row that reports a sensor's outage stays, since it ends the previous value.
    """
    cells, name = export.column(index).cells, excerpt(export.names[index])
    if request.kind is Kind.LIMIT:  # An empty cell says that there is no limit.
        cells = ["0" if is_blank(cell) else cell for cell in cells]
    usable = [not is_blank(cell) for cell in cells]
    if not any(usable):
        raise UserError(f"Every cell of {name} in {export.file} is empty.")
    if export.is_reply or request.skips_bad_rows:
        is_timed = cache(partial(looks_like_time, numbers_too=True))
        readable = [
            is_numeric(cell) and (is_timed(when) or "(" in when)
            for cell, when in zip(cells, export.column(time).cells, strict=True)
        ]
        usable = readable if 2 * sum(readable) >= sum(usable) else usable
    if all(usable):
        return export
    request.warnings.append(
        f"Left out {counted(usable.count(False), 'row')} without a time and a number "
        f"in {name}, first row {export.rows[usable.index(False)].line}."
    )
    ends_a_value = is_blank if request.hold else is_outage
    return export.keeping(
        [is_usable or ends_a_value(c) for is_usable, c in zip(usable, cells, strict=True)]
    )
