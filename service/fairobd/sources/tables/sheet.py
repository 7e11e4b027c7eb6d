"""A delimited file as rows of trimmed text, each with its line number."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from fairobd.errors import UserError, excerpt
from fairobd.sources.refusals import OddCell
from fairobd.text import read_text

MOST_BYTES = 512 << 20
MOST_CELLS = 20_000_000  # For formats that pack them so well that their size says little.
# In this order: a file with semicolons has commas too, in its numbers.
_DELIMITERS = "\t;|,"
_INVISIBLE = " \t\xa0\u202f\u200b\ufeff"


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: list[Row]  # Without the empty ones.
    delimiter: str = ","


@dataclass(frozen=True)
class Column:
    file: str
    name: str
    lines: Sequence[int]
    cells: Sequence[str]

    def error(self, index: int, complaint: str) -> OddCell:
        return OddCell(
            f"{self.file}, row {self.lines[index]}, column {excerpt(self.name)}: "
            f"{excerpt(self.cells[index])} {complaint}",
            index,
        )


def read_sheet(path: Path) -> Sheet:
    return sheet_of(read_text(path, MOST_BYTES), str(path))


def sheet_of(text: str, name: str) -> Sheet:
    delimiter = delimiter_of(text[:100_000])
    return Sheet(name, list(rows_of(text, delimiter, name)), delimiter)


def rows_of(text: str, delimiter: str, file: str) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            trimmed = [cell.strip(_INVISIBLE) for cell in cells]
            if any(trimmed):
                yield Row(line, trimmed)
            line = reader.line_num + 1
    except csv.Error as error:
        raise UserError(f"{file}, row {line}: {error}. Look for an unclosed quote.") from None


def delimiter_of(head: str) -> str:
    if declared := re.match(r'"?sep=(.)"?\n', head, re.IGNORECASE):
        return declared[1]
    lines = re.sub(r'"[^"]*"', "text", head).split("\n")
    counts = {mark: sum(mark in line.strip(" \t") for line in lines) for mark in _DELIMITERS}
    most = max(counts.values())
    return next((mark for mark, count in counts.items() if 2 * count >= most > 0), ",")


def plain(text: str) -> str:
    """The text normalized in case, spaces and the form of its accents, for comparing names."""
    return " ".join(unicodedata.normalize("NFC", text).split()).casefold()
