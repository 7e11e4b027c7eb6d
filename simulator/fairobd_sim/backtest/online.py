"""Drives the daemon's own controller through a trace."""

import math
from collections import deque
from collections.abc import Iterator, Mapping

from fairobd.config.settings import Settings
from fairobd.control.controller import Controller
from fairobd.control.decision import Decision
from fairobd.inputs.series import Reading
from fairobd.times import LATEST
from fairobd_sim.traces.trace import Trace

# Simulated time stands still, and no reading is too far ahead of it.
_NOW = LATEST


def decisions_on(
    trace: Trace, settings: Settings, foresight: Mapping[str, float] | None = None
) -> Iterator[Decision]:
    """`foresight` gives, for a signal like "price", how many seconds ahead it is known."""
    inputs = settings.inputs.model_copy(update={"clock": "event", "grace": 0.0})
    controller = Controller(settings.model_copy(update={"inputs": inputs}), _NOW)
    start = None
    for start, arrivals in _arrivals(trace, settings.round, foresight or {}):
        for name, readings in arrivals:
            controller.receive(name, readings, _NOW)
        yield from _decide_through(controller, start)
    if start is not None:
        controller.close_rounds_before(start + settings.round, _NOW)
        yield from _decide_through(controller, start)


def _decide_through(controller: Controller, start: int) -> Iterator[Decision]:
    """With foresight later rounds may be complete already, but their turn has not come."""
    while (controller.last.time if controller.last else -math.inf) < start:
        decision = controller.tick(_NOW)
        if decision is None:
            return
        yield decision


def _arrivals(
    trace: Trace, round_length: int, foresight: Mapping[str, float]
) -> Iterator[tuple[int, list[tuple[str, list[Reading]]]]]:
    """What has newly arrived by each round."""
    early = {signal: deque(trace.by_round(round_length)) for signal in foresight}
    for start, readings in trace.by_round(round_length):
        arrivals = list(readings.items())
        for signal, coming in early.items():
            while coming and coming[0][0] <= start + foresight[signal]:
                ahead = coming.popleft()[1].items()
                arrivals += [item for item in ahead if item[0].partition("/")[0] == signal]
        yield start, arrivals
