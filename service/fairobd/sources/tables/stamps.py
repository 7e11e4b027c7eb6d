"""Dates and times in their many spellings. The order of day and month is settled per column."""

import re
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import Literal, NamedTuple

from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.sheet import Column
from fairobd.times import MONTHS, fixed_zone

DateOrder = Literal["dmy", "mdy"]

# Abbreviations that name one offset, in hours. CST and IST also name Asian zones; CST is read as
# the American one, and IST not at all.
OFFSETS = {
    "UTC": 0, "GMT": 0, "Z": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1,
    "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11, "EST": -5, "EDT": -4,
    "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}  # fmt: skip
_MONTH = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<year>(?:19|20|21)\d\d)(?P<month>[01]\d)(?P<day>\d\d)",
    r"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?(?P<year>\d{4}|\d\d)(?!\d)",
    rf"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?(?P<month>{_MONTH})[-, ]*(?P<year>\d{{4}}|\d\d)",
    rf"(?P<month>{_MONTH}) (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{{4}})",
    r"(?P<first>[0-3]\d)(?P<second>[0-3]\d)(?P<year>20\d\d)(?![\d.,])",
)
_CLOCK = (
    r"(?:(?:T|,? +(?:at )?|_|:)?(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)"
    r"(?:[:.]?(?P<seconds>\d\d(?:[.,]\d+)?))?)?(?: ?(?P<half>[AP])\.?M\.?)?)?"
    rf" *\(?(?P<zone>{'|'.join(OFFSETS)})?(?: ?(?P<offset>[+-]\d\d?(?::?\d\d)?))?\)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SPELLINGS = [re.compile(_WEEKDAY + date + _CLOCK, re.IGNORECASE) for date in _DATES]
_WITHIN_TEXT = [re.compile(rf"(?<![\d/.]){date}(?![\d/])", re.IGNORECASE) for date in _DATES]
_SPREADSHEET_EPOCH = datetime.fromisoformat("1899-12-30")


class Stamps(NamedTuple):
    times: list[datetime]  # Without a zone where the cell gives none.
    note: str | None  # What had to be inferred.


def stamp_of(cell: str) -> datetime | None:
    """The cell as a time in either date order, which is enough to recognize a column of times."""
    return _stamp(cell, "mdy") or _stamp(cell, "dmy")


def is_stamp(cell: str) -> bool:
    return stamp_of(cell) is not None


def dates_in(text: str) -> list[str]:
    """The dates that occur in a text, as they are written there."""
    found = (match[0] for date in _WITHIN_TEXT for match in date.finditer(text[:1000]))
    return [date for date in found if is_stamp(date)]


def parse_stamps(column: Column, order: DateOrder | None, remedy: str) -> Stamps:
    """`remedy` says how the user settles the order of day and month."""
    orders: Sequence[DateOrder] = (order,) if order else ("mdy", "dmy")
    first = _match(column.cells[0])
    if not order and not any(_needs_order(cell) for cell in column.cells):
        orders = ("mdy",)
    elif not order and first and first.groupdict().get("mark") == ".":
        orders = ("dmy",)
    read = cache(_stamp)  # A file with many nodes has each time many times.
    attempts = {each: [read(cell, each) for cell in column.cells] for each in orders}
    whole = {each: list(filter(None, times)) for each, times in attempts.items() if all(times)}
    if not whole:
        index = max(times.index(None) for times in attempts.values())
        raise column.error(index, "is not a date and time. Write it like 2026-01-05T14:00:00Z.")
    if len(whole) == 1 or whole["mdy"] == whole["dmy"]:
        return Stamps(next(iter(whole.values())), None)
    chosen, reason = _likelier(column, whole, remedy)
    words = "month/day" if chosen == "mdy" else "day/month"
    return Stamps(whole[chosen], f"dates are read as {words}, since {reason}")


def _likelier(
    column: Column, readings: dict[DateOrder, list[datetime]], remedy: str
) -> tuple[DateOrder, str]:
    days = {order: {time.toordinal() for time in times} for order, times in readings.items()}
    spans = {order: max(seen) - min(seen) for order, seen in days.items()}
    # With one row a date, the first of each month looks just like consecutive days.
    if spans["mdy"] != spans["dmy"] and len(column.cells) > len(days["mdy"]):
        return min(spans, key=spans.__getitem__), "that makes the rows follow each other"
    if any(re.search(r"\d ?[ap]\.?m\b", cell, re.IGNORECASE) for cell in column.cells):
        return "mdy", "the times have AM and PM"
    index = next(i for i, time in enumerate(readings["mdy"]) if time != readings["dmy"][i])
    problem = column.error(index, "could be day/month or month/day.")
    orders = sorted(spans, key=spans.__getitem__)
    raise Unsettled(str(problem), remedy, each_of("date_order", orders))


def _needs_order(cell: str) -> bool:
    return bool(re.match(r"(\D+ )?\d\d?[-/.] ?\d|\d{4}20\d\d\b", cell))


def _match(cell: str) -> re.Match[str] | None:
    plain = " ".join(cell.split()).lstrip("'")
    return next(filter(None, (spelling.fullmatch(plain) for spelling in _SPELLINGS)), None)


def _stamp(cell: str, order: str) -> datetime | None:
    try:
        if cell[4:5] == "-" and cell[7:8] == "-" and cell[10:11] in "T " and cell.endswith("Z"):
            return datetime.fromisoformat(cell)
    except ValueError:
        pass  # Such as 24:00, which the patterns know.
    try:
        if moment := _from_number(cell):
            return moment
        match = _match(cell)
        return _from_parts(match.groupdict(), order) if match else None
    except (ValueError, OverflowError):
        return None


def _from_number(cell: str) -> datetime | None:
    """Unix time in seconds or smaller units, or a spreadsheet's count of days."""
    cell = re.sub(r"^/Date\((\d+)([+-]\d{4})?\)/$", r"\1", cell)  # As .NET writes it.
    if not re.fullmatch(r"\d+([.,]\d+)?", cell) or re.fullmatch(r"20[0-3]\d{7}(\d\d){0,2}", cell):
        return None
    if len(cell) == 18 and cell.isdecimal():  # A meter's EAN. Nanoseconds have had 19 since 2001.
        return None
    number = float(cell.replace(",", "."))
    if 32_874 <= number < 73_051:  # The years 1990 to 2099.
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(number * 86_400))
    for per_second in (1, 1e3, 1e6, 1e9):
        if 631_152_000 <= number / per_second < 4_102_444_800:
            return datetime.fromtimestamp(number / per_second, UTC)
    return None


def _from_parts(parts: dict[str, str | None], order: str) -> datetime:
    month, day = parts.get("month"), parts.get("day")
    if month is None or day is None:
        first, second = parts["first"] or "", parts["second"] or ""
        month, day = (first, second) if order == "mdy" else (second, first)
    year = int(parts["year"] or "")
    hour, minute = int(parts["hour"] or 0), int(parts["minute"] or 0)
    seconds = float((parts["seconds"] or "0").replace(",", "."))
    if minute > 59 or seconds >= 61 or hour + minute / 60 > (12.99 if parts["half"] else 24):
        raise ValueError("no such time of day")
    if parts["half"]:
        hour = hour % 12 + (12 if parts["half"].upper() == "P" else 0)
    midnight = datetime(
        year + 2000 if year < 100 else year,
        int(month) if month.isdigit() else MONTHS.index(month[:3].lower()) + 1,
        int(day),
        tzinfo=_zone(parts["zone"], parts["offset"]),
    )
    return midnight + timedelta(hours=hour, minutes=minute, seconds=seconds)


def _zone(name: str | None, offset: str | None) -> tzinfo | None:
    if offset:
        return fixed_zone(offset)
    return timezone(timedelta(hours=OFFSETS[name.upper()])) if name else None
