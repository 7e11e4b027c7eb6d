"""When a tariff's periods hold, by the local clock."""

from collections.abc import Collection, Sequence
from datetime import date, time, tzinfo

import numpy as np

from fairobd.config.periods import DAYS, Period, step_of
from fairobd.core.arrays import Mask, Vector, vector
from fairobd.inputs.tariffs.calendar import QUARTER_HOUR, local_seconds
from fairobd.times import DAY

_SUNDAY, _WEEKDAY_OF_DAY_0 = DAYS.index("sun"), DAYS.index("thu")


def is_in_period(period: Period, local: Vector, holidays: Collection[date] = ()) -> Mask:
    """Whether each of these `local_seconds` lies in the period. A holiday counts as a Sunday."""
    start, end = _seconds(period.start), _seconds(period.end)
    day, since_start = np.divmod(local - start, DAY)  # The day on which the period last began.
    length = (end - start) % DAY or DAY
    weekday = (day + _WEEKDAY_OF_DAY_0) % 7
    if holidays:
        weekday[np.isin(day, [(each - date(1970, 1, 1)).days for each in holidays])] = _SUNDAY
    is_its_day = np.isin(weekday, list(period.days)) & np.isin(dates_of(day), period.season)
    return is_its_day & (since_start < length)


def dates_of(days: Vector) -> Vector:
    """100 · month + day, for these days since 1970."""
    dates = days.astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    return vector(100 * (months.astype(int) % 12 + 1) + (dates - months).astype(int) + 1)


def edges_of(
    periods: Sequence[Period], zone: tzinfo, holidays: Collection[date], start: float, end: float
) -> Vector:
    """The stretches of this span in which any of the periods holds: start, end, start, ...

    With no periods, that is the whole span.
    """
    if not periods:
        return vector([start, end])
    step = step_of(periods, QUARTER_HOUR)
    grid = np.arange(start // step * step, end, step, dtype=float)
    local = local_seconds(zone, grid)
    holds = np.any([is_in_period(period, local, holidays) for period in periods], axis=0)
    changes = np.flatnonzero(np.diff(holds, prepend=False, append=False))
    return vector((grid[0] + step * changes).clip(start, end))


def seconds_within(edges: Vector, starts: Vector, ends: Vector) -> Vector:
    """How much of each of these spans lies in the stretches that `edges` gives."""
    if not len(edges):
        return np.zeros(len(starts))
    lengths = np.diff(edges)
    lengths[1::2] = 0
    so_far = np.append(0, np.cumsum(lengths))
    return vector(np.interp(ends, edges, so_far) - np.interp(starts, edges, so_far))


def _seconds(clock: time) -> int:
    return 3600 * clock.hour + 60 * clock.minute
