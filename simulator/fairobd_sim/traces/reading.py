"""Reads a trace from CSV. What is wrong or ambiguous is refused with its row and column."""

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from fairobd.config.feeds import TariffFeed
from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector
from fairobd.errors import Refused, UserError, did_you_mean, excerpt, some
from fairobd.inputs.signals import (
    HEALTH,
    PASSED_OVER,
    USAGE,
    WORKLOAD,
    Columns,
    Signal,
    column_name,
)
from fairobd.inputs.tariffs.tariff import Tariff
from fairobd.models.choice import model_for
from fairobd.sources.tables.sheet import Column, read_sheet
from fairobd.times import MOST_ROUNDS, format_time, round_start
from fairobd.units import LARGEST_VALUE
from fairobd_sim.traces.table import TraceTable, folded, refuse_first, table_of
from fairobd_sim.traces.trace import Trace


def read_trace(
    path: Path,
    settings: Settings,
    tariffs: Sequence[TariffFeed] = (),
    is_backtest: bool = True,
    by_tariff: Collection[str] = (),
) -> Trace:
    """Read a trace. `tariffs`, which exclude fees, supply series that have no column.

    They also supply the series in `by_tariff`, whose columns are then left out.

    Meter readings are left out of a backtest, since they measured other allocations than its own.
    """
    table = table_of(read_sheet(path))
    wanted = model_for(settings).columns
    present = {folded(column.name) for column in table.others}
    present -= {folded(column_name(name)) for name in by_tariff}
    firsts = {tariff.series: tariff for tariff in reversed(tariffs)}  # As in the daemon.
    absent = {name: t for name, t in firsts.items() if folded(column_name(name)) not in present}
    series = wanted.series + tuple(
        name
        for name, signal in wanted.optional.items()
        if (signal.is_a_curve or name in absent or folded(column_name(name)) in present)
        and not (is_backtest and signal is USAGE)
    )
    rates = [name for name in series if wanted.signal_of[name] is HEALTH]
    unrated = rates if is_backtest and _has_no_rates(rates, absent, present, wanted) else []
    names = [name for name in series if name not in absent and name not in unrated]
    if PASSED_OVER in present:
        names.append(PASSED_OVER)
    columns = _find_columns(table, [column_name(name) for name in names])
    times, read = table.times(), dict(zip(names, table.numbers(columns).T, strict=True))
    for (name, numbers), column in zip(read.items(), columns, strict=True):
        refuse_first(column, np.abs(numbers) > LARGEST_VALUE, "is larger than 1e12.")
        if wanted.signal_of.get(name) is USAGE and (numbers < 0).any():
            table.notes.append(f"{column.name}: rows in which the site fed the grid are left out")
            numbers[numbers < 0] = np.nan
        if name == PASSED_OVER or not wanted.signal_of[name].signed:
            refuse_first(column, numbers < 0, "is negative, which only a price may be.")
        if np.isnan(numbers).all() and (wanted.demand_series == (name,) or name in wanted.curves):
            raise UserError(f"{path}, column {excerpt(column.name)}: every cell is empty.")
    read |= {n: _tariff_column(t, wanted.signal_of[n], times, settings) for n, t in absent.items()}
    read |= {name: np.zeros(len(times)) for name in unrated}
    if settings.is_loadless and any(name.startswith(WORKLOAD.name) for name in present):
        table.notes.append("the workload is not used, since no [[site]] has a capacity")
    if unrated:
        table.notes.append("there are no health rates, so only the bill is measured")
    if names_taken := some((column_name(name) for name in absent if name not in by_tariff), 5):
        table.notes.append(f"these have no column, and come from the configuration: {names_taken}")
    if unused := sorted(map(column_name, firsts.keys() - absent.keys())):
        table.notes.append(
            f"{some(unused)}: the column is used, and the tariff in the configuration is left out. "
            "If that tariff is a fee on top of the column, give it add = true"
        )
    values = np.column_stack([read[name] for name in series])
    kept = _rows_in_order(table.time, times, values)
    down = times[read[PASSED_OVER] > 0] if PASSED_OVER in read else ()
    downtime = frozenset(round_start(time, settings.round) for time in down)
    trace = Trace(series, times[kept], values[kept], path.name, tuple(table.notes), downtime)
    if wanted.curves:
        trace = _within_its_rounds(trace, {*names} - {*wanted.curves}, settings.round)
    if trace.span(settings.round) > MOST_ROUNDS:
        raise UserError(
            f"{path} runs from {format_time(times.min())} to {format_time(times.max())}, which is "
            f"more than {MOST_ROUNDS:,} rounds. Check those times, and [fleet] round."
        )
    return trace


