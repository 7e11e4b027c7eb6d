"""Finds the columns that say when each row is."""

import re
from dataclasses import dataclass

from fairobd.errors import UserError
from fairobd.sources.exports.export import (
    HOUR_NAME,
    PERIOD_NUMBER,
    TIMELIKE,
    Export,
    is_bare_date,
    is_time_of_day,
    listed,
    looks_like_time,
    split_interval,
)
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.zones import says_utc
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.numbers import is_number
from fairobd.sources.tables.stamps import OFFSETS, stamp_of

_ABOUT_THE_ROW = r"creat|updat|publi|generat|issu|modif|retriev|chang|revis|total.?start|reset"
_PERIOD = re.compile(
    r"period|interval|slot|quarter|half.?hour|^sp$|^tp$|^isp$|^mtu$|時刻|コマ", re.I
)


@dataclass(frozen=True)
class Layout:
    """The indexes of the columns that give a row's time. Only `time` is always there."""

    time: int
    end: int | None = None  # A full time, or a time of day.
    clock: int | None = None  # The time of day, or the number of the hour, beside a date.
    part: int | None = None  # The number of the interval within that hour.
    period: int | None = None  # The number of a period within the day.
    zone: int | None = None
    repeat: int | None = None  # Flags the second pass through an hour that comes twice.

    @property
    def columns(self) -> list[int]:
        return [index for index in vars(self).values() if index is not None]


def says_end(header: str) -> bool:
    return bool(re.search(r"end|\b(bis|to|tot|till?|until|he|fi[nm]|hasta)\b", _words(header)))


def says_start(header: str) -> bool:
    return bool(re.search(r"start|begin|\b(from|von|van|fra|ab|hb|desde)\b", _words(header)))


def _words(header: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header).lower()
    return re.sub("calendar|weekend|kalender|trend|send|spend|vendor", "", spaced)


def _period_column(export: Export, time: int, request: Request) -> int | None:
    """The column that numbers the periods of a day, judged by its name or by its
    counting from 1.
    """
    for index, name in enumerate(export.names):
        sample = export.sample(index)
        if index == time or not sample or not all(map(PERIOD_NUMBER.fullmatch, sample)):
            continue
        if request.column and index in export.indexes_of(request.column):
            continue
        numbers = {int(m[1]) for m in map(PERIOD_NUMBER.fullmatch, export.column(index).cells) if m}
        counts = len(numbers) >= 23 and numbers == set(range(1, len(numbers) + 1))
        if _PERIOD.search(name) or (
            counts and not re.search(r"id$|node|zone", name, re.IGNORECASE)
        ):
            return index
    return None


def find_layout(export: Export, request: Request) -> Layout:
    candidates = time_columns(export)
    if request.time_column:
        time = export.index_of(request.time_column, "--time-column")
    else:
        time = _best_of(export, candidates)

    def named(pattern: str, cells: str) -> int | None:
        for index, name in enumerate(export.names):
            if index != time and re.search(pattern, name, re.IGNORECASE):
                sample = export.sample(index)
                if sample and all(re.fullmatch(cells, cell, re.IGNORECASE) for cell in sample):
                    return index
        return None

    end = clock = part = period = None
    if not _has_time_of_day(export, time):
        clock, end = _clock_columns(export, time)
        if (
            clock is None
            and (clock := named(HOUR_NAME.pattern, r"[0-2]?\d(\.0|x|\*)?")) is not None
        ):
            part = named("interval", r"[1-9]|1[0-2]")
        if clock is None:
            period = _period_column(export, time, request)
    if clock is None and period is None and not says_end(export.names[time]):
        alike = [i for i in candidates if _merit(export, i)[:-1] == _merit(export, time)[:-1]]
        end = next((index for index in alike if says_end(export.names[index])), None)
    if (
        end is not None
        and _has_time_of_day(export, end)
        and export.sample(end) == export.sample(time)
    ):
        # Monitoring gives the mean of a period the same start and end, which is when it ended.
        time, end = end if len(export.rows) > 1 else time, None
    zone = named("zone|^tz$", "|".join(OFFSETS))
    repeat = named("dst|repeat", "[yn]|yes|no|true|false")
    return Layout(time, end, clock, None if part == clock else part, period, zone, repeat)


