"""When each row of an export starts, in Unix seconds, and how long it lasts where that is known."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from itertools import pairwise
from typing import NamedTuple

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import CLOCK, REPEAT_MARK, Export, split_interval
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.clock_changes import never_goes_back, skipped_times
from fairobd.sources.exports.times.days import (
    Bounds,
    are_dates,
    around_dates,
    between_dates,
    past_midnight,
)
from fairobd.sources.exports.times.layout import Layout
from fairobd.sources.exports.times.numbered import by_hour_number, by_period
from fairobd.sources.exports.times.stamping import (
    DATE_ORDER,
    interval_lengths,
    parsed_stamps,
    repeat_flags,
    step_if_ends,
    usual_step,
)
from fairobd.sources.exports.times.zones import instants, is_repeated, is_skipped, zone_for
from fairobd.sources.tables.sheet import Column
from fairobd.sources.tables.stamps import parse_stamps
from fairobd.times import DAY, HOUR, LATEST

_CLOCK_DASH_CLOCK = re.compile(r" (\d\d?:\d\d)-(\d\d?:\d\d)$")


class Timeline(NamedTuple):
    starts: list[float]
    durations: Sequence[float | None]


def timeline_of(export: Export, layout: Layout, request: Request, events: bool = False) -> Timeline:
    """With `events`, rows are instants, such as requests, and never the ends of intervals."""
    column, ends = _written_times(export, layout)
    request.notes.append(f"The time is in {excerpt(column.name, 100)}.")
    if layout.period is not None:
        timeline = Timeline(*by_period(export, layout, column, request))
    elif layout.clock is not None and not _has_clock(export, layout):
        timeline = Timeline(*by_hour_number(export, layout, column, request))
    else:
        timeline = _by_stamp(export, layout, column, ends, request, events)
    for index, start in enumerate(timeline.starts):
        if not 0 <= start < LATEST:
            raise column.error(index, "is not from 1970 to 2199.")
    return timeline


def _has_clock(export: Export, layout: Layout) -> bool:
    """Whether the clock column holds times of day, and not the numbers of hours."""
    return layout.clock is not None and any(map(CLOCK.match, export.sample(layout.clock)))


def _written_times(export: Export, layout: Layout) -> tuple[Column, list[str]]:
    """Each row's time as one text, gathered from its columns, and its end where it has one."""
    column = export.column(layout.time)
    if pair := re.search(r" \([A-Z]+/[A-Z]+\)$", column.cells[0]):  # As in (CET/CEST).
        cells = [cell.removesuffix(pair[0]) for cell in column.cells]
        column = replace(column, name=column.name + pair[0], cells=cells)
    starts, ends = map(list, zip(*map(split_interval, _spaced(column.cells)), strict=True))
    if layout.clock is not None:
        clock = export.column(layout.clock)
        column = replace(column, name=f"{column.name} and {clock.name}")
        if _has_clock(export, layout):
            clocks, ends = map(list, zip(*map(split_interval, clock.cells), strict=True))
            starts = _on_their_dates(starts, clocks)
    if layout.end is not None:
        ends = list(export.column(layout.end).cells)
    if layout.zone is not None and not re.search("utc|gmt", column.name, re.IGNORECASE):
        zones = export.column(layout.zone).cells
        starts = [f"{start} {zone}" for start, zone in zip(starts, zones, strict=True)]
    return replace(column, cells=starts), ends


def _spaced(cells: Sequence[str]) -> Sequence[str]:
    """In "2026-01-05 04:00-05:00", only other rows show whether 05:00 is an end or an offset."""
    found = [_CLOCK_DASH_CLOCK.search(cell) for cell in cells[:100]]
    ranges = [(each[1], each[2]) for each in found if each]
    following = sum(end == start for (_, end), (start, _) in pairwise(sorted(set(ranges))))
    if len({end for _, end in ranges}) < 2 or 2 * following < len(set(ranges)) - 1:
        return cells
    return [_CLOCK_DASH_CLOCK.sub(r" \1 - \2", cell) for cell in cells]


def _on_their_dates(dates: list[str], clocks: list[str]) -> list[str]:
    dates = [
        re.sub(r"[T ]0?0:00(:00(\.0+)?)?( AM)?$| 12:00(:00)? ?AM$", "", date) for date in dates
    ]
    return [f"{date} {clock or '?'}" for date, clock in zip(dates, clocks, strict=True)]


def _by_stamp(
    export: Export, layout: Layout, column: Column, ends: list[str], request: Request, events: bool
) -> Timeline:
    repeats = repeat_flags(export, layout, column)
    column = replace(column, cells=[REPEAT_MARK.sub("", cell) for cell in column.cells])
    stamps = parsed_stamps(column, request)
    if events:
        return Timeline(_localized(export, column, stamps, 0, repeats, request), [])
    stamps = past_midnight(stamps)
    has_ends = 2 * sum(map(bool, ends)) > len(ends)
    are_starts = request.counter or (has_ends and request.stamps != "end")  # A total has no span.
    step = None if are_starts else step_if_ends(column, stamps, request)
    closes = _closes(column, stamps, ends, request) if has_ends and not step else []
    if (all(ends) or not has_ends) and (days := _whole_days(stamps, closes, bool(step), request)):
        since, until = (_localized(export, column, each, 0, None, request) for each in days)
        return Timeline(since, [end - start for start, end in zip(since, until, strict=True)])
    starts = _localized(export, column, stamps, step or 0, repeats, request)
    if step:
        return _up_to_each_end(starts, step, may_lengthen=step < HOUR and not request.period)
    if not has_ends:
        return Timeline(starts, [None] * len(starts))
    return Timeline(starts, _true_lengths(starts, _durations(column, stamps, closes, ends)))


