"""Reads an export's one series of values. Files and feeds both come through here.

`parts_of` finds the series as they are written, `levels_of` gives each value the time that it
holds for, and `combined` makes one series of them.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from fairobd.core.arrays import Vector
from fairobd.errors import UserError, counted, excerpt
from fairobd.inputs.series import Reading
from fairobd.sources.exports.choices import MAYBE_FED_IN, row_ways
from fairobd.sources.exports.columns import in_one_unit, numbers_in, value_columns
from fairobd.sources.exports.export import Export, listed
from fairobd.sources.exports.intervals import round_means, thin_rounds, without_sliver
from fairobd.sources.exports.quantities import electric_unit
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.rows import filtered, with_values, without_odd_rows, without_unwanted
from fairobd.sources.exports.series.conflicts import one_row_for_each_time
from fairobd.sources.exports.series.levels import Levels, Part, levels_of
from fairobd.sources.exports.series.splitting import Split, split, takeovers
from fairobd.sources.exports.series.sums import added
from fairobd.sources.exports.times.layout import Layout, find_layout
from fairobd.sources.exports.times.timeline import Timeline, timeline_of
from fairobd.sources.refusals import SkippedTimes, Unsettled, each_of
from fairobd.times import format_time

_TOTAL = re.compile(r"\b(total|sum|gesamt)\b", re.IGNORECASE)
_TOTAL_OR_EXPORT = re.compile(rf"{_TOTAL.pattern}|\bnet\b|export|{MAYBE_FED_IN}", re.IGNORECASE)
_TWINS_DIFFER_BY = 0.02  # Their values may be rounded, each to its own interval.


class Series(NamedTuple):
    readings: list[Reading]  # In order of time.
    unit: str | None
    thin: list[int]  # The rounds of which the data covers only a small part.


def parts_of(export: Export, request: Request) -> list[Part]:
    """The export's series. There are several only with --sum, or if columns share a name."""
    export = without_unwanted(filtered(export, request), request)
    layout = find_layout(export, request)
    columns = value_columns(export, layout.columns, request)
    columns = [index for index in columns if export.has_values(index)] or columns
    return [part for index in columns for part in _parts_in(export, index, layout, request)]


def _parts_in(export: Export, index: int, layout: Layout, request: Request) -> list[Part]:
    def read(rows: Export) -> tuple[tuple[Vector, list[str]], Timeline]:
        numbers, units = numbers_in(rows, index, layout.columns, request)
        try:
            return (numbers, units), timeline_of(rows, layout, request)
        except SkippedTimes as skipped:
            # Zeros only pad the day. Beside a finer column, one stray row looks like a whole hour.
            if is_coarse or not numbers[list(skipped.rows)].any():
                skipped.unless_fillers = None
            raise

    filled = with_values(export, index, layout.time, request)
    is_coarse = 2 * len(filled.rows) <= len(export.rows)
    export, ((numbers, units), timeline) = without_odd_rows(filled, read, request)
    used = [index, *layout.columns]
    found = split(export, timeline.starts, numbers, used, request)
    if found is None:
        return [_part(export, index, used, (numbers, units), timeline, request)]
    if not request.sum:
        if not request.kind.adds_up:
            one_row_for_each_time(export, timeline.starts, numbers, used, request)
        raise _several_series(export, found, timeline, numbers, request)
    parts = []
    for rows in found.groups:
        own = export.only(rows)
        values = numbers[rows], [units[row] for row in rows] if units else []
        part = _part(own, index, used, values, timeline_of(own, layout, request), request)
        labels = " ".join(own.column(label).cells[0] for label in found.columns)
        parts.append(part._replace(name=f"{part.name} {labels}"))
    return parts


def _part(
    export: Export,
    index: int,
    used: Sequence[int],
    values: tuple[Vector, list[str]],
    timeline: Timeline,
    request: Request,
) -> Part:
    rows = one_row_for_each_time(export, timeline.starts, values[0], used, request)
    numbers, unit = in_one_unit(export, index, *values, request)
    readings = [Reading(timeline.starts[r], float(numbers[r]), timeline.durations[r]) for r in rows]
    first = zip(export.names, export.rows[0].cells, strict=False)
    labels = {name: cell for i, (name, cell) in enumerate(first) if i not in used}
    new = takeovers(export, rows, used) if request.counter else []
    restarts = frozenset(timeline.starts[row] for row in new)
    return Part(export.file, export.names[index], labels, readings, unit, restarts)


