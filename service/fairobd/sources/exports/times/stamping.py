"""What a column's times mean: day or month first, and the start or the end of an interval."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime, time, timedelta
from itertools import pairwise

from fairobd.errors import UserError
from fairobd.sources.exports.export import REPEAT_MARK, Export
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.layout import Layout, says_end, says_start
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.sources.tables.numbers import is_number
from fairobd.sources.tables.sheet import Column
from fairobd.sources.tables.stamps import parse_stamps
from fairobd.times import DAY, HOUR, format_duration

DATE_ORDER = "Settle it with --date-order dmy or --date-order mdy."
TAKEN_AS_STARTS = "Each time starts its interval; if it ends it, add --stamps end."


def start_or_end(problem: str) -> Unsettled:
    remedy = "Settle it with --stamps start or --stamps end."
    return Unsettled(problem, remedy, each_of("stamps", ("end", "start")))


def parsed_stamps(column: Column, request: Request) -> list[datetime]:
    stamps = parse_stamps(column, request.date_order, DATE_ORDER)
    if stamps.note:
        request.notes.append(f"The {stamps.note}; --date-order overrides that.")
    return stamps.times


def usual_step(times: Sequence[float]) -> tuple[float, int] | None:
    """The most common gap between distinct times, and its count. The shorter gap wins a tie."""
    steps = Counter(round(later - earlier, 3) for earlier, later in pairwise(sorted(set(times))))
    return max(steps.items(), key=lambda item: (item[1], -item[0]), default=None)


def are_alike(one: float, other: float) -> bool:
    """Whether two lengths are within 20%, like months or the steps of an unsteady logger."""
    return max(one, other) <= 1.2 * min(one, other)


def interval_lengths(gaps: Sequence[float], usual: float) -> list[float]:
    """The length of each row's interval, from the gaps between the rows.

    A long gap means that rows are missing. But if the same gap comes many times in succession, or
    for all the first or last rows, the meter has changed its interval.
    """
    lengths = []
    for index, gap in enumerate(gaps):
        if not are_alike(gap, usual):
            run = gaps[index : index + (3 if index == 0 or gap < usual else 12)]
            if len(run) >= 3 and are_alike(min(run), max(run)):
                usual = gap
        lengths.append(gap if gap < usual or are_alike(gap, usual) else usual)
    return [*lengths, usual]


def repeat_flags(export: Export, layout: Layout, column: Column) -> list[bool] | None:
    if layout.repeat is not None:
        return [cell[:1].lower() in ("y", "t") for cell in export.column(layout.repeat).cells]
    cells = column.cells if layout.clock is None else export.column(layout.clock).cells
    marked = [bool(REPEAT_MARK.search(cell)) for cell in cells]
    return marked if any(marked) else None


def step_if_ends(column: Column, stamps: list[datetime], request: Request) -> float | None:
    """The length of the intervals that these times end, or None if they start them."""
    written = [stamp.replace(tzinfo=UTC) for stamp in stamps]
    step = request.period or (usual_step([stamp.timestamp() for stamp in written]) or [0])[0]
    if re.search(r"hour|stunde|\bhe\b", column.name, re.IGNORECASE):
        step = min(step or HOUR, HOUR)
    if request.stamps:
        ends, why = request.stamps == "end", ""
    elif says_end(column.name) or (request.habits.fine_stamps_end and 0 < step < HOUR):
        ends, why = True, ""
    else:
        ends = _looks_like_ends(column, min(written), max(written), step, bool(stamps[0].tzinfo))
        why = ", since days run from one step past midnight to midnight; --stamps overrides that"
    if ends and not step:
        if request.habits.name or written[0].timestamp() % request.round:
            raise UserError(
                f"{column.file} has one time, which ends its interval. "
                "Say how long that is with --period."
            )
        step = request.round
        request.warnings.append("Its one interval is taken to be a round; --period overrides that.")
    note = f"Each time ends an interval of {format_duration(step)}{why}."
    request.notes.append(note if ends else TAKEN_AS_STARTS)
    return step if ends else None


def _looks_like_ends(
    column: Column, first: datetime, last: datetime, step: float, has_offset: bool
) -> bool:
    # Unix times come from a sampler, whose first time says nothing about starts or ends.
    if says_start(column.name) or is_number(column.cells[0]) or not 0 < step < DAY:
        return False
    if any(re.search(r"[ T]24:00", cell) for cell in column.cells):
        return True
    if (first - timedelta(seconds=step)).time() != time() or first == last:
        return False
    if last.time() != time() and 5 * 60 <= step < HOUR and not has_offset:
        raise start_or_end(
            f"{column.file} begins one step past midnight, at {first:%H:%M}, so its times may end "
            "their intervals."
        )
    return last.time() == time()
