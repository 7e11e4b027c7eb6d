"""A job log's columns, as text."""

from collections.abc import Sequence
from datetime import datetime

from fairobd.core.arrays import Vector
from fairobd.errors import UserError, did_you_mean
from fairobd.sources.formats.body import is_footnote
from fairobd.sources.tables.numbers import decimal_mark, parse_numbers
from fairobd.sources.tables.sheet import Column, Row, Sheet, plain
from fairobd.sources.tables.stamps import parse_stamps


def names_in(row: Row) -> list[str]:
    return [plain(cell.lstrip("#")) for cell in row.cells]


class JobTable:
    def __init__(self, sheet: Sheet, header: Row, time: str) -> None:
        """Every job has a cell in the column `time`, which tells it from a footnote."""
        self.file, self._delimiter, self._names = sheet.name, sheet.delimiter, names_in(header)
        self.notes: list[str] = []
        self.rows = [r for r in sheet.rows if r.line > header.line and r.cells != header.cells]
        while self.rows and is_footnote(self.rows, self._names.index(time), needs_a_label=True):
            self.notes.append(f"row {self.rows.pop().line} is left out as a footnote")
        for row in self.rows:
            if any(row.cells[len(self._names) :]):
                raise UserError(
                    f"{self.file}, row {row.line}: {len(row.cells)} cells, where the header has "
                    f"{len(self._names)}. Look for an extra {sheet.delimiter!r}."
                )

    def has(self, name: str) -> bool:
        return plain(name) in self._names

    def column(self, name: str, is_optional: bool = False) -> Column:
        lines = [row.line for row in self.rows]
        if self._names.count(plain(name)) > 1:
            raise UserError(f"{self.file} has the column {name!r} twice. Remove one.")
        if self.has(name):
            index = self._names.index(plain(name))
            cells = [row.cells[index] if index < len(row.cells) else "" for row in self.rows]
            return Column(self.file, name, lines, cells)
        if is_optional:
            return Column(self.file, name, lines, [""] * len(lines))
        hint = did_you_mean(name, self._names).replace("Did you mean", "Is it")
        raise UserError(f"{self.file} has no column {name!r}, which a job log needs.{hint}")

    def others(self, known: Sequence[str]) -> list[str]:
        return [name for name in self._names if name and name not in known]

    def numbers(self, *columns: Column) -> list[Vector]:
        mark = decimal_mark((column.cells for column in columns), self._delimiter)
        remedy = "Write numbers like 1234.5, with no thousands mark."
        return [parse_numbers(column, mark, remedy) for column in columns]

    def stamps(self, column: Column) -> list[datetime]:
        if not column.cells:
            return []
        stamps = parse_stamps(column, None, "Write it like 2026-01-05T14:00:00Z.")
        if stamps.note and stamps.note not in self.notes:
            self.notes.append(stamps.note)
        return stamps.times
