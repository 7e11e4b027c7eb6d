"""An export as named columns of text."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from fairobd.errors import UserError, did_you_mean, excerpt, some
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Column, Row, plain
from fairobd.sources.tables.stamps import is_stamp

VALUE = "amount"  # The name of the column of values, where the reader builds that column.
TIMELIKE = re.compile(
    r"time|date|stamp|zeit|datum|fecha|period|epoch|unix|millis|start|end"
    r"|^(ts|t|clock|column 1)$",
    re.IGNORECASE,
)
HOUR_NAME = re.compile(
    r"hour|\bhr\b|_hr|^he$|stunde|(^|\.)(hora|ora|heure|uur|godzina)$", re.IGNORECASE
)
CLOCK = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)?(\s?[AP]\.?M\.?)?(Z| ?[+-]\d\d:?\d\d)?", re.IGNORECASE
)
PERIOD_NUMBER = re.compile(r"(\d{1,3})(\.0)?")
REPEAT_MARK = re.compile(r"( DST|(?<=\d)[xX*])$")  # Marks a repeated hour as the clocks go back.
_UNTIL = re.compile(r"\s+(?:-|–|to|bis)\s+|(?<=\d)[–~]|/(?=\d{4}-)")
_INTERVAL = re.compile(rf"(.*\d\S*(?: \(?[A-Za-z]+\)?)?)(?:{_UNTIL.pattern})(\w.*)")
_HOURS = re.compile(r"([012]?\d)h?\s?[-–]\s?([012]?\d)h?")
_BARE_DATE = re.compile(r"20[0-3]\d[01]\d[0-3]\d(\d\d){0,3}")
_TWO_CLOCKS = re.compile(r"(\d\d?:\d\d)-(\d\d?:\d\d)")


@dataclass(frozen=True)
class Export:
    file: str
    names: Sequence[str]
    rows: Sequence[Row]
    titles: str = ""  # Whatever else the file says, which may name a zone or a unit.
    delimiter: str = ","
    labels: frozenset[str] = frozenset()  # Columns that only say where a row came from.
    subtitles: Mapping[str, str] = field(default_factory=dict)  # A row of units, by column name.
    is_reply: bool = False  # JSON or XML, whose numbers have a decimal point.

    def column(self, index: int) -> Column:
        cells = [row.cells[index] if index < len(row.cells) else "" for row in self.rows]
        return Column(self.file, self.names[index], [row.line for row in self.rows], cells)

    def sample(self, index: int) -> list[str]:
        """Up to 200 of a column's cells, evenly spaced and without the blank ones."""
        rows = self.rows[:: len(self.rows) // 200 + 1]
        return [
            r.cells[index] for r in rows if index < len(r.cells) and not is_blank(r.cells[index])
        ]

    def has_values(self, index: int) -> bool:
        return not all(map(is_blank, self.column(index).cells))

    def indexes_of(self, name: str) -> list[int]:
        """The columns with this name, ignoring case, or else those whose name contains it.

        "Usage#2" is the second column named Usage.
        """
        wanted, names = plain(name), [plain(each) for each in self.names]
        exact = [i for i, each in enumerate(self.names) if each == name]
        found = exact or [i for i, each in enumerate(names) if each == wanted]
        found = found or [i for i, each in enumerate(names) if wanted and wanted in each]
        if not found and (numbered := re.fullmatch(r"(.+)#([1-9]\d{0,3})", name)):
            return self.indexes_of(numbered[1])[int(numbered[2]) - 1 :][:1]
        return found

    def index_of(self, name: str, option: str) -> int:
        found = self.indexes_of(name)
        if len(found) == 1:
            return found[0]
        names = [self.names[index] for index in found]
        hint = "" if found else did_you_mean(name, self.names)
        if len(set(names)) == 1:
            hint = f" The second of them is named {excerpt(names[0] + '#2')}."
        raise UserError(
            f"{option} {excerpt(name)} fits {len(found) or 'no'} columns of {self.file}.{hint} "
            f"It has {listed(names or self.names)}."
        )

    def keeping(self, keep: Sequence[bool]) -> "Export":
        return replace(self, rows=[row for row, kept in zip(self.rows, keep, strict=True) if kept])

    def only(self, places: Sequence[int]) -> "Export":
        return replace(self, rows=[self.rows[place] for place in places])


def listed(values: Sequence[str], most: int = 12) -> str:
    return some((excerpt(value, 80) for value in dict.fromkeys(values)), most)


def hour_in(cell: str) -> int | None:
    """The hour that a range like 07-08 starts with. A long day's last hour is 24-25."""
    hours = _HOURS.fullmatch(cell)
    is_one_hour = hours and int(hours[1]) <= 24 and (int(hours[2]) - int(hours[1])) % 24 == 1
    return int(hours[1]) if hours and is_one_hour else None


def split_interval(cell: str) -> tuple[str, str]:
    """The start and the end of "a - b". The end is empty where the cell is no interval."""
    if len(cell) < 12 and (clocks := _TWO_CLOCKS.fullmatch(cell)):
        return clocks[1], clocks[2]
    match = _INTERVAL.fullmatch(cell) if len(cell) < 100 and _UNTIL.search(cell) else None
    return (match[1], match[2]) if match else (cell, "")


def is_time_of_day(cell: str) -> bool:
    """Whether the cell is a time of day, or a range such as 07:00-08:00 or 07-08."""
    return bool(CLOCK.fullmatch(split_interval(cell)[0])) or hour_in(cell) is not None


def looks_like_time(cell: str, numbers_too: bool = False) -> bool:
    start = REPEAT_MARK.sub("", split_interval(cell)[0])
    return (numbers_too or not is_number(start)) and is_stamp(start)


def is_bare_date(cell: str) -> bool:
    """Whether the cell is a date without separators, like 20260105 or 202601051400."""
    return bool(_BARE_DATE.fullmatch(cell)) and is_stamp(cell)


def is_time(name: str, cell: str) -> bool:
    """Whether the cell is a time. A plain number is one only if `name` suggests a time."""
    return looks_like_time(cell, numbers_too=bool(TIMELIKE.search(name))) or is_bare_date(cell)


def joined(parts: Mapping[str, Export], label: str, file: str) -> Export:
    """Sheets or files with the same columns, such as one for each month, as one export."""
    first, *others = parts.values()
    if not others:
        return first
    rows = [Row(r.line, [title, *r.cells]) for title, each in parts.items() for r in each.rows]
    return replace(
        first, file=file, names=[label, *first.names], rows=rows, labels=first.labels | {label}
    )
