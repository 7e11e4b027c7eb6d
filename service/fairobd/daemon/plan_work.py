"""Makes the features' slow plans on a thread of their own, beside the control loop."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import NamedTuple

import structlog

from fairobd.control.controller import Controller
from fairobd.round.preparer import PlanResult, SlowPlan

log = structlog.get_logger()


class _Running(NamedTuple):
    controller: Controller
    plan: SlowPlan
    result: Future[PlanResult]


class PlanWork:
    def __init__(self, when_done: Callable[[], None]) -> None:
        self._when_done = when_done
        self._running: _Running | None = None

    def attend(self, controller: Controller, now: float) -> None:
        """Give a finished plan to the controller, and start the next if one is due."""
        if (running := self._running) and running.result.done():
            result = running.result.result()
            if result.failure:
                log.warning(f"{running.plan.subject} could not be planned", reason=result.failure)
            if running.controller is controller:  # Else a reload has replaced it.
                controller.take_plan(running.plan, result)
            self._running = None
        if self._running is None and (plan := controller.slow_plan(now)):
            self._running = _Running(controller, plan, Future())
            asyncio.wrap_future(self._running.result).add_done_callback(lambda _: self._when_done())
            # An executor's thread would keep the daemon from stopping until it was done.
            threading.Thread(target=_run, args=(plan, self._running.result), daemon=True).start()


def _run(plan: SlowPlan, result: Future[PlanResult]) -> None:
    try:
        result.set_result(plan.run())
    except Exception as error:  # The last plan still applies, so no error may stop a round.
        result.set_result(plan.failed(type(error).__name__))
