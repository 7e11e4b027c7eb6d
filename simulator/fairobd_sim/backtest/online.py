"""Drives the daemon's own controller through a trace, a round at a time."""

from collections import deque
from collections.abc import Collection, Iterator, Mapping

from fairobd.config.settings import Settings
from fairobd.inputs.curves import as_forecast
from fairobd.inputs.series import Reading
from fairobd.round.decision import Decision
from fairobd.times import LATEST
from fairobd_sim.backtest.loop import Loop
from fairobd_sim.backtest.plant import Metering, Plant, meter_delay
from fairobd_sim.backtest.schedule import Schedule
from fairobd_sim.traces.trace import Trace

# The simulated clock is fixed so late that no reading is refused as too far in the future.
_NOW = LATEST


def decisions_on(
    trace: Trace,
    settings: Settings,
    foresight: Mapping[str, float] | None = None,
    plant: Plant | None = None,
    schedule: Schedule | None = None,
) -> Iterator[Decision]:
    """`foresight` gives, for a signal like "price", how many seconds ahead it is known."""
    on_events = settings.changed(inputs={"clock": "event", "grace": 0.0})
    loop, schedule = Loop(on_events, _NOW, meter_delay(plant), trace), schedule or Schedule()
    controller, schedule.refused = loop.controller, loop.slips
    metering, length = Metering(plant, loop, schedule), settings.round
    start, is_loadless = None, settings.is_loadless
    for start, arrivals in _arrivals(
        trace, length, foresight or {}, controller.inbox.columns.curves
    ):
        if plant and controller.last:
            metering.deliver(controller.last.time + length, _NOW)
        for name, readings in arrivals:
            loop.receive(name, readings, _NOW)
        if is_loadless:  # A row stands for the workload, so gaps in rates delay nothing.
            controller.close_rounds_before(start, _NOW)
        is_down = start in trace.downtime
        yield from _decide_through(loop, start - length if is_down else start, schedule)
        if is_down:
            controller.pass_over_until(start + length)
    if start is not None and start not in trace.downtime:
        controller.close_rounds_before(start + length, _NOW)
        yield from _decide_through(loop, start, schedule)


def _decide_through(loop: Loop, start: int, schedule: Schedule) -> Iterator[Decision]:
    """Decide the rounds up to `start`, and no later ones even if foresight has completed them."""
    while loop.controller.next_round() <= start:
        if schedule.clusters:
            schedule.clusters.report_to(loop.report, loop.controller.next_round())
        decision = loop.tick(_NOW)
        if decision is None:
            return
        schedule.add(decision)
        yield decision


def _arrivals(
    trace: Trace, round_length: int, foresight: Mapping[str, float], curves: Collection[str]
) -> Iterator[tuple[int, list[tuple[str, list[Reading]]]]]:
    """What has newly arrived by each round. A curve's readings come when their round has ended."""
    held_back: list[tuple[str, list[Reading]]] = []
    early = {signal: deque(trace.by_round(round_length)) for signal in foresight}
    for start, readings in trace.by_round(round_length):
        own = [(name, readings.pop(name)) for name in curves if name in readings]
        arrivals, held_back = [*held_back, *readings.items()], own
        for signal, coming in early.items():
            while coming and coming[0][0] <= start + foresight[signal]:
                for name, ahead in coming.popleft()[1].items():
                    if name.partition("/")[0] == signal:
                        arrivals.append(
                            (name, [*map(as_forecast, ahead)] if name in curves else ahead)
                        )
        yield start, arrivals
