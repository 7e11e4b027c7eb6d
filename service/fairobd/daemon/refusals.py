"""Reports refused messages beside the control loop, so that a flood of them delays no round."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Sequence
from typing import NoReturn

import structlog

from fairobd.adapters.session import Session
from fairobd.views.payload import encode

log = structlog.get_logger()

_MOST_WAITING = 10_000
_LOGGED_PER_MINUTE = 10
_REPEAT_SECONDS = 3600


class _LimitedLog:
    """Logs the first few lines of each minute, since a producer could cause any number."""

    def __init__(self, event: str, when_cut_short: str) -> None:
        self._event, self._when_cut_short = event, when_cut_short
        self._minute_began = -math.inf
        self._this_minute = 0

    def write(self, **details: str) -> bool:
        """Returns whether the line was logged."""
        if time.monotonic() > self._minute_began + 60:
            self._minute_began, self._this_minute = time.monotonic(), 0
        self._this_minute += 1
        if self._this_minute <= _LOGGED_PER_MINUTE:
            log.warning(self._event, **details)
            return True
        if self._this_minute == _LOGGED_PER_MINUTE + 1:
            log.warning(self._when_cut_short)
        return False


class Refusals:
    def __init__(self) -> None:
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._any = asyncio.Event()
        self._refusal_log = _LimitedLog(
            "message refused", "further refusals in this minute are counted but not logged"
        )
        self._warning_log = _LimitedLog(
            "doubtful reading", "further doubtful readings in this minute are not logged"
        )
        self._warned_at: dict[str, float] = {}

    def report(self, refusals: Sequence[tuple[str, str]]) -> None:
        for topic, reason in refusals:
            self._waiting.append(encode({"topic": topic, "reason": reason}))
            self._any.set()
            self._refusal_log.write(topic=topic, reason=reason)

    def warn(self, warnings: set[str]) -> None:
        """Log each warning at most once an hour, since it comes again with every reading."""
        if not warnings:
            return
        now = time.monotonic()
        self._warned_at = {
            warning: at for warning, at in self._warned_at.items() if now < at + _REPEAT_SECONDS
        }
        for warning in sorted(warnings - self._warned_at.keys()):
            if self._warning_log.write(reason=warning):
                self._warned_at[warning] = now

    async def publish(self, session: Session) -> NoReturn:
        while True:
            await self._any.wait()
            self._any.clear()
            while self._waiting:
                count = min(20, len(self._waiting))
                await session.report_refusals([self._waiting.popleft() for _ in range(count)])
