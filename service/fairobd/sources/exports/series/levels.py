"""Turns one series as it was written into levels: values that each hold for some time.

A level is a power, a load or a price. Energy for an interval and running totals become one.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from fairobd.errors import UserError, counted, excerpt
from fairobd.inputs.series import Reading
from fairobd.sources.exports.intervals import with_durations, with_own_lengths
from fairobd.sources.exports.quantities import Electric, electric_unit
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.series.counters import (
    RISES_BEYOND_DOUBT,
    RISES_TO_SUSPECT,
    Counter,
    faulty_totals,
    hardly_moves,
    is_named_a_total,
    only_rises,
    rises_needed,
)
from fairobd.sources.refusals import Unsettled, each_of
from fairobd.times import HOUR, format_age, format_time

MEGAWATTS = "MW"
_BEYOND_ANY_SITE = 2000  # MW.


class Part(NamedTuple):
    """One series of an export, as it was written."""

    file: str
    name: str  # Its header, and what tells it from the export's other series.
    labels: Mapping[str, str]  # The other cells of its first row, by their columns.
    readings: list[Reading]  # In order of time. NaN marks an outage.
    unit: str | None
    restarts: frozenset[float] = frozenset()  # The times at which another meter's total begins.


class Levels(NamedTuple):
    readings: list[Reading]
    unit: str | None
    # The longest time for which a reading counts as data, even if its value is held for longer.
    longest_known: float = math.inf


def levels_of(part: Part, request: Request, counter: Counter | None = None) -> Levels:
    """A `counter` carries on from the totals that it has been given before."""
    electric = _unit_to_convert(part, request)
    if request.kind is Kind.LIMIT:
        lifted = [x._replace(value=math.inf) if math.isnan(x.value) else x for x in part.readings]
        part = part._replace(readings=lifted)
    readings = [each for each in part.readings if not math.isnan(each.value)]
    if request.counter:
        levels = Levels(_increases(readings, part.restarts, counter or Counter(), request), None)
        return _in_megawatts(levels, electric, HOUR) if electric else levels
    refuse_running_total(part._replace(readings=readings), request)
    if electric and electric.is_energy:
        spans = with_own_lengths(readings, part.file, request)
        per_second = [each._replace(value=each.value / (each.duration or 0)) for each in spans]
        request.notes.append(f"Converted from {electric.name} to MW, by each interval's length.")
        return _in_megawatts(Levels(per_second, None), electric, HOUR)
    if request.kind is Kind.CAPACITY:  # It holds until the next, however long that is.
        levels = Levels(readings, part.unit)
    elif _holds_until_it_changes(part.readings, request):
        levels = Levels(_until_the_next(part.readings), part.unit)
    else:
        timed, longest_known = with_durations(readings, request)
        levels = Levels(timed, part.unit, longest_known)
    if electric and electric.factor != 1:
        request.notes.append(f"Converted from {electric.name} to MW.")
    return _in_megawatts(levels, electric, 1) if electric else levels


def _in_megawatts(levels: Levels, unit: Electric, times: float) -> Levels:
    readings = [each._replace(value=each.value * unit.factor * times) for each in levels.readings]
    return levels._replace(readings=readings, unit=MEGAWATTS)


def _unit_of(part: Part, request: Request) -> Electric | None:
    # The case of --unit is ignored, so that mw means megawatts and not milliwatts.
    return electric_unit(request.unit.lower() if request.unit else part.unit or "")


def _unit_to_convert(part: Part, request: Request) -> Electric | None:
    unit, electric = request.unit or part.unit, _unit_of(part, request)
    if request.kind is Kind.RATE:
        return None
    if request.kind.is_in_megawatts and request.converts and unit and not electric:
        raise UserError(
            f"The values of {part.file} are in {excerpt(unit)}, which is neither active power nor "
            "its energy."
        )
    if request.counter:
        if electric and not electric.is_energy:
            problem = f"{electric.name} is a power, not a running total."
            raise Unsettled(problem, "Leave out --counter.", [{"counter": None}])
        if request.kind is Kind.METER and not electric:
            raise UserError(f"{part.file} names no unit for its total. Give it with --unit.")
        return electric
    if request.converts:
        return electric
    if (
        request.kind.is_in_megawatts
        and electric
        and not math.isclose(abs(request.scale), electric.factor)
    ):
        request.warnings.append(
            f"The values are in {unit}. With a scale they are not converted, so the scale must "
            "give MW. To have them converted as well, add --convert."
        )
    return None


def refuse_running_total(part: Part, request: Request) -> None:
    electric, readings = _unit_of(part, request), part.readings
    is_energy = bool(electric and electric.is_energy)
    if request.counter is not None or not request.kind.adds_up or (electric and not is_energy):
        return
    words = " ".join([part.name, *part.labels.values()])
    if not (request.kind is Kind.METER or is_energy or is_named_a_total(words)):
        return
    needed = rises_needed(words, is_energy, any(each.duration for each in readings))
    if electric and len(readings) > 1:
        seconds = readings[-1].time - readings[-2].time
        if readings[-1].value * electric.factor * HOUR / seconds > _BEYOND_ANY_SITE:
            needed = 1
    values = [each.value for each in readings]
    if only_rises(values, needed):
        is_certain = needed < RISES_TO_SUSPECT or only_rises(values, RISES_BEYOND_DOUBT)
        raise Unsettled(
            f"The values of {part.file} keep rising, as a running total does.",
            "If they are one, add --counter. If each is for its own interval, add --no-counter.",
            each_of("counter", [True] if is_certain else [True, False]),
        )
    if only_rises(values, RISES_TO_SUSPECT) or (is_energy and hardly_moves(values)):
        request.warnings.append(
            "The values look like a running total, but are read as each interval's own. If they "
            "are a total, add --counter."
        )


def _increases(
    written: Sequence[Reading], restarts: frozenset[float], counter: Counter, request: Request
) -> list[Reading]:
    """The total's increases per second. A row with a duration gives the total at its end."""
    totals = [Reading(each.time + (each.duration or 0), each.value) for each in written]
    skipped, anew = faulty_totals(totals)
    if skipped or anew:
        request.warnings.append(
            f"The total leaps at {format_time(min(skipped | anew))}. That is taken for a fault of "
            "the meter, and not counted."
        )
    anew |= {t.time for t, each in zip(totals, written, strict=True) if each.time in restarts}
    totals = [each for each in totals if each.time not in skipped]
    known = [counter.lowest or counter.last or totals[0], *totals] if totals else []
    if falls := [b for a, b in pairwise(known) if b.value < a.value and b.time > a.time]:
        request.warnings.append(
            f"The total falls {counted(len(falls), 'time')}, first at "
            f"{format_time(falls[0].time)}. "
            "Where it does not show what was used across a fall, that time is left out."
        )
    increases = []
    for total in totals:
        counter = Counter() if total.time in anew else counter
        if increase := counter.step(total):
            increases.append(increase)
    lengths = [each.duration or 0 for each in increases]
    if lengths and max(lengths) > 1.5 * max(request.round, min(lengths)):
        request.warnings.append(
            f"Readings of the total are up to {format_age(max(lengths))} apart. What was used "
            "between two is spread evenly over that time."
        )
    request.notes.append("The values are a running total. Its increase gives each interval's mean.")
    return increases