def _within_its_rounds(trace: Trace, of_rounds: Collection[str], length: int) -> Trace:
    """A curve may begin before the other columns and end after them. Such rows make no rounds."""
    values = trace.values[:, [name in of_rounds for name in trace.series]]
    starts = trace.starts(length)[~np.isnan(values).all(axis=1)]
    return trace.between(starts[0], starts[-1] + length) if len(starts) else trace


def _has_no_rates(
    rates: Sequence[str], from_tariffs: Collection[str], present: set[str], wanted: Columns
) -> bool:
    """Whether no health rates are given. False if an unknown column may be a misspelt rate."""
    known = {signal.name for signal in wanted.signal_of.values()} - {HEALTH.name}
    kinds = {name.partition(":")[0] for name in present if ":" in name or HEALTH.name in name}
    return kinds <= known and not any(name in from_tariffs for name in rates)


def _tariff_column(tariff: TariffFeed, signal: Signal, times: Vector, settings: Settings) -> Vector:
    try:
        factor = signal.factor(tariff.unit, settings, settings.round) if tariff.unit else 1
    except Refused as refusal:
        raise UserError(f"The feed for {tariff.series}: {refusal}.") from None
    starts = times // settings.round * settings.round
    return factor * Tariff.of(tariff, settings).means(starts, starts + settings.round)


def _rows_in_order(column: Column, times: Vector, values: Matrix) -> list[int]:
    """Return the row indices in time order. A row that is repeated exactly counts once."""
    order = np.argsort(times, kind="stable")
    repeats = np.flatnonzero(np.diff(times[order]) == 0)
    for earlier, later in zip(order[repeats], order[repeats + 1], strict=True):
        if not np.array_equal(values[earlier], values[later], equal_nan=True):
            raise column.error(
                later,
                f"is also the time of row {column.lines[earlier]}, with other values. "
                "Remove one, or give local times their offset.",
            )
    return list(np.delete(order, repeats + 1))


def _find_columns(table: TraceTable, wanted: Sequence[str]) -> list[Column]:
    by_folded: dict[str, list[Column]] = {}
    for column in table.others:
        by_folded.setdefault(folded(column.name), []).append(column)
    found = []
    for name in wanted:
        alike = by_folded.get(folded(name), [])
        matches = [column for column in alike if column.name == name] or alike
        if len(matches) > 1:
            raise UserError(f"{table.time.file} has the column {name!r} twice. Remove one.")
        if not matches:
            spare = {c.name for c in table.others if folded(c.name) not in set(map(folded, wanted))}
            hint = did_you_mean(name, sorted(spare)).replace("Did you mean", "Is it")
            if others := [
                each for each in wanted if each != name and folded(each) not in by_folded
            ]:
                hint += f" It also lacks {some(others)}."
            if name.startswith(("price:", "health:")):
                hint += ' A [[feed]] of the kind "constant" can take the place of such a column.'
            raise UserError(
                f"{table.time.file} has no column {name!r}, which the fleet needs.{hint}"
            )
        found.append(matches[0])
    if unused := sorted({column.name for column in table.others} - {c.name for c in found}):
        table.notes.append(f"columns left out: {', '.join(map(excerpt, unused[:10]))}")
    return found
