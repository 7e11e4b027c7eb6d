"""Instants are Unix seconds and durations are seconds. This file reads and writes both."""

import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from typing import NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from fairobd.errors import did_you_mean, excerpt

HOUR = 3600
DAY = 24 * HOUR
WEEK = 7 * DAY
MEAN_MONTH = 730 * HOUR  # A twelfth of 365 days. Money "a month" is for this long.
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Unix milliseconds, taken for seconds, lie far beyond this.
LATEST = datetime(2200, 1, 1, tzinfo=UTC).timestamp()
CLOCK_ERROR = 300  # The seconds by which another machine's clock may be fast.
MOST_ROUNDS = 2_000_000  # In one file.

_SECONDS_IN = {"w": 7 * DAY, "d": DAY, "h": HOUR, "min": 60, "ms": 0.001, "m": 60, "s": 1}
_PART = re.compile(rf"(\d+(?:\.\d+)?)\s*({'|'.join(_SECONDS_IN)})\s*")


class Span(NamedTuple):
    start: float
    end: float


def joined(spans: Iterable[Span], gap: float = 0) -> list[Span]:
    """Sort the spans, and merge spans that lie at most `gap` apart."""
    result: list[Span] = []
    for span in sorted(spans):
        if result and span.start <= result[-1].end + gap:
            result[-1] = Span(result[-1].start, max(result[-1].end, span.end))
        else:
            result.append(span)
    return result


def parse_duration(text: object) -> float:
    cleaned = str(text).strip().lower()
    if cleaned == "0":
        return 0.0
    if not cleaned or len(cleaned) > 40 or _PART.sub("", cleaned):
        raise ValueError(f'{excerpt(text)} is not a duration; write one like "90s", "15m" or "1h"')
    return sum(float(number) * _SECONDS_IN[unit] for number, unit in _PART.findall(cleaned))


def format_duration(seconds: float) -> str:
    """Format a duration exactly, in the largest of hours, minutes and seconds that divides it."""
    for unit in ("h", "m"):
        if seconds and seconds % _SECONDS_IN[unit] == 0:
            return f"{seconds // _SECONDS_IN[unit]:.0f}{unit}"
    return f"{seconds:f}".rstrip("0").rstrip(".") + "s"


def format_age(seconds: float) -> str:
    """Format a duration for display, rounded to one unit."""
    for unit, size in (("days", DAY), ("h", HOUR), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


def parse_time(value: object) -> float:
    """Parse an RFC 3339 time with an offset, or Unix seconds."""
    if isinstance(value, str):
        try:
            moment = datetime.fromisoformat(value.upper())
        except ValueError:
            raise ValueError(f"{excerpt(value)} is not a time like 2026-01-05T14:00:00Z") from None
        if moment.tzinfo is None:
            raise ValueError(f"{excerpt(value)} has no offset; end it with Z or one like +01:00")
        seconds = moment.timestamp()
    elif isinstance(value, int | float) and not isinstance(value, bool):
        seconds = value
    else:
        raise ValueError("must be an RFC 3339 time or Unix seconds")
    if not 0 <= seconds < LATEST:
        raise ValueError(f"{excerpt(value)} is not from 1970 to 2199; Unix time is in seconds")
    return float(seconds)


def parse_typed_time(text: str) -> float:
    return parse_time(float(text) if text.isdecimal() else text)


def format_time(seconds: float) -> str:
    return datetime.fromtimestamp(int(seconds), UTC).isoformat().replace("+00:00", "Z")


def readable_time(seconds: float, with_seconds: bool = False) -> str:
    """Format a time for people, like 2026-01-05 14:00 UTC."""
    return f"{format_time(seconds)[: 19 if with_seconds else 16].replace('T', ' ')} UTC"


def format_moment(seconds: float) -> str:
    """Format a time, with its milliseconds if it has any."""
    whole, thousandths = divmod(round(seconds * 1000), 1000)
    return format_time(whole).replace("Z", f".{thousandths:03}Z" if thousandths else "Z")


def round_start(time: float, length: int) -> int:
    """The start of the round that contains `time`."""
    return int(time // length) * length


def next_round_start(time: float, length: int) -> int:
    """The first start of a round at or after `time`."""
    return -int(-time // length) * length


def fixed_zone(offset: str) -> tzinfo:
    """Parse a UTC offset like +1, -05, +0530 or +05:30."""
    digits = offset[1:].replace(":", "")
    hours, minutes = (digits, "0") if len(digits) < 3 else (digits[:-2], digits[-2:])
    shift = timedelta(hours=int(hours), minutes=int(minutes))
    return timezone(-shift if offset[0] == "-" else shift)


def parse_zone(name: str) -> tzinfo:
    """A name like Europe/Berlin, in any case, or an offset like UTC-5."""
    if offset := re.fullmatch(r"(?:utc|gmt)?([+-](?:[01]?\d)(?::?[0-5]\d)?)", name, re.IGNORECASE):
        return fixed_zone(offset[1])
    known = zone_names()
    if name.lower() not in known:
        raise ValueError(f"{excerpt(name)} is no time zone.{did_you_mean(name, known.values())}")
    return ZoneInfo(known[name.lower()])


@cache
def zone_names() -> dict[str, str]:
    """Return the time zone names, keyed by their lower-case form."""
    return {name.lower(): name for name in available_timezones()}