def time_columns(export: Export) -> list[int]:
    """The columns that hold dates, with or without a time of day."""
    found = [index for index in range(len(export.names)) if _holds_times(export, index)]
    found = found or [
        index for index in range(len(export.names)) if _holds_bare_dates(export, index)
    ]
    # A date around the rows, such as a day of delivery, counts only where they have none.
    return [index for index in found if export.names[index] not in export.labels] or found


def _clock_columns(export: Export, time: int) -> tuple[int | None, int | None]:
    """The column with the time of day beside a date, and the column with its end, if any."""
    samples = {index: export.sample(index) for index in range(len(export.names)) if index != time}
    clocks = [
        i for i, sample in samples.items() if 2 * sum(map(is_time_of_day, sample)) > len(sample)
    ]
    # A constant column is the length of an interval, or the time of the download.
    clocks = [index for index in clocks if len(set(samples[index])) > 1] or clocks
    ends = [index for index in clocks if says_end(export.names[index])]
    starts = [index for index in clocks if index not in ends]
    if starts and ends:
        return starts[0], ends[0]
    return next(iter(clocks), None), None


def _holds_times(export: Export, index: int) -> bool:
    sample = export.sample(index)[:50]
    numbers_too = bool(TIMELIKE.search(export.names[index]))
    unix = bool(sample) and index == 0 and is_number(sample[0]) and len(sample[0]) >= 10
    return 2 * sum(looks_like_time(cell, numbers_too or unix) for cell in sample) > len(sample)


def _holds_bare_dates(export: Export, index: int) -> bool:
    sample = export.sample(index)
    return bool(sample) and all(map(is_bare_date, sample))


def _has_time_of_day(export: Export, index: int) -> bool:
    cells = export.sample(index)
    stamps = filter(None, (stamp_of(split_interval(cell)[0]) for cell in cells))
    return any(stamp.hour or stamp.minute or stamp.tzinfo for stamp in stamps)


def _is_stuck(export: Export, index: int) -> bool:
    """Whether all rows have the same date and time, which then cannot be the rows' own time.

    Such a column may be a meter's number or the start of a total. A constant date alone is normal.
    """
    first, *others = export.sample(index) or [""]
    is_constant = bool(others) and all(cell == first for cell in others)
    return is_constant and _has_time_of_day(export, index)


def _merit(export: Export, index: int) -> tuple[bool, bool, bool, bool, int]:
    name, cells = export.names[index], export.sample(index)
    first = stamp_of(split_interval(cells[0])[0]) if cells else None
    return (
        not re.search(_ABOUT_THE_ROW, name, re.IGNORECASE),
        not _is_stuck(export, index),
        _has_time_of_day(export, index),
        says_utc(name) or bool(first and first.tzinfo),
        0 if says_end(name) else 1 + says_start(name),
    )


def _best_of(export: Export, candidates: list[int]) -> int:
    """A time that changes beats one that does not, a full time beats a date,
    UTC beats local time, and a start beats an end.
    """
    if not candidates:
        raise UserError(f"No column of {export.file} holds times. Name one with --time-column.")
    merits = {index: _merit(export, index) for index in candidates}
    best = [index for index in candidates if merits[index] == max(merits.values())]
    readings = {tuple(stamp_of(split_interval(c)[0]) for c in export.sample(i)) for i in best}
    if len(readings) > 1:
        names = [export.names[index] for index in best]
        problem = f"{export.file} has times in {listed(names)}."
        raise Unsettled(problem, "Pick one with --time-column.", each_of("time_column", names))
    return best[0]
