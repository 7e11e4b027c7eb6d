"""Hours of the local week and year, as tariffs and demand charges name them."""

import math
import re
from collections.abc import Callable, Collection, Sequence
from datetime import date, time, timedelta
from functools import cache
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from fairobd.config.fields import Section
from fairobd.errors import excerpt
from fairobd.times import MONTHS

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
EVERY_DAY, EVERY_MONTH = frozenset(range(7)), frozenset(range(1, 13))
# A date without a year is 100 · month + day. This year has them all.
_LEAP_YEAR = [date(2024, 1, 1) + timedelta(days) for days in range(366)]
_DATE_NAMES = {
    100 * day.month + day.day: f"{MONTHS[day.month - 1]} {day.day}" for day in _LEAP_YEAR
}
_DATES = tuple(_DATE_NAMES)
EVERY_DATE = frozenset(_DATES)

_DAY_NAMES = "mondays tuesdays wednesdays thursdays fridays saturdays sundays"
_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)


def _spellings(names: str) -> dict[str, int]:
    """Each name's index, by each of its beginnings from three letters on."""
    numbered = enumerate(names.split())
    return {name[:end]: index for index, name in numbered for end in range(3, len(name) + 1)}


_DAY_PLACES = _spellings(_DAY_NAMES) | {"weds": DAYS.index("wed")}
_MONTH_PLACES = _spellings(_MONTH_NAMES)
_MONTH_NUMBERS = {form.format(n + 1): n for n in range(12) for form in ("{}", "{:02}", "{}.0")}


def _time_of_day(value: object) -> time:
    if isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)", value)):
        return time(int(match[1]) % 24, int(match[2]))
    if isinstance(value, time):  # TOML's own kind. It takes effect on the next whole minute.
        minutes = 60 * value.hour + value.minute + bool(value.second or value.microsecond)
        return time(minutes // 60 % 24, minutes % 60)
    raise ValueError('must be a time of day like "08:30"')


def _weekdays(value: object) -> frozenset[int]:
    days = _members(value, _DAY_PLACES.get, len(DAYS))
    if days is None:
        raise ValueError(f'must be days like "mon-fri" or "sat,sun", not {excerpt(value)}')
    return days


def _months(value: object) -> frozenset[int]:
    if value == []:
        return frozenset()
    months = _members(value, (_MONTH_PLACES | _MONTH_NUMBERS).get, len(MONTHS))
    if months is None and _members(value, _place_of_date, len(_DATES)):
        raise ValueError("must be whole months. In a period, write a part of a month under dates")
    if months is None:
        raise ValueError(f'must be months like "nov-mar" or [6, 7, 8], not {excerpt(value)}')
    return frozenset(index + 1 for index in months)


def _dates(value: object) -> frozenset[int]:
    places = _members(value, _place_of_date, len(_DATES))
    if places is None:
        raise ValueError(f'must be dates of any year, like "jun 15-sep 15", not {excerpt(value)}')
    return frozenset(_DATES[index] for index in places)


def _place_of_date(text: str) -> int | None:
    """The index in a leap year of a date like "jun 15" or "15 June"."""
    day, _, month = " ".join(sorted(text.split())).partition(" ")
    if not (re.fullmatch("[0-9]{1,2}", day) and month in _MONTH_PLACES):
        return None
    number = 100 * (_MONTH_PLACES[month] + 1) + int(day)
    return _DATES.index(number) if number in EVERY_DATE else None


def _members(
    value: object, place_of: Callable[[str], int | None], count: int
) -> frozenset[int] | None:
    """Parse a list or comma-separated text. A range may wrap around, as "fri-mon" does."""
    members: set[int] = set()
    text = ",".join(map(str, value)) if isinstance(value, list) else str(value)
    for part in re.sub(r"(?<=[a-z])\.", "", text.lower()).split(","):
        ends = [place_of(word.strip()) for word in re.split(r"[-–]|\sto\s|\sthrough\s", part)]
        first, last = ends[0], ends[-1]
        if len(ends) > 2 or first is None or last is None:
            return None
        members |= {(first + step) % count for step in range((last - first) % count + 1)}
    return frozenset(members)


def _time_text(clock: time) -> str:
    return f"{clock:%H:%M}"


def _month_numbers(months: Collection[int]) -> list[int]:
    return sorted(months)


def days_text(days: Collection[int]) -> str:
    return _as_ranges(days, DAYS)


def months_text(months: Collection[int]) -> str:
    return _as_ranges({month - 1 for month in months}, MONTHS)


@cache
def dates_text(dates: frozenset[int]) -> str:
    places = {index for index, each in enumerate(_DATES) if each in dates}
    return _as_ranges(places, list(_DATE_NAMES.values()))


def _as_ranges(members: Collection[int], names: Sequence[str]) -> str:
    count, ranges = len(names), []
    firsts = [index for index in sorted(members) if (index - 1) % count not in members]
    for first in firsts:
        last = first
        while (last + 1) % count in members:
            last = (last + 1) % count
        ranges.append(names[first] if last == first else f"{names[first]}-{names[last]}")
    return f"{names[0]}-{names[-1]}" if len(members) == count else ",".join(ranges)


# Stored settings are read by the same validators, so each is written as a user would write it.
TimeOfDay = Annotated[
    time, BeforeValidator(_time_of_day), PlainSerializer(_time_text, when_used="json")
]
Days = Annotated[
    frozenset[int], BeforeValidator(_weekdays), PlainSerializer(days_text, when_used="json")
]
Months = Annotated[
    frozenset[int], BeforeValidator(_months), PlainSerializer(_month_numbers, when_used="json")
]
Dates = Annotated[
    frozenset[int], BeforeValidator(_dates), PlainSerializer(dates_text, when_used="json")
]


class Period(Section):
    """A time of day on certain weekdays, in a season.

    A period that ends at or before its start runs past midnight, and belongs to its first day.
    """

    start: TimeOfDay = time()
    end: TimeOfDay = time()
    days: Days = EVERY_DAY
    months: Months = EVERY_MONTH
    dates: Dates = EVERY_DATE

    @property
    def season(self) -> list[int]:
        """The dates that both `months` and `dates` allow."""
        return [each for each in self.dates if each // 100 in self.months]

    def in_words(self) -> str:
        words = []
        if self.days != EVERY_DAY:
            words.append(days_text(self.days))
        if self.start != time() or self.end != time():
            end = "24:00" if self.end == time() else f"{self.end:%H:%M}"
            words.append(f"{self.start:%H:%M}-{end}")
        if self.months != EVERY_MONTH:
            words.append(months_text(self.months) or "in no month")
        if self.dates != EVERY_DATE:
            words.append(dates_text(self.dates))
        return " ".join(words) or "all hours"


def step_of(periods: Sequence[Period], longest: int) -> int:
    """The longest step, in seconds, that divides `longest` and meets every start and end."""
    return math.gcd(longest, *(60 * edge.minute for p in periods for edge in (p.start, p.end)))
