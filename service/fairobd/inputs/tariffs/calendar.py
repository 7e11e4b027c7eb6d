"""Local time as a utility keeps it: billing months, holidays and the hours of a period."""

from calendar import monthrange
from collections.abc import Collection
from datetime import UTC, date, datetime, time, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fairobd.config.periods import DAYS, Period
from fairobd.core.arrays import Mask, Vector, vector
from fairobd.times import DAY

QUARTER_HOUR = 900  # Every zone's offset, and every change of its clocks, is a multiple of this.
_SUNDAY, _WEEKDAY_OF_DAY_0 = DAYS.index("sun"), DAYS.index("thu")


class Month(NamedTuple):
    """A billing month. Its number is 12 · year + month − 1, for the date on which it starts."""

    number: int
    start: int
    end: int

    @property
    def seconds(self) -> int:
        return self.end - self.start

    @property
    def of_the_year(self) -> int:
        """1 to 12: the calendar month in which most of it lies."""
        return datetime.fromtimestamp((self.start + self.end) / 2, UTC).month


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


def is_in_period(period: Period, local: Vector, holidays: Collection[date] = ()) -> Mask:
    """Whether each of these `local_seconds` lies in the period. A holiday counts as a Sunday."""
    start, end = _seconds(period.start), _seconds(period.end)
    day, since_start = np.divmod(local - start, DAY)  # The day on which the period last began.
    length = (end - start) % DAY or DAY
    weekday = (day + _WEEKDAY_OF_DAY_0) % 7
    if holidays:
        weekday[np.isin(day, [(each - date(1970, 1, 1)).days for each in holidays])] = _SUNDAY
    is_its_day = np.isin(weekday, list(period.days)) & np.isin(_months_of(day), list(period.months))
    return is_its_day & (since_start < length)


def _seconds(clock: time) -> int:
    return 3600 * clock.hour + 60 * clock.minute


def _months_of(days: Vector) -> Vector:
    return vector(days.astype("datetime64[D]").astype("datetime64[M]").astype(int) % 12 + 1)