def _whole_days(
    stamps: list[datetime], closes: list[datetime], are_ends: bool, request: Request
) -> Bounds | None:
    if request.counter or not are_dates([*stamps, *closes]):
        return None
    if closes:
        days = between_dates(stamps, closes)
        return days if all(start < end for start, end in zip(*days, strict=True)) else None
    is_an_amount = request.kind.adds_up and not (request.period or request.hold)
    return around_dates(stamps, are_ends) if is_an_amount else None


def _up_to_each_end(starts: list[float], step: float, may_lengthen: bool) -> Timeline:
    """Intervals from their ends. An extra row, such as a market's rerun, shortens the next one."""
    backwards = sorted(set(starts), reverse=True)
    gaps = [later - earlier for later, earlier in pairwise(backwards)]
    each = interval_lengths(gaps, step) if may_lengthen else [min(step, g) for g in [*gaps, step]]
    length_at = dict(zip(backwards, each, strict=True))
    lengths = [length_at[start] for start in starts]
    return Timeline([s + step - n for s, n in zip(starts, lengths, strict=True)], lengths)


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
    times, shifts = _starts_by_the_clock(written, step, zone)
    skipped = {row: time for row, time in zip(local, times, strict=True) if is_skipped(time, zone)}
    if skipped and not are_dates(written):  # Some zones skip midnight, and the day still begins.
        raise skipped_times(column, times, skipped, zone)
    counts = Counter(time for time in times if is_repeated(time, zone))
    if counts and repeats is None:
        is_lone = min(counts.values()) == 1
        how = (
            "reading a time that occurs once as the earlier one"
            if is_lone
            else "the order of the rows"
        )
        request.notes.append(
            f"An hour comes twice as daylight saving ends; it is settled by {how}."
        )
        if never_goes_back(times, zone):
            request.warnings.append(
                f"The clocks of {zone} go back on {min(counts):%Y-%m-%d}, but no hour of the file "
                "comes twice. If its clock is never changed for summer, it is in another zone."
            )
    flags = None if repeats is None else [repeats[index] for index in local]
    for index, instant, shift in zip(local, instants(times, zone, flags), shifts, strict=True):
        starts[index] = instant - shift
    return starts


def _starts_by_the_clock(
    written: list[datetime], step: float, zone: tzinfo
) -> tuple[list[datetime], list[float]]:
    """Each row's local time, and how many seconds before that the row starts.

    Where the clocks change, an end is either what a clock showed then, or simply its start plus
    the step. A publisher may follow one rule in spring and the other in autumn.
    """
    if not step:
        return written, [0.0] * len(written)
    length = timedelta(seconds=step)
    doubled = (end for end, count in Counter(written).items() if count > 1)
    in_autumn = any(is_repeated(e, zone) and not is_repeated(e - length, zone) for e in doubled)
    times, shifts, ends = [], [], set(written)
    for end in written:
        if is_skipped(end - length, zone):
            # If another row ends the last interval before the change, this one is in the gap.
            before = end - timedelta(hours=1)
            as_shown = not (before in ends and is_skipped(before, zone))
        else:
            as_shown = in_autumn and not is_skipped(end, zone)
        times.append(end if as_shown else end - length)
        shifts.append(step if as_shown else 0.0)
    return times, shifts


def _closes(
    column: Column, starts: list[datetime], ends: list[str], request: Request
) -> list[datetime]:
    """The written ends as times."""
    if CLOCK.fullmatch(next(filter(None, ends))):
        cells = [f"{start:%Y-%m-%d} {end}" for start, end in zip(starts, ends, strict=True)]
        closes = parse_stamps(replace(column, cells=cells), None, DATE_ORDER).times
        closes = [
            c + timedelta(days=c.time() <= s.time() and c.date() == s.date())
            for s, c in zip(starts, closes, strict=True)
        ]
    else:
        cells = [
            *column.cells,
            *(end or start for start, end in zip(column.cells, ends, strict=True)),
        ]
        both = replace(column, cells=cells, lines=[*column.lines] * 2)
        closes = parse_stamps(both, request.date_order, DATE_ORDER).times[len(starts) :]
    return closes


def _durations(
    column: Column, starts: list[datetime], closes: list[datetime], ends: list[str]
) -> list[float | None]:
    """A row may have no end, such as a tariff that still holds."""
    is_open = [not end for end in ends]
    spans = [
        (close if close.tzinfo and start.tzinfo else close.replace(tzinfo=start.tzinfo)) - start
        for start, close in zip(starts, closes, strict=True)
    ]
    if max(spans) <= timedelta():
        complaint = "does not lie before its end. Name the start with --time-column."
        raise UserError(str(column.error(0, complaint)))
    return [
        None if gone else span.total_seconds() for span, gone in zip(spans, is_open, strict=True)
    ]


def _true_lengths(starts: list[float], lengths: list[float | None]) -> list[float | None]:
    """Corrects the written lengths by the start of the next row.

    When the clocks change, an interval seems an hour off. And an end like 00:14 may name the last
    minute that is included.
    """
    following = dict(pairwise(sorted(set(starts))))
    ((usual, _),) = Counter(n for n in lengths if n and n > 0).most_common(1) or [(0.0, 0)]
    step, _ = usual_step(starts) or (0, 0)
    last_minute = 60 if usual % 300 == 240 and step != usual else 0

    def true(start: float, length: float | None) -> float | None:
        if length is None:
            return None
        if length <= 0 or length - usual == DAY - HOUR:
            return usual + last_minute or None
        length += last_minute
        gap = following.get(start, math.inf) - start
        return gap if length - gap == HOUR else length

    return list(map(true, starts, lengths))
