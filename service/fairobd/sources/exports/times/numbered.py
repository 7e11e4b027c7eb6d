"""Times that are given as a date and the number of an hour, or of a period within the day."""

import re
from collections import defaultdict
from datetime import datetime, timedelta

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export, hour_in
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.layout import Layout, says_end
from fairobd.sources.exports.times.stamping import parsed_stamps, repeat_flags, start_or_end
from fairobd.sources.exports.times.zones import instants, is_skipped, refuse_wrong_day, zone_for
from fairobd.sources.tables.sheet import Column
from fairobd.times import DAY, HOUR, format_duration

Spans = tuple[list[float], list[float]]  # Starts and durations.

_PERIODS = (HOUR, 1800, 900, 600, 300)


def by_period(export: Export, layout: Layout, column: Column, request: Request) -> Spans:
    """Periods count from 1 at local midnight, straight through a short or a long day."""
    days, numbers = parsed_stamps(column, request), _whole_numbers(export, layout.period, 1440)
    name, first = export.names[layout.period or 0], min(1, min(numbers))
    counts = {day: len(each) for day, each in _by_day(days, numbers).items()}
    fitting = (n for n in _PERIODS if abs((max(numbers) + 1 - first) * n - DAY) in (0, HOUR))
    # One day that stops near its middle looks just like a whole day of longer periods.
    is_telling = (
        len(counts) > 1 or max(numbers) >= 46 or not re.search("settlement|half", name, re.I)
    )
    length = request.period or (next(fitting, None) if is_telling else None)
    if length is None:
        raise UserError(
            f"{export.file} does not show how long a {excerpt(name)} lasts. Say it with --period."
        )
    request.notes.append(
        f"{excerpt(name)} counts periods of {format_duration(length)} from midnight."
    )
    zone = zone_for(export, column.name, days, request)
    for day, each in _by_day(days, numbers).items():
        seconds = (max(each) + 1 - first) * length
        refuse_wrong_day(
            export.file, day, zone, seconds, is_whole=len(each) * length == DAY and len(counts) > 1
        )
    midnights = {day: day.replace(tzinfo=zone).timestamp() for day in counts}
    starts = [midnights[day] + (n - first) * length for day, n in zip(days, numbers, strict=True)]
    return starts, [length] * len(starts)


def by_hour_number(export: Export, layout: Layout, column: Column, request: Request) -> Spans:
    days, hours = parsed_stamps(column, request), _whole_numbers(export, layout.clock, 25)
    is_range = hour_in(export.sample(layout.clock or 0)[0]) is not None
    ending = not is_range and _numbers_end_hours(export, column, hours, request)
    parts = [1] * len(hours) if layout.part is None else _whole_numbers(export, layout.part, 12)
    length = HOUR / (1 if layout.part is None else 4 if max(parts) <= 4 else 12)
    if layout.part is not None:
        request.notes.append(f"Its numbered intervals last {format_duration(length)}.")
    offsets = [
        (hour - ending) * HOUR + (part - 1) * length
        for hour, part in zip(hours, parts, strict=True)
    ]
    times = [day + timedelta(seconds=offset) for day, offset in zip(days, offsets, strict=True)]
    if all(time.tzinfo for time in times):
        return [time.timestamp() for time in times], [length] * len(times)

    zone = zone_for(export, column.name, times, request)
    starts = instants(times, zone, repeat_flags(export, layout, column))
    # Some markets count the hours of a short or long day straight through, to 23 or 25.
    counted = {
        d for d, t in zip(days, times, strict=True) if t.date() != d.date() or is_skipped(t, zone)
    }
    for index, day in enumerate(days):
        if day in counted:
            starts[index] = day.replace(tzinfo=zone).timestamp() + offsets[index]
    hours_in = _by_day(days, [round(s - o % HOUR) for s, o in zip(starts, offsets, strict=True)])
    for day, each in hours_in.items():
        is_whole = len(each) == 24 and len(hours_in) > 1
        refuse_wrong_day(export.file, day, zone, len(each) * HOUR, is_whole)
    return starts, [length] * len(starts)


def _numbers_end_hours(export: Export, column: Column, hours: list[int], request: Request) -> bool:
    ending = request.stamps == "end" or (
        not request.stamps and (says_end(column.name) or max(hours) >= 24)
    )
    if not (ending or request.stamps or min(hours) == 0):
        raise start_or_end(f"In {export.file}, hour 1 could start or end at 01:00.")
    request.notes.append(f"Hour 1 {'ends' if ending else 'starts'} at 01:00.")
    return ending


def _by_day(days: list[datetime], numbers: list[int]) -> dict[datetime, set[int]]:
    found = defaultdict(set)
    for day, number in zip(days, numbers, strict=True):
        found[day].add(number)
    return found


def _whole_numbers(export: Export, index: int | None, most: int) -> list[int]:
    column, numbers = export.column(index or 0), []
    for row, cell in enumerate(column.cells):
        match = re.fullmatch(r"([0-9]{1,4})(\.0|[xX*])?", cell)
        number = int(match[1]) if match else hour_in(cell)
        if number is None or number > most:
            raise column.error(row, "is not the number of an hour or an interval.")
        numbers.append(number)
    return numbers
