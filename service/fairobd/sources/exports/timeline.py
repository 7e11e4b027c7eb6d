"""When each row of an export starts, in Unix seconds, and how long it lasts where that is known."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export, split_interval
from fairobd.sources.exports.layout import CLOCK, Layout, says_end
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.zones import instants, is_repeated, is_skipped, zone_for
from fairobd.sources.tables.sheet import Column
from fairobd.sources.tables.stamps import parse_stamps
from fairobd.times import HOUR, LATEST, format_duration

_ORDER = "Settle it with --date-order dmy or --date-order mdy."


class Timeline(NamedTuple):
    starts: list[float]
    durations: Sequence[float | None]


def timeline_of(export: Export, layout: Layout, request: Request, events: bool = False) -> Timeline:
    """`events` are instants, such as requests, which no convention shifts."""
    column, ends = _written_times(export, layout)
    request.notes.append(f"The time is in {excerpt(column.name, 100)}.")
    if layout.clock is not None and not CLOCK.match(export.sample(layout.clock)[0]):
        timeline = _by_hour_number(export, layout, column, request)
    else:
        timeline = _by_stamp(export, layout, column, ends, request, events)
    for index, start in enumerate(timeline.starts):
        if not 0 <= start < LATEST:
            raise column.error(index, "is not from 1970 to 2199.")
    return timeline


def usual_step(times: Sequence[float]) -> tuple[float, int] | None:
    """The most common distance between distinct times, the shorter on a tie, and how common."""
    steps = Counter(round(later - earlier, 3) for earlier, later in pairwise(sorted(set(times))))
    return max(steps.items(), key=lambda item: (item[1], -item[0]), default=None)


def _written_times(export: Export, layout: Layout) -> tuple[Column, list[str]]:
    """Each row's time as one text, gathered from its columns, and its end where it has one."""
    column = export.column(layout.time)
    if pair := re.search(r" \([A-Z]+/[A-Z]+\)$", column.cells[0]):  # As in (CET/CEST).
        cells = [cell.removesuffix(pair[0]) for cell in column.cells]
        column = replace(column, name=column.name + pair[0], cells=cells)
    starts, ends = map(list, zip(*map(split_interval, column.cells), strict=True))
    if layout.end is not None:
        ends = list(export.column(layout.end).cells)
    if layout.clock is not None:
        clock = export.column(layout.clock)
        dates = [re.sub(r"[T ]00:00(:00(\.0+)?)?$", "", date) for date in starts]
        column = replace(column, name=f"{column.name} and {clock.name}")
        if CLOCK.match(export.sample(layout.clock)[0]):
            spans = [split_interval(cell) for cell in clock.cells]
            starts = [
                f"{date} {start or '?'}" for date, (start, _) in zip(dates, spans, strict=True)
            ]
            ends = [end for _, end in spans]
    if layout.zone is not None and not re.search("utc|gmt", column.name, re.IGNORECASE):
        zones = export.column(layout.zone).cells
        starts = [f"{start} {zone}" for start, zone in zip(starts, zones, strict=True)]
    return replace(column, cells=starts), ends


def _by_stamp(
    export: Export, layout: Layout, column: Column, ends: list[str], request: Request, events: bool
) -> Timeline:
    repeats = _repeats(export, layout, column)
    column = replace(column, cells=[cell.removesuffix(" DST") for cell in column.cells])
    stamps = _parsed(column, request)
    durations = _durations(column, stamps, ends, request) if all(ends) and not events else None
    convention = request.stamps or ("end" if says_end(column.name) and not durations else "start")
    step = 0.0
    if convention == "end" and not events:
        usual = usual_step([stamp.replace(tzinfo=UTC).timestamp() for stamp in stamps])
        step = usual[0] if usual else request.round
        step = min(step, HOUR) if re.search("hour|stunde", column.name, re.IGNORECASE) else step
        request.notes.append(f"Each time ends an interval of {format_duration(step)}.")
    elif not events:
        request.notes.append("Each time starts its interval; if it ends it, add --stamps end.")
    starts = _localized(export, column, stamps, step, repeats, request)
    return Timeline(starts, durations or [step or None] * len(starts))


def _by_hour_number(export: Export, layout: Layout, column: Column, request: Request) -> Timeline:
    days, hours = _parsed(column, request), _whole_numbers(export, layout.clock)
    ending = request.stamps == "end" or (
        not request.stamps and (says_end(column.name) or max(hours) >= 24)
    )
    if not (ending or request.stamps or min(hours) == 0):
        raise UserError(
            f"In {export.file}, hour 1 could start or end at 01:00. "
            "Settle it with --stamps start or --stamps end."
        )
    request.notes.append(f"Hour 1 {'ends' if ending else 'starts'} at 01:00.")
    parts = [1] * len(hours) if layout.part is None else _whole_numbers(export, layout.part)
    length = HOUR / (1 if layout.part is None else 4 if max(parts) <= 4 else 12)
    if layout.part is not None:
        request.notes.append(f"Its numbered intervals last {format_duration(length)}.")
    offsets = [
        (hour - ending) * HOUR + (part - 1) * length
        for hour, part in zip(hours, parts, strict=True)
    ]
    times = [day + timedelta(seconds=offset) for day, offset in zip(days, offsets, strict=True)]
    if all(time.tzinfo for time in times):
        return Timeline([time.timestamp() for time in times], [length] * len(times))

    zone = zone_for(export, column.name, times, request)
    starts = instants(times, zone, _repeats(export, layout, column))
    # Some markets count the hours of a short or long day straight through, to 23 or 25.
    counted = {
        d for d, t in zip(days, times, strict=True) if t.date() != d.date() or is_skipped(t, zone)
    }
    for index, day in enumerate(days):
        if day in counted:
            starts[index] = day.replace(tzinfo=zone).timestamp() + offsets[index]
    return Timeline(starts, [length] * len(starts))


