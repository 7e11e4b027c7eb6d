"""Reads an export's one series of values, and averages it over rounds as the daemon would."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.errors import UserError, excerpt
from fairobd.inputs.series import Reading, Series
from fairobd.sources.exports.conventions import with_conventions
from fairobd.sources.exports.export import Export, listed, looks_like_time
from fairobd.sources.exports.layout import CLOCK, Layout, find_layout
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.timeline import Timeline, timeline_of, usual_step
from fairobd.sources.tables.numbers import decimal_mark, is_blank, is_number, parse_numbers
from fairobd.sources.tables.sheet import Column, plain
from fairobd.times import MOST_ROUNDS, format_duration, format_time, next_round_start, round_start

_LABELS = (
    r"(^|[ _.]|pt|node)id($|[ _])|version|nbr|^hour( number)?$|_hr$|interval|sequence|^pos$|^group$"
)
_SUFFIXED = re.compile(r"(.*\d) ?([^\d\s.,()-][^\d]{0,11})")
_UNIT = re.compile(
    r"[^\s(\[]{1,20}(?: ?/ ?|[ _]per[ _])(?:[kMG]?Wh|(?:kilo|mega)watt.?hour)"
    r"|(?<=[(\[])[kMG]?Wh?(?=[)\]])",
    re.IGNORECASE,
)


def read_values(export: Export, request: Request) -> tuple[dict[int, float], str | None]:
    """Each round's mean, and the unit if the file names one."""
    request = with_conventions(export, request)
    export = _current_rows(filtered(export, request), request)
    layout = find_layout(export, request)
    index = _value_column(export, layout, request)
    has_value = [not is_blank(cell) for cell in export.column(index).cells]
    if not any(has_value):
        raise UserError(f"Every cell of {excerpt(export.names[index])} in {export.file} is empty.")
    export = export.keeping(has_value)
    column, suffix = _without_suffix(export.column(index))
    unit = suffix or _unit_of(export, index)
    request.notes.append(
        f"The values are in {excerpt(column.name, 100)}, "
        + (f"in {unit}." if unit else "with no unit named.")
        + (f" {has_value.count(False)} rows have none." if not all(has_value) else "")
    )
    others = (
        export.sample(other) for other in range(len(export.names)) if other not in layout.columns
    )
    mark = request.decimal or decimal_mark([column.cells, *others], export.delimiter)
    values = parse_numbers(column, mark, "Settle it with --decimal point or --decimal comma.")
    timeline = timeline_of(export, layout, request)
    rows = _one_row_for_each_time(export, timeline.starts, values, [index, *layout.columns])
    return _means(timeline, values, rows, request), unit


def filtered(export: Export, request: Request) -> Export:
    for name, wanted in request.where:
        cells = export.column(export.index_of(name, "--where")).cells
        matches = [plain(cell) == plain(wanted) for cell in cells]
        if not any(matches):
            raise UserError(
                f"--where {name}={wanted} matches no row. That column has {listed(cells)}."
            )
        export = export.keeping(matches)
    return export


def refuse_long_span(first: float, last: float, length: int) -> None:
    if (last - first) / length > MOST_ROUNDS:
        raise UserError(
            f"The times run from {format_time(first)} to {format_time(last)}, which is more than "
            f"{MOST_ROUNDS:,} rounds. Check them, and --round."
        )


def _current_rows(export: Export, request: Request) -> Export:
    """Markets that correct a value keep the old row, and flag it."""
    chosen = {export.index_of(name, "--where") for name, _ in request.where}
    for index, name in enumerate(export.names):
        if re.search(r"is.?current", name, re.IGNORECASE) and index not in chosen:
            current = [
                cell.lower() not in ("false", "n", "0") for cell in export.column(index).cells
            ]
            if not all(current):
                request.notes.append(
                    f"Left out {current.count(False)} rows that {name} marks as superseded."
                )
                return export.keeping(current)
    return export


