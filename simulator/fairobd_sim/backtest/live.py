"""Drives the controller on the wall clock of a trace. No row is known before it has ended."""

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from operator import itemgetter

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.errors import UserError
from fairobd.inputs.clocks import WallClock
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY, LIMIT
from fairobd.round.decision import Decision
from fairobd.times import round_start
from fairobd_sim.backtest.loop import Loop
from fairobd_sim.backtest.plant import Metering, Plant, meter_delay
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.traces.trace import Trace


def live_decisions_on(
    trace: Trace,
    settings: Settings,
    foresight: Mapping[str, float] | None = None,
    plant: Plant | None = None,
    schedule: Schedule | None = None,
) -> Iterator[Decision]:
    length, now = settings.round, float(trace.times[0])
    loop = Loop(settings.changed(inputs={"clock": "wall"}), now, meter_delay(plant) or 0, trace)
    controller, schedule = loop.controller, schedule or Schedule(is_live=True)
    schedule.refused = loop.slips
    metering, end = Metering(plant, loop, schedule), trace.end(length)

    def decisions() -> Iterator[Decision]:
        metering.deliver(now, now)
        if schedule.clusters and round_start(now, length) not in trace.downtime:
            schedule.clusters.report_to(loop.report, now)
        while round_start(now, length) not in trace.downtime and (decision := loop.tick(now)):
            schedule.add(decision)
            yield decision

    for known, readings in _arrivals(
        trace, length, foresight or {}, end, controller.inbox.columns.curves
    ):
        while (due := controller.next_due(now)) < known:
            now = due
            yield from decisions()
        now = known
        for name, reading in readings:
            loop.receive(name, [reading], now)
        if readings:
            yield from decisions()
    if not schedule.rounds:
        raise UserError(f"{trace.source} ends before its first round could be decided.")


def _arrivals(
    trace: Trace, length: int, foresight: Mapping[str, float], end: float, curves: Collection[str]
) -> Iterator[tuple[float, list[tuple[str, Reading]]]]:
    """Yield each moment with the readings that become known then, and finally `end` with none."""
    parts, limits = [], trace.columns_of(LIMIT)
    lengths = trace.row_lengths(length) if limits else {}

    def reading(time: float, value: float, column: float) -> tuple[str, Reading]:
        duration = lengths[time] if column in limits else None
        return trace.series[int(column)], Reading(time, value, duration)

    for column, name in enumerate(trace.series):
        rows = np.flatnonzero(~np.isnan(trace.values[:, column]))
        times = trace.times[rows]
        cells = trace.values[rows, column], np.full(len(rows), column)
        # A fine row arrives as a sample taken at its end, as a query of a rate would give it.
        stamps = known = _ends(trace, column, times, length)
        if column in limits:  # It is known when it begins.
            stamps = known = times
        ahead = min(foresight.get(name.partition("/")[0], 0), WallClock.furthest_ahead)
        if name in curves:  # It is measured when its row ends. What comes early is a forecast.
            step = float(np.median(np.diff(times))) if len(times) > 1 else length
            parts.append([times + step, times, *cells])
            known = times
        if ahead:
            stamps, known = times, np.maximum(known - ahead, trace.times[0])
        if ahead or name not in curves:
            parts.append([known, stamps, *cells])
    table = np.concatenate(parts, axis=1).T
    table = table[np.argsort(table[:, 0], kind="stable")]
    for moment, group in groupby(map(np.ndarray.tolist, table[table[:, 0] < end]), itemgetter(0)):
        yield moment, [reading(time, value, column) for _, time, value, column in group]
    yield end, []


def _ends(trace: Trace, column: int, times: Vector, length: int) -> Vector:
    """Return when each row becomes known: at its start if it spans a round, else at its end."""
    step = trace.step(length, column)
    if column in trace.columns_of(CAPACITY) and (times % length).any():
        step = trace.step(length)  # It is written only where it changes.
    if step >= length:
        return times
    ends: Vector = np.minimum(times + step, np.append(times[1:], np.inf))
    return ends
