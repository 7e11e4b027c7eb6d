"""Plans the ceilings of the demand charges on a thread of its own, beside the control loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import structlog

from fairobd.control.controller import Controller
from fairobd.features.demand.levels import Ceilings
from fairobd.features.demand.steer.ceilings import CeilingTask, plan_ceilings

log = structlog.get_logger()


class _Running(NamedTuple):
    controller: Controller
    result: Future[Ceilings]


class CeilingWork:
    def __init__(self, when_done: Callable[[], None]) -> None:
        self._when_done = when_done
        self._running: _Running | None = None

    def attend(self, controller: Controller, now: float) -> None:
        """Give finished ceilings to the controller, and start planning new ones if they are due."""
        if self._running and self._running.result.done():
            ceilings = self._running.result.result()
            if ceilings.failure:
                log.warning("the ceilings could not be planned", reason=ceilings.failure)
            if self._running.controller is controller:  # Else a reload has replaced it.
                controller.take_ceilings(ceilings)
            self._running = None
        if self._running is None and (task := controller.ceiling_task(now)):
            self._running = _Running(controller, Future())
            asyncio.wrap_future(self._running.result).add_done_callback(lambda _: self._when_done())
            # An executor's thread would keep the daemon from stopping until it was done.
            threading.Thread(target=_plan, args=(task, self._running.result), daemon=True).start()


def _plan(task: CeilingTask, result: Future[Ceilings]) -> None:
    try:
        result.set_result(plan_ceilings(task))
    except Exception as error:  # The old ceilings still apply, so no error may stop a round.
        result.set_result(task.failed(type(error).__name__))
