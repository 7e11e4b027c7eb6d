"""Hours of the local week and year, as tariffs and demand charges name them."""

import math
import re
from collections.abc import Collection, Sequence
from datetime import time
from typing import Annotated

from pydantic import BeforeValidator, PlainSerializer

from fairobd.config.fields import Section
from fairobd.times import MONTHS

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
EVERY_DAY, EVERY_MONTH = frozenset(range(7)), frozenset(range(1, 13))


def _time_of_day(value: object) -> time:
    if isinstance(value, str) and (match := re.fullmatch(r"([01]?\d|2[0-4]):([0-5]\d)", value)):
        return time(int(match[1]) % 24, int(match[2]))
    if isinstance(value, time):  # TOML's own kind. It takes effect on the next whole minute.
        minutes = 60 * value.hour + value.minute + bool(value.second or value.microsecond)
        return time(minutes // 60 % 24, minutes % 60)
    raise ValueError('must be a time of day like "08:30"')


def _weekdays(value: object) -> frozenset[int]:
    days = _members(value, {name: index for index, name in enumerate(DAYS)}, len(DAYS))
    if days is None:
        raise ValueError('must be days like "mon-fri" or "sat,sun"')
    return days


def _months(value: object) -> frozenset[int]:
    if value == []:
        return frozenset()
    places = {name: index for index, name in enumerate(MONTHS)}
    places |= {form.format(n + 1): n for n in range(12) for form in ("{}", "{:02}", "{}.0")}
    months = _members(value, places, len(MONTHS))
    if months is None:
        raise ValueError('must be months like "nov-mar" or [6, 7, 8]')
    return frozenset(index + 1 for index in months)


def _members(value: object, places: dict[str, int], count: int) -> frozenset[int] | None:
    """Parse a list or comma-separated text. A range may wrap around, as "fri-mon" does."""
    members: set[int] = set()
    for part in (",".join(map(str, value)) if isinstance(value, list) else str(value)).split(","):
        words = [word.strip().lower() for word in re.split("[-–]", part)]
        ends = [word[:3] if word[:1].isalpha() else word for word in words]
        if len(ends) > 2 or not set(ends) <= places.keys():
            return None
        first, last = places[ends[0]], places[ends[-1]]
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


class Period(Section):
    """A time of day on certain weekdays and months.

    A period that ends at or before its start runs past midnight, and belongs to its first day.
    """

    start: TimeOfDay = time()
    end: TimeOfDay = time()
    days: Days = EVERY_DAY
    months: Months = EVERY_MONTH

    def in_words(self) -> str:
        words = []
        if self.days != EVERY_DAY:
            words.append(days_text(self.days))
        if self.start != time() or self.end != time():
            end = "24:00" if self.end == time() else f"{self.end:%H:%M}"
            words.append(f"{self.start:%H:%M}-{end}")
        if self.months != EVERY_MONTH:
            words.append(months_text(self.months) or "in no month")
        return " ".join(words) or "all hours"


def step_of(periods: Sequence[Period], longest: int) -> int:
    """The longest step, in seconds, that divides `longest` and meets every start and end."""
    return math.gcd(longest, *(60 * edge.minute for p in periods for edge in (p.start, p.end)))
