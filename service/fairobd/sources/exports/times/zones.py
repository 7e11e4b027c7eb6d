"""Which zone an export's times are in, and the instants that its local times stand for."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.export import Export
from fairobd.sources.exports.request import Request
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.stamps import OFFSETS
from fairobd.times import DAY, HOUR, fixed_zone, parse_zone, zone_names

# A zone, the words that name it outright, and its standard time. Markets use that last name both
# for local time and for winter time all year.
_ZONES = (
    ("Europe/Brussels", "cet.?cest|mez.?mesz", "CET"),
    ("Europe/Helsinki", "eet.?eest", "EET"),
    ("Europe/Lisbon", "wet.?west", "WET"),
    ("Europe/London", "gmt.?bst", "GMT"),
    ("America/New_York", "ept|eastern (prevailing )?time|est.edt", "EST"),
    ("America/Chicago", "cpt|central (prevailing )?time|cst.cdt", "CST"),
    ("America/Denver", "mpt|mountain (prevailing )?time|mst.mdt", "MST"),
    ("America/Los_Angeles", "ppt|pacific (prevailing )?time|pst.pdt", "PST"),
)
_ASK = "Name it with --timezone, which takes names like UTC and Europe/Berlin."


def says_utc(header: str) -> bool:
    return bool(re.search(r"(?i:utc|gmt)(?![a-z]|.?(?i:bst)| ?[+-]\d)", header))


def zone_for(export: Export, header: str, times: Sequence[datetime], request: Request) -> tzinfo:
    if says_utc(header):
        ignored = ", so --timezone is not used" if request.timezone else ""
        request.notes.append(f"Times are in UTC, as their column says{ignored}.")
        return UTC
    if request.timezone:
        request.notes.append(f"Times are in {request.timezone}.")
        return _chosen(request, times)
    named = (i for i, name in enumerate(export.names) if re.search("time.?zone|^tz$", name, re.I))
    stated = {cell for index in named for cell in export.sample(index)}
    for text, place in (
        (header, "their column"),
        (stated.pop() if len(stated) == 1 else "", "the column of zones"),
        (export.titles, "the text around them"),
    ):
        if zone := _named_in(text, times):
            request.notes.append(f"Times are in {zone}, as {place} says.")
            return zone
    raise UserError(f"Nothing in {export.file} says which zone {excerpt(header)} is in. {_ASK}")


def _chosen(request: Request, times: Sequence[datetime]) -> tzinfo:
    try:
        zone = parse_zone(request.timezone or "")
    except ValueError as error:
        raise UserError(f"--timezone {error}") from None
    if usual := request.habits.standard_time:
        # Users tend to name the region's zone, which would be an hour off all summer.
        offset = parse_zone(usual).utcoffset(None)
        if any(zone.dst(time) and zone.utcoffset(time) != offset for time in times):
            raise Unsettled(
                f"{request.habits.name} keeps standard time all year, which {request.timezone} "
                "does not.",
                f"Leave out --timezone, or give --timezone {usual}.",
                [{"timezone": usual}],
            )
    return zone


def refuse_wrong_day(
    file: str, day: datetime, zone: tzinfo, seconds: float, is_whole: bool
) -> None:
    """Refuses rows that cover more `seconds` than the day has, or fewer if the day `is_whole`."""
    length = _instant(day + timedelta(days=1), zone, 0) - _instant(day, zone, 0)
    if seconds > length or (is_whole and seconds != length):
        standard = day.replace(tzinfo=zone)
        hours = (
            (standard.utcoffset() or timedelta()) - (standard.dst() or timedelta())
        ) / timedelta(hours=1)
        problem = (
            f"{file} has {seconds / HOUR:g} hours on {day:%Y-%m-%d}, which has {length / HOUR:g} "
            f"in {zone}."
        )
        if seconds != DAY or hours % 1:
            raise UserError(f"{problem} Name the zone that its clock follows with --timezone.")
        raise Unsettled(
            f"{problem} It may keep standard time all year.",
            f"If so, give --timezone UTC{hours:+g}.",
            [{"timezone": f"UTC{hours:+g}"}],
        )


def _named_in(text: str, times: Sequence[datetime]) -> tzinfo | None:
    def has(words: str) -> bool:
        return bool(re.search(rf"(?<![a-z])({words})(?![a-z])", text, re.IGNORECASE))

    for word in re.findall(r"[A-Z][A-Za-z]+/[A-Za-z_/]+", text):
        if word.lower() in zone_names():
            return parse_zone(word)
    for name, words, _ in _ZONES:
        if has(words):
            return ZoneInfo(name)
    if offset := re.search(r"(?:utc|gmt) ?([+-][01]?\d(?::?[0-5]\d)?)", text, re.IGNORECASE):
        return fixed_zone(offset[1])
    if has("utc|gmt"):
        return UTC
    for name, _, standard in _ZONES:
        if has(standard):
            zone, offset_hours = ZoneInfo(name), OFFSETS[standard]
            if any(zone.utcoffset(time) != timedelta(hours=offset_hours) for time in times):
                fixed = f"UTC{offset_hours:+}"
                zones = [fixed] if any(is_skipped(time, zone) for time in times) else [name, fixed]
                raise Unsettled(
                    f"{standard} may or may not follow daylight saving here.",
                    f"Settle it with --timezone {' or --timezone '.join(zones)}.",
                    each_of("timezone", zones),
                )
            return timezone(timedelta(hours=offset_hours), standard)
    return None


def is_skipped(time: datetime, zone: tzinfo) -> bool:
    return _instant(time, zone, 0) > _instant(time, zone, 1)


def is_repeated(time: datetime, zone: tzinfo) -> bool:
    return _instant(time, zone, 0) < _instant(time, zone, 1)


def instants(
    times: Sequence[datetime], zone: tzinfo, repeats: Sequence[bool] | None
) -> list[float]:
    """An hour that comes twice is told apart by `repeats`, or else by the order of the rows."""
    backwards = times[0] > times[-1]
    seen: Counter[datetime] = Counter()
    totals, found = Counter(times), []
    for index, time in enumerate(times):
        fold = 0
        if repeats is not None:
            fold = repeats[index]
        elif totals[time] > 1:
            fold = (2 * seen[time] >= totals[time]) != backwards
            seen[time] += 1
        found.append(_instant(time, zone, fold))
    return found


def _instant(time: datetime, zone: tzinfo, fold: int) -> float:
    return time.replace(tzinfo=zone, fold=int(fold)).timestamp()
