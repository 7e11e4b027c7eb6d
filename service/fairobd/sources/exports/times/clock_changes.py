"""Whether a file's clock changes for summer, as the zone that it is read in does."""

from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta, tzinfo

from fairobd.sources.exports.times.zones import is_repeated
from fairobd.sources.refusals import SkippedTimes, Unsettled
from fairobd.sources.tables.sheet import Column

_HOUR = timedelta(hours=1)
_FULL = 0.75  # The share of the rows of the hour before, from which an hour counts as full.


def never_goes_back(times: Sequence[datetime], zone: tzinfo) -> bool:
    """Whether the times run through an hour that comes twice as they do through any other."""
    counts = Counter(times)
    repeated = [time for time in counts if is_repeated(time, zone)]
    return bool(repeated) and all(
        counts[time - _HOUR] == counts[time] == counts[time + _HOUR] for time in repeated
    )


def skipped_times(
    column: Column, times: Sequence[datetime], skipped: dict[int, datetime], zone: tzinfo
) -> SkippedTimes:
    """`skipped` has the times that do not exist, by their row."""
    row, first = next(iter(skipped.items()))
    said = column.error(row, f"does not exist in {zone}, whose clocks skip that hour.")
    refusal = None
    if _keeps_standard_time(first, times, zone):
        winter = f"UTC{(zone.utcoffset(first) or timedelta()) / _HOUR:+g}"
        refusal = Unsettled(
            f"{said} The file's clock seems never to change for summer. If it does change, delete "
            "the rows of that hour.",
            f"Otherwise name its zone, which may be --timezone {winter}.",
            [{"timezone": winter}],
        )
    doubt = "If the file's clock is never changed for summer, it is in another zone."
    return SkippedTimes(f"{said} {doubt}", list(skipped), refusal)


def _keeps_standard_time(skipped: datetime, times: Sequence[datetime], zone: tzinfo) -> bool:
    """Such a clock fills the skipped hour. In an hourly file, that one row may be a stray.

    Only then does autumn decide, since publishers also drop or merge the hour that comes twice.
    """
    start = skipped.replace(minute=0, second=0, microsecond=0)
    before = [time for time in times if start - _HOUR <= time < start]
    within = sum(start <= time < start + _HOUR for time in times)
    return within >= _FULL * len(before) if len(set(before)) > 1 else never_goes_back(times, zone)
