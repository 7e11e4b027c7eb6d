"""NEM12, the meter data of Australia's market, as rows.

A record 200 opens a channel of a meter. Each record 300 after it holds one day of that channel's
intervals, and a record 400 gives the quality of some of them.
"""

import re
from dataclasses import dataclass

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import VALUE, Export
from fairobd.sources.exports.request import Request
from fairobd.sources.tables.numbers import is_number
from fairobd.sources.tables.sheet import Row, Sheet

_NAMES = ["NMI", "NMI suffix", "date", "interval", VALUE, "unit"]
_MINUTES_IN_A_DAY = 24 * 60
_ROWS_SEARCHED = 30


@dataclass(frozen=True)
class _Channel:
    meter: str
    suffix: str  # E1 and E2 count what is drawn from the grid, and B1 what is fed into it.
    unit: str
    minutes: int


def nem12_export(sheet: Sheet, request: Request) -> Export | None:
    head = sheet.rows[:_ROWS_SEARCHED]
    if any(row.cells[:2] == ["100", "NEM13"] for row in head):
        raise UserError(f"{sheet.name} is NEM13, which has no intervals. Ask for NEM12.")
    if not any(_opens_channel(row) for row in head):
        return None
    request.allow_cells(len(_NAMES) * sum(len(row.cells) for row in sheet.rows), sheet.name)
    rows: list[Row] = []
    day: list[Row] = []
    channel = None
    for row in sheet.rows:
        if row.cells[0] == "200":
            channel, day = _channel(row, sheet.name, request), []
        elif row.cells[0] == "300" and channel:
            day = _intervals(row, channel, sheet.name)
            rows += day
        elif row.cells[0] == "400" and "".join(row.cells[3:4]).startswith("N"):
            if not all(map(str.isdecimal, row.cells[1:3])):
                raise UserError(
                    f"{sheet.name}, row {row.line} must name a first and a last interval."
                )
            _blank(day[int(row.cells[1]) - 1 : int(row.cells[2])])
        elif channel and sum(map(is_number, row.cells)) >= 24:
            raise UserError(
                f"{sheet.name}, row {row.line} has readings, but does not start with 300."
            )
    if not rows:
        raise UserError(f"{sheet.name} is NEM12, but has no record 300 with readings.")
    return Export(sheet.name, _NAMES, rows, "NEM12", sheet.delimiter)


def _opens_channel(row: Row) -> bool:
    cells = row.cells
    is_unit = len(cells) > 8 and (cells[7].isalpha() or not cells[7])
    return cells[0] == "200" and is_unit and bool(re.fullmatch(r"[A-Za-z]\w", cells[4]))


def _channel(row: Row, file: str, request: Request) -> _Channel | None:
    """None for a faulty channel that a fleet does not need, such as a voltage with no unit."""
    suffix = "".join(row.cells[4:5]).upper()
    is_valid = _opens_channel(row) and re.fullmatch(r"0?[15]|10|15|30|60", row.cells[8])
    is_needed = not re.fullmatch(r"[A-DF-Z]\w", suffix)
    if is_valid and (row.cells[7] or is_needed):
        return _Channel(row.cells[1], suffix, row.cells[7], int(row.cells[8]))
    if is_needed:
        raise UserError(
            f"{file}, row {row.line} is not a valid NEM12 record 200: it needs a suffix, a unit "
            f"and an interval in minutes, and has {excerpt(' '.join(row.cells))}."
        )
    request.warnings.append(f"Left out the channel {suffix}, which has no valid unit or interval.")
    return None


def _intervals(row: Row, channel: _Channel, file: str) -> list[Row]:
    count = _MINUTES_IN_A_DAY // channel.minutes
    values, quality = row.cells[2 : 2 + count], "".join(row.cells[2 + count : 3 + count])
    if len(values) < count or is_number(quality):
        raise UserError(
            f"{file}, row {row.line} should have the {count} values of a day in intervals of "
            f"{channel.minutes} minutes, and then their quality."
        )

    def clock(number: int) -> str:
        return "{:02}:{:02}".format(*divmod(number * channel.minutes, 60))

    labels = [channel.meter, channel.suffix, row.cells[1]]
    day = [
        Row(row.line, [*labels, f"{clock(number)} - {clock(number + 1)}", value, channel.unit])
        for number, value in enumerate(values)
    ]
    if quality.startswith("N"):
        _blank(day)
    return day


def _blank(rows: list[Row]) -> None:
    """The quality N says that there is no reading, although a zero is written."""
    for row in rows:
        row.cells[_NAMES.index(VALUE)] = ""
