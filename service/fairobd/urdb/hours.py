"""The database's schedules of 12 months by 24 hours, and the few periods that say the same."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import product
from typing import Any, NamedTuple

from fairobd.config.periods import EVERY_DAY, EVERY_MONTH, days_text, months_text
from fairobd.errors import Refused, counted
from fairobd.urdb.record import Record, number, says_something, twelve
from fairobd.urdb.tiers import Tier, has_prices

_DAYS_OF = {"weekday": frozenset(range(5)), "weekend": frozenset({5, 6})}
_MONTHS = range(1, 13)


class Hour(NamedTuple):
    month: int  # From 1.
    day: str  # "weekday" or "weekend".
    hour: int


def hours_by_period(
    record: Record, kind: str, structure: list[list[Tier]], notes: list[str]
) -> dict[int, set[Hour]]:
    """The hours of each period that has any. `kind` is "energy" or "demand"."""
    structure_name = f"{kind}ratestructure"
    hours: dict[int, set[Hour]] = defaultdict(set)
    for day in _DAYS_OF:
        name = f"{kind}{day}schedule"
        rows = _schedule(record, name, structure_name, structure, [0.0] * 24, notes)
        for month, row in zip(_MONTHS, rows, strict=True):
            place = f"{name}[{month - 1}]"
            if not isinstance(row, list) or len(row) != 24:
                raise Refused(f"{place} must be a list of 24, one for each hour")
            for hour, value in enumerate(row):
                period = _period(value, f"{place}[{hour}]", structure_name, len(structure))
                hours[period].add(Hour(month, day, hour))
    _name_the_unused(structure_name, structure, hours, notes)
    return dict(sorted(hours.items()))


def months_by_period(
    record: Record, structure: list[list[Tier]], notes: list[str]
) -> dict[int, set[int]]:
    """The months of each flat demand period that has any."""
    name, structure_name = "flatdemandmonths", "flatdemandstructure"
    months: dict[int, set[int]] = defaultdict(set)
    values = _schedule(record, name, structure_name, structure, 0.0, notes)
    for month, value in zip(_MONTHS, values, strict=True):
        months[_period(value, f"{name}[{month - 1}]", structure_name, len(structure))].add(month)
    _name_the_unused(structure_name, structure, months, notes)
    return dict(sorted(months.items()))


def refuse_schedule_without_rates(record: Record, structure_name: str, *names: str) -> None:
    """A schedule of zeros is what the database holds when nothing was entered."""
    for name in names:
        if structure_name not in record and says_something(record.get(name)):
            raise Refused(f"it has {name}, but no {structure_name} with the rates")


def _schedule(
    record: Record,
    name: str,
    structure_name: str,
    structure: list[list[Tier]],
    default_month: object,
    notes: list[str],
) -> list[Any]:
    if name in record:
        return twelve(record[name], name)
    if len(structure) > 1:
        raise Refused(f"{structure_name} has {len(structure)} periods, but {name} is missing")
    notes.append(f"Warning: {name} is missing, so the only period is taken to hold throughout.")
    return [default_month] * 12


def _period(value: object, place: str, structure_name: str, count: int) -> int:
    period = number(value, place)
    if period % 1 or not 0 <= period < count:
        raise Refused(
            f"{place} names period {period:g}, but {structure_name} has "
            f"{counted(count, 'period')}, numbered from 0"
        )
    return int(period)


def _name_the_unused(
    name: str, structure: list[list[Tier]], used: Collection[int], notes: list[str]
) -> None:
    for index, tiers in enumerate(structure):
        if index not in used and has_prices([tiers]):
            notes.append(f"Left out: {name}[{index}], which the schedule never uses.")


def periods_of(hours: Collection[Hour]) -> list[dict[str, Any]]:
    """Periods as the configuration has them. None overlap, and none runs past midnight."""
    days_of: dict[tuple[int, int, int], frozenset[int]] = defaultdict(frozenset)
    for month, day in product(_MONTHS, _DAYS_OF):
        for start, end in _runs([hour for hour in range(24) if Hour(month, day, hour) in hours]):
            days_of[month, start, end] |= _DAYS_OF[day]
    months_of: dict[tuple[frozenset[int], int, int], set[int]] = defaultdict(set)
    for (month, start, end), days in days_of.items():
        months_of[days, start, end].add(month)

    periods = []
    for (days, start, end), months in months_of.items():
        period = {}
        if months != EVERY_MONTH:
            period["months"] = months_text(months)
        if days != EVERY_DAY:
            period["days"] = days_text(days)
        if (start, end) != (0, 24):
            period |= {"start": f"{start:02}:00", "end": f"{end:02}:00"}
        periods.append(period)
    return periods


def _runs(hours: list[int]) -> Iterator[tuple[int, int]]:
    starts = [hour for hour in hours if hour - 1 not in hours]
    ends = [hour + 1 for hour in hours if hour + 1 not in hours]
    return zip(starts, ends, strict=True)