def _several_series(
    export: Export, found: Split, timeline: Timeline, numbers: Vector, request: Request
) -> Unsettled:
    columns = [export.column(index) for index in found.columns]
    first, *others = (row_ways(each, timeline.starts, numbers, request) for each in columns)
    # --sum adds across all these columns, so it must suit each of them.
    ways = [way for way in first if "where" in way or all(way in each for each in others)]
    or_sum = ", or add them up with --sum" if {"sum": True} in ways else ""
    return Unsettled(
        f"{export.file} holds {len(found.groups)} series side by side, which differ in "
        f"{listed([each.name for each in columns])}. "
        f"{excerpt(columns[0].name)} has {listed(columns[0].cells)}.",
        f"Pick one with --where{or_sum}.",
        ways,
    )


def combined(parts: Sequence[Part], request: Request) -> Series:
    levels = [levels_of(part, request) for part in parts]
    levels = [e._replace(readings=without_sliver(e.readings, request.round)) for e in levels]
    if not any(each.readings for each in levels):
        raise UserError(f"{parts[0].file} gives no value yet: a running total needs two readings.")
    if len(levels) == 1:
        (one,) = levels
        if request.sum:
            request.warnings.append("There is only one series, so --sum has nothing to add.")
    elif request.sum:
        one = _sum_of(parts, levels, request)
    else:
        one = _finest_twin(parts[0], levels, request)
    thin = thin_rounds(one.readings, request.round, one.longest_known)
    return Series(one.readings, one.unit, thin)


def refuse_unlike_units(parts: Sequence[Part], levels: Sequence[Levels]) -> None:
    """A meter's columns may give one flow twice, as its power and as its energy."""
    electric = [electric_unit(part.unit or "") for part in parts]
    sorts = {(each.unit, u and u.is_energy) for each, u in zip(levels, electric, strict=True)}
    if len(sorts) > 1:
        raise Unsettled(
            f"--sum would add {listed([part.name for part in parts], 5)} of {parts[0].file}, which "
            "are in different units.",
            "Narrow them down with --column or --where.",
            [{"sum": False}],
        )


def _refuse_odd_ones(parts: Sequence[Part], request: Request) -> None:
    """Refuses to add a total to its own parts, or exported energy to the energy used."""
    pattern = _TOTAL_OR_EXPORT if request.kind is Kind.METER else _TOTAL
    odd = [part.name for part in parts if pattern.search(part.name)]
    if 0 < len(odd) < len(parts) and "+" not in (request.column or ""):
        raise Unsettled(
            f"--sum would add {listed(odd, 5)} of {parts[0].file} to the other series.",
            "Pick one with --column or --where, or list the columns to add, like --column 'A + B'.",
            [{"sum": False}],
        )


def _sum_of(parts: Sequence[Part], levels: Sequence[Levels], request: Request) -> Levels:
    refuse_unlike_units(parts, levels)
    _refuse_odd_ones(parts, request)
    file, names = parts[0].file, listed([part.name for part in parts], 5)
    request.notes.append(f"Added up {len(parts)} series: {names}.")
    is_meter = request.kind is Kind.METER
    series = [each.readings for each in levels if each.readings]
    readings = added(series, request.round, absent_is_zero=not is_meter)
    if not readings:
        raise UserError(f"The series of {file} have no time in common, so they have no sum.")
    rounds = [round_means(each, request.round).keys() for each in series]
    everywhere = set().union(*rounds)
    if lacking := sorted(everywhere - everywhere.intersection(*rounds)):
        result = "Those rounds are left out" if is_meter else "The missing values count as zero"
        request.warnings.append(
            f"Some series have no values in {counted(len(lacking), 'round')}, first "
            f"{format_time(lacking[0])}. {result}."
        )
    return Levels(readings, levels[0].unit)


def _finest_twin(first: Part, levels: Sequence[Levels], request: Request) -> Levels:
    """The most complete of several columns that share a name. Their values must agree.

    Such columns may give one series at two resolutions.
    """
    means = [_whole_rounds(each, request.round) for each in levels]
    for one, other in pairwise(means):
        both = one.keys() & other.keys()
        difference = sum(abs(one[start] - other[start]) for start in both)
        if not both or difference > _TWINS_DIFFER_BY * sum(abs(one[start]) for start in both):
            or_sum = ", or add them up with --sum" if request.kind.adds_up else ""
            places = [f"{first.name}#{place + 1}" for place in range(len(levels))]
            raise Unsettled(
                f"{first.file} has {len(levels)} columns {excerpt(first.name)} that do not agree.",
                f"Pick one by its place, like --column {excerpt(places[1])}{or_sum}.",
                each_of("column", places),
            )
    request.notes.append(f"Its {len(levels)} columns {excerpt(first.name)} agree.")
    return max(zip(levels, means, strict=True), key=lambda e: (len(e[1]), len(e[0].readings)))[0]


def _whole_rounds(levels: Levels, length: int) -> dict[int, float]:
    means = round_means(levels.readings, length) if levels.readings else {}
    thin = set(thin_rounds(levels.readings, length, levels.longest_known)) if means else set()
    return {start: mean for start, mean in means.items() if start not in thin} or means