def _localized(
    export: Export,
    column: Column,
    stamps: list[datetime],
    step: float,
    repeats: list[bool] | None,
    request: Request,
) -> list[float]:
    """`step` is how long before its stamp a row starts."""
    starts = [stamp.timestamp() - step if stamp.tzinfo else 0.0 for stamp in stamps]
    local = [index for index, stamp in enumerate(stamps) if not stamp.tzinfo]
    if not local:
        ignored = ", so --timezone is not used" if request.timezone else ""
        request.notes.append(f"Times carry their own offset{ignored}.")
        return starts
    written = [stamps[index] for index in local]
    zone = zone_for(export, column.name, written, request)
    times, shift = [time - timedelta(seconds=step) for time in written], 0.0
    if step and _ends_follow_the_clock(written, times, zone):
        times, shift = written, step
    for index, time in zip(local, times, strict=True):
        if is_skipped(time, zone):
            raise column.error(
                index, f"does not exist in {zone}. Name the right zone with --timezone."
            )
    counts = Counter(time for time in times if is_repeated(time, zone))
    if counts and repeats is None:
        is_lone = min(counts.values()) == 1
        how = "taking a lone time for the first" if is_lone else "the order of the rows"
        request.notes.append(
            f"An hour comes twice as daylight saving ends; it is settled by {how}."
        )
    flags = None if repeats is None else [repeats[index] for index in local]
    for index, instant in zip(local, instants(times, zone, flags), strict=True):
        starts[index] = instant - shift
    return starts


def _ends_follow_the_clock(ends: list[datetime], starts: list[datetime], zone: tzinfo) -> bool:
    """Whether an end is what a clock showed then, and not simply its start plus the step."""
    doubled = (end for end, count in Counter(ends).items() if count > 1)
    return any(is_skipped(start, zone) for start in starts) or any(
        is_repeated(end, zone) and not is_repeated(end - (ends[0] - starts[0]), zone)
        for end in doubled
    )


def _parsed(column: Column, request: Request) -> list[datetime]:
    stamps = parse_stamps(column, request.date_order, _ORDER)
    if stamps.note:
        request.notes.append(f"The {stamps.note}; --date-order overrules that.")
    return stamps.times


def _durations(
    column: Column, starts: list[datetime], ends: list[str], request: Request
) -> list[float | None]:
    """From the written ends. Around a change of the clocks, the neighbours' length stands in."""
    if CLOCK.fullmatch(ends[0]):
        cells = [f"{start:%Y-%m-%d} {end}" for start, end in zip(starts, ends, strict=True)]
        closes = parse_stamps(replace(column, cells=cells), None, _ORDER).times
        closes = [
            c + timedelta(days=c.time() <= s.time() and c.date() == s.date())
            for s, c in zip(starts, closes, strict=True)
        ]
    else:
        both = replace(column, cells=[*column.cells, *ends], lines=[*column.lines] * 2)
        closes = parse_stamps(both, request.date_order, _ORDER).times[len(starts) :]
    spans = [
        (close if close.tzinfo and start.tzinfo else close.replace(tzinfo=start.tzinfo)) - start
        for start, close in zip(starts, closes, strict=True)
    ]
    lengths = [span.total_seconds() for span in spans]
    usual = Counter(length for length in lengths if length > 0).most_common(1)
    if not usual:
        raise column.error(0, "does not lie before its end. Name the start with --time-column.")
    return [
        usual[0][0] if length <= 0 or abs(length - usual[0][0]) == HOUR else length
        for length in lengths
    ]


def _repeats(export: Export, layout: Layout, column: Column) -> list[bool] | None:
    if layout.repeat is not None:
        return [cell[:1].lower() in ("y", "t") for cell in export.column(layout.repeat).cells]
    cells = column.cells if layout.clock is None else export.column(layout.clock).cells
    marked = [cell.endswith((" DST", "X", "x", "*")) for cell in cells]
    return marked if any(marked) else None


def _whole_numbers(export: Export, index: int | None) -> list[int]:
    column = export.column(index or 0)
    for row, cell in enumerate(column.cells):
        if not re.fullmatch(r"([01]?\d|2[0-5])(\.0|[xX*])?", cell):
            raise column.error(row, "is not the number of an hour or an interval.")
    return [int(float(cell.rstrip("xX*"))) for cell in column.cells]
