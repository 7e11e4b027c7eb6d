"""Numbers with either decimal mark. 1,234 is read only when other cells show which one is meant."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.sheet import Column

_BLANKS = {
    "",
    "?",
    "-",
    "--",
    "–",
    "—",
    "n/a",
    "n/e",
    "na",
    "nan",
    "null",
    "none",
    "#n/a",
    "undefined",
}
_OUTAGES = {"unavailable", "unknown"}  # What Home Assistant writes for a sensor that is gone.
_DECORATION = re.compile(r"[\s'’$€£¥]|^(USD|EUR|GBP)|(USD|EUR|GBP)$")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_MARK = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}(\{group}\d{{2}})*(\{group}\d{{3}})+)(\{mark}\d*)?(e[+-]?\d+)?",
        re.IGNORECASE,
    )
    for mark, group in (".,", ",.")
}


def is_blank(cell: str) -> bool:
    return cell.lower() in _BLANKS or is_outage(cell)


def is_outage(cell: str) -> bool:
    return cell in _OUTAGES


def is_number(cell: str) -> bool:
    return any(_read(_bare(cell), mark) is not None for mark in ".,")


def decimal_mark(columns: Iterable[Sequence[str]], delimiter: str) -> str | None:
    """The decimal mark, from the first unambiguous cell or else the delimiter. None if unclear."""
    cells = [_bare(cell) for column in columns for cell in column[:2000]]
    for cell in cells:
        marks = [mark for mark in ".," if _read(cell, mark) is not None]
        if len(marks) == 1:
            return marks[0]
    return "." if delimiter != ";" and not any("," in cell for cell in cells) else None


def parse_numbers(column: Column, mark: str | None, remedy: str) -> Vector:
    """The numbers, with NaN for blanks.

    `remedy` tells the user how to resolve an ambiguous cell.
    """
    if mark == ".":
        try:
            plain = np.array(column.cells, dtype=np.float64)
            if np.isfinite(plain).all() and "_" not in "".join(column.cells):
                return plain
        except ValueError:
            pass
    return np.array([_cell(column, index, mark, remedy) for index in range(len(column.cells))])


def _cell(column: Column, index: int, mark: str | None, remedy: str) -> float:
    if is_blank(column.cells[index]):
        return math.nan
    bare = _bare(column.cells[index])
    if mark is None and _EITHER_WAY.fullmatch(bare):
        problem = column.error(index, "could have a decimal mark or a thousands mark.")
        marks = ("comma", "point") if "," in bare else ("point", "comma")
        raise Unsettled(str(problem), remedy, each_of("decimal", marks))
    for candidate in (mark or ".", ".", ","):
        number = _read(bare, candidate)
        if number is not None and math.isfinite(number):
            return number
    raise column.error(index, "is not a number. Correct it, or leave the cell empty.")


def _bare(cell: str) -> str:
    bare = (
        _DECORATION.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-").replace("–", "-")
    )
    # Accountants put a negative number in brackets, or its sign behind it.
    return re.sub(r"^\((.+)\)$|^([^-]+)-$", lambda match: f"-{match[1] or match[2]}", bare)


def _read(bare: str, mark: str) -> float | None:
    if not _WITH_MARK[mark].fullmatch(bare):
        return None
    try:
        return float(bare.replace("," if mark == "." else ".", "").replace(",", "."))
    except ValueError:
        return None