def _holds_until_it_changes(readings: Sequence[Reading], request: Request) -> bool:
    """Whether rows come only when the value changes.

    Unless the user says so with --hold or --no-hold, the signs are uneven gaps and values that
    hardly ever repeat.
    """
    if request.hold is not None or not request.kind.adds_up:
        return bool(request.hold)
    gaps = [later.time - earlier.time for earlier, later in pairwise(readings)]
    if len(gaps) < 3 or max(gaps) <= request.round or any(each.duration for each in readings):
        return False
    shortest, usual = min(gaps), median(gaps)
    are_rows_missing = shortest >= 300 and all(gap % shortest == 0 for gap in gaps)
    long_gaps = [gap for gap in gaps if gap > 1.5 * usual]
    is_uneven = len(set(long_gaps)) > 1 and len(long_gaps) >= 0.2 * len(gaps)
    # The last row may be the state at the time of the export.
    repeats = sum(earlier.value == later.value for earlier, later in pairwise(readings[:-1]))
    if are_rows_missing or not is_uneven or repeats > 0.05 * len(gaps):
        return False
    request.warnings.append(
        "Rows seem to come only when the value changes, so each holds until the next, for up to "
        f"{format_age(max(gaps))}. If those gaps are missing data, add --no-hold."
    )
    return True


def _until_the_next(readings: Sequence[Reading]) -> list[Reading]:
    gaps = [later.time - earlier.time for earlier, later in pairwise(readings)]
    return [
        each._replace(duration=each.duration or gap)
        for each, gap in zip(readings, [*gaps, None], strict=True)
        if not math.isnan(each.value)
    ]
