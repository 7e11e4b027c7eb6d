"""Refuses two values for one time. It offers a --where only if that leaves a whole series."""

import re
from collections.abc import Sequence

from fairobd.core.arrays import Vector
from fairobd.errors import UserError, excerpt
from fairobd.sources.exports.choices import row_ways
from fairobd.sources.exports.export import CLOCK, Export, listed, looks_like_time
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.stamping import usual_step
from fairobd.sources.refusals import Unsettled
from fairobd.sources.tables.numbers import is_blank, is_number
from fairobd.sources.tables.sheet import Column
from fairobd.times import HOUR, format_time

_IDENTIFIER = re.compile(
    r"id$|node|sequence|version|run|position|type|code|channel|intervention", re.I
)


def one_row_for_each_time(
    export: Export, starts: Sequence[float], values: Vector, used: Sequence[int], request: Request
) -> list[int]:
    first_at: dict[float, int] = {}
    clashes = []
    for row, start in enumerate(starts):
        earlier = first_at.setdefault(start, row)
        if earlier != row and values[earlier] != values[row]:
            clashes.append((earlier, row))
    if clashes:
        raise _refusal(export, starts, values, clashes, used, request)
    return [first_at[start] for start in sorted(first_at)]


def _refusal(
    export: Export,
    starts: Sequence[float],
    values: Vector,
    clashes: list[tuple[int, int]],
    used: Sequence[int],
    request: Request,
) -> UserError:
    (one, other), times = clashes[0], set(starts)
    columns = (export.column(index) for index in range(len(export.names)) if index not in used)
    telling = [column for column in columns if column.cells[one] != column.cells[other]]
    lines = f"rows {export.rows[one].line} and {export.rows[other].line}"
    problem = f"{export.file}, {lines} give different values for {format_time(starts[one])}."
    if telling:
        problem += f" They differ in {listed([column.name for column in telling], 5)}."
    clashing = {starts[row] for row, _ in clashes}
    if max(clashing) - min(clashing) < HOUR and max(times) - min(times) >= 2 * HOUR:
        return UserError(
            f"{problem} This happens in only one hour. If the clocks go back then, name the local "
            "zone with --timezone. Otherwise remove one of the rows."
        )
    if (usual_step(starts) or [0])[0] >= 23 * HOUR or (len(times) == 1 and len(starts) >= 23):
        # With only dates, what tells the rows apart may well be their time of day.
        telling = [c for c in telling if not all(re.search(r"\d", cell) for cell in c.cells)]
    for column in sorted(telling, key=lambda column: len(set(column.cells))):
        is_a_label = _names_a_series(column, one) or _names_a_series(column, other)
        if is_a_label and (ways := row_ways(column, starts, values, request)):
            has = f"{excerpt(column.name)} has {listed(column.cells)}."
            return Unsettled(f"{problem} {has}", "Pick one with --where.", ways)
    return UserError(f"{problem} Check --time-column and --timezone, or remove one of them.")


def _names_a_series(column: Column, row: int) -> bool:
    """Whether the cell is a label, and not a measured value, a time or a period's number."""
    cell = column.cells[row]
    if is_number(cell):
        return bool(_IDENTIFIER.search(column.name)) and "period" not in column.name.lower()
    return bool(re.search(r"[^\W\d]", cell)) and not (
        looks_like_time(cell) or CLOCK.match(cell) or is_blank(cell)
    )
