"""Finds the columns that say when each row is."""

import re
from dataclasses import dataclass

from fairobd.errors import UserError
from fairobd.sources.exports.export import Export, listed, looks_like_time, split_interval
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.zones import says_utc
from fairobd.sources.tables.numbers import is_number
from fairobd.sources.tables.stamps import OFFSETS, stamp_of

_TIMELIKE = r"time|date|stamp|zeit|datum|period|epoch|unix|start|end|^ts$|^t$|^column 1$"
_ABOUT_THE_ROW = r"creat|updat|publi|generat|issu|modif|retriev"
CLOCK = re.compile(
    r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AP]\.?M\.?)?(Z| ?[+-]\d\d:?\d\d)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Layout:
    """Indexes of columns. Only the first is always there."""

    time: int
    end: int | None = None
    clock: int | None = None  # The time of day, or the number of the hour, beside a date.
    part: int | None = None  # The number of the interval within that hour.
    zone: int | None = None
    repeat: int | None = None  # Flags the second pass through an hour that comes twice.

    @property
    def columns(self) -> list[int]:
        return [index for index in vars(self).values() if index is not None]


def says_end(header: str) -> bool:
    words = re.sub("calendar|weekend|kalender", "", header.lower())
    return bool(re.search(r"end|\b(bis|to|until|he)\b|_to$", words))


def find_layout(export: Export, request: Request) -> Layout:
    candidates = [index for index in range(len(export.names)) if _holds_times(export, index)]
    if request.time_column:
        time = export.index_of(request.time_column, "--time-column")
    else:
        time = _best_of(export, candidates)

    def named(pattern: str, cells: str) -> int | None:
        for index, name in enumerate(export.names):
            sample = export.sample(index)
            fits = index != time and re.search(pattern, name, re.IGNORECASE) and sample
            if fits and all(
                re.fullmatch(cells, split_interval(c)[0], re.IGNORECASE) for c in sample
            ):
                return index
        return None

    end = clock = part = None
    if not _has_time_of_day(export, time):
        clock = _first(
            named("", CLOCK.pattern), named(r"hour|\bhr\b|_hr|^he$|stunde", r"[0-2]?\d(\.0|x|\*)?")
        )
        part = None if clock is None else named("interval", r"[1-9]|1[0-2]")
    if clock is None and not says_end(export.names[time]):
        alike = [i for i in candidates if _merit(export, i)[:3] == _merit(export, time)[:3]]
        end = next((index for index in alike if says_end(export.names[index])), None)
    zone = named("zone|^tz$", "|".join(OFFSETS))
    repeat = named("dst|repeat", "[yn]|yes|no|true|false")
    return Layout(time, end, clock, None if part == clock else part, zone, repeat)


def _first(*indexes: int | None) -> int | None:
    return next((index for index in indexes if index is not None), None)


def _holds_times(export: Export, index: int) -> bool:
    sample = export.sample(index)[:50]
    numbers_too = bool(re.search(_TIMELIKE, export.names[index], re.IGNORECASE))
    unix = bool(sample) and index == 0 and is_number(sample[0]) and len(sample[0]) >= 10
    return 2 * sum(looks_like_time(cell, numbers_too or unix) for cell in sample) > len(sample)


def _has_time_of_day(export: Export, index: int) -> bool:
    cells = export.sample(index)
    stamps = filter(None, (stamp_of(split_interval(cell)[0]) for cell in cells))
    return any(stamp.hour or stamp.minute or stamp.tzinfo for stamp in stamps)


def _merit(export: Export, index: int) -> tuple[bool, bool, bool, bool]:
    name, cells = export.names[index], export.sample(index)
    first = stamp_of(split_interval(cells[0])[0]) if cells else None
    return (
        not re.search(_ABOUT_THE_ROW, name, re.IGNORECASE),
        _has_time_of_day(export, index),
        says_utc(name) or bool(first and first.tzinfo),
        not says_end(name),
    )


def _best_of(export: Export, candidates: list[int]) -> int:
    """A full time beats a date, UTC beats local time, and a start beats an end."""
    if not candidates:
        raise UserError(f"No column of {export.file} holds times. Name one with --time-column.")
    merits = {index: _merit(export, index) for index in candidates}
    best = [index for index in candidates if merits[index] == max(merits.values())]
    readings = {tuple(stamp_of(split_interval(c)[0]) for c in export.sample(i)) for i in best}
    if len(readings) > 1:
        names = listed([export.names[index] for index in best])
        raise UserError(f"{export.file} has times in {names}. Pick one with --time-column.")
    return best[0]
