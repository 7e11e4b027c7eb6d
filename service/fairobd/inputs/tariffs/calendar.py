"""Local time as a utility keeps it: billing months, and the local clock."""

from calendar import monthrange
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fairobd.config.settings import Site
from fairobd.core.arrays import Vector, vector
from fairobd.times import DAY, Span, parse_zone

QUARTER_HOUR = 900  # Every zone's offset, and every change of its clocks, is a multiple of this.


class Month(NamedTuple):
    """A billing month. Its number is 12 · year + month − 1, for the date on which it starts."""

    number: int
    start: int
    end: int

    @property
    def seconds(self) -> int:
        return self.end - self.start

    @property
    def days(self) -> int:
        return round(self.seconds / DAY)


@lru_cache(maxsize=4096)
def numbered_month(zone: tzinfo, billing_day: int, number: int) -> Month:
    def start_of(number: int) -> int:
        year, month = number // 12, number % 12 + 1
        day = min(billing_day, monthrange(year, month)[1])
        return int(datetime(year, month, day, tzinfo=zone).timestamp())

    return Month(number, start_of(number), start_of(number + 1))


def month_at(zone: tzinfo, billing_day: int, moment: float) -> Month:
    local = datetime.fromtimestamp(moment, zone)
    month = numbered_month(zone, billing_day, 12 * local.year + local.month - 1)
    return month if moment >= month.start else numbered_month(zone, billing_day, month.number - 1)


class Calendar(NamedTuple):
    """A site's billing months."""

    zone: tzinfo
    billing_day: int

    @classmethod
    def of(cls, site: Site) -> "Calendar":
        return cls(parse_zone(site.timezone) if site.timezone else UTC, site.billing_day)

    def month(self, number: int) -> Month:
        return numbered_month(self.zone, self.billing_day, number)

    def month_at(self, moment: float) -> Month:
        return month_at(self.zone, self.billing_day, moment)

    def months_within(self, start: float, end: float) -> Iterator[Month]:
        month = self.month_at(start)
        while month.start < end:
            yield month
            month = self.month(month.number + 1)

    def parts_of(self, month: Month) -> list[tuple[int, Span]]:
        """The one or two calendar months, from 1 to 12, in which a billing month lies."""
        turn = numbered_month(self.zone, 1, month.number + 1).start
        first = month.number % 12 + 1, Span(month.start, turn)
        second = (month.number + 1) % 12 + 1, Span(turn, month.end)
        return [first, second] if turn < month.end else [first]

    def local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(moment, self.zone)

    def midnight(self, day: date) -> float:
        return datetime.combine(day, time(), self.zone).timestamp()


def local_seconds(zone: tzinfo, moments: Vector) -> Vector:
    """The local time at each moment, in seconds since 1970-01-01 00:00 local time."""
    days, day_of = np.unique(moments // DAY, return_inverse=True)
    offsets = np.array([_offsets_in_day(zone, day) for day in days.tolist()])
    quarters = (moments % DAY // QUARTER_HOUR).astype(int)
    return vector(moments + offsets[day_of, quarters])


@lru_cache(maxsize=4096)
def _offsets_in_day(zone: tzinfo, day: float) -> Vector:
    """The zone's offset from UTC in each quarter of an hour of this UTC day."""
    starts = range(int(day) * DAY, int(day + 1) * DAY, QUARTER_HOUR)
    first, last = offset_at(zone, starts[0]), offset_at(zone, starts[-1])
    if first == last:
        return np.full(len(starts), first)
    return vector([offset_at(zone, start) for start in starts])


def offset_at(zone: tzinfo, moment: float) -> float:
    offset = datetime.fromtimestamp(moment, zone).utcoffset()
    return offset.total_seconds() if offset else 0.0