def _value_column(export: Export, layout: Layout, request: Request) -> int:
    if request.column:
        return export.index_of(request.column, "--column")

    def is_numeric(index: int) -> bool:
        sample = export.sample(index)
        sample = ["" if CLOCK.fullmatch(cell) else cell for cell in sample]
        fitting = sum(is_number(_SUFFIXED.sub(r"\1", c)) and not looks_like_time(c) for c in sample)
        return 2 * fitting > len(sample)

    numeric = [i for i in range(len(export.names)) if i not in layout.columns and is_numeric(i)]
    found = [i for i in numeric if export.names[i] == "value"]
    measured = [i for i in numeric if not re.search(_LABELS, export.names[i], re.I)]
    found = found or measured or numeric
    if not found:
        raise UserError(
            f"No column of {export.file} holds numbers. Use --column, or --count its rows. "
            "A table with a column for each hour must be turned into rows first."
        )
    if len(found) > 1:
        names = listed([export.names[index] for index in found])
        raise UserError(f"{export.file} has numbers in {names}. Pick one with --column.")
    return found[0]


def _without_suffix(column: Column) -> tuple[Column, str | None]:
    """Dashboards write the unit behind each number, and may change it from row to row."""
    matches = [_SUFFIXED.fullmatch(cell) for cell in column.cells]
    if not matches[0] or not all(matches):
        return column, None
    for index, match in enumerate(matches):
        if match and match[2] != matches[0][2]:
            raise column.error(index, "changes the unit. Export the data without formatting.")
    suffix = matches[0][2]
    if re.match(r"([kKMGTB]i?|[MB]il)\b", suffix):
        raise column.error(0, "is abbreviated. Export the data without formatting.")
    bare = replace(column, cells=[match[1] for match in matches if match])
    return bare, None if is_number(f"1{suffix}") else suffix


def _unit_of(export: Export, index: int) -> str | None:
    columns = (i for i, name in enumerate(export.names) if re.search(r"units?$", name, re.I))
    stated = [cell for each in columns for cell in export.sample(each)[:1]]
    for text in (export.names[index], *(f"[{cell}]" for cell in stated), export.titles):
        if match := _UNIT.search(text):
            return match[0]
    return next(iter(stated), None)


def _one_row_for_each_time(
    export: Export, starts: Sequence[float], values: Vector, used: Sequence[int]
) -> list[int]:
    first_at: dict[float, int] = {}
    for row, start in enumerate(starts):
        earlier = first_at.setdefault(start, row)
        if values[earlier] != values[row]:
            raise _conflict(export, earlier, row, start, used)
    return [first_at[start] for start in sorted(first_at)]


def _conflict(export: Export, one: int, other: int, start: float, used: Sequence[int]) -> UserError:
    columns = [export.column(i) for i in range(len(export.names)) if i not in used]
    telling = [column for column in columns if column.cells[one] != column.cells[other]]
    telling.sort(key=lambda column: (is_number(column.cells[one]), len(set(column.cells))))
    lines = f"rows {export.rows[one].line} and {export.rows[other].line}"
    remedy = "Remove one of them, or check --timezone."
    if telling:
        best = telling[0]
        remedy = (
            f"They differ in {listed([column.name for column in telling], 5)}. Pick with --where, "
            f"such as --where {best.name + '=' + best.cells[one]!r}; it has {listed(best.cells)}."
        )
    return UserError(
        f"{export.file}, {lines} give different values for {format_time(start)}. {remedy}"
    )


def _means(
    timeline: Timeline, values: Vector, rows: list[int], request: Request
) -> dict[int, float]:
    starts, length = [timeline.starts[row] for row in rows], request.round
    step, count = usual_step(starts) or (0, 0)
    is_coarse = step > length and count > max(1, len(starts) // 2) and timeline.durations[0] is None
    if is_coarse:
        request.notes.append(
            f"Rows come every {format_duration(step)}, so each value holds that long."
        )
    series = Series(length)
    for row, start, following in zip(rows, starts, [*starts[1:], np.inf], strict=True):
        # A local day can be an hour longer than the usual one.
        lasts = following - start if following - start <= step * 25 / 24 else step
        series.add(
            Reading(start, float(values[row]), lasts if is_coarse else timeline.durations[row])
        )
    end = max(map(series.end_of, series.readings))
    refuse_long_span(starts[0], end, length)
    rounds = range(round_start(starts[0], length), next_round_start(end, length), length)
    return {start: mean for start in rounds if (mean := series.mean(start)) is not None}
