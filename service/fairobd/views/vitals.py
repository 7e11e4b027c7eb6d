"""What the daemon shows of itself. It writes here; the metrics and the web pages read."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.sources.feeds.source import Source

RECENT = 96  # Decisions, for the page's charts.
_STUCK_SECONDS = 120


@dataclass
class Vitals:
    config: Config
    now: Callable[[], float] = time.time  # The demo runs on a clock of its own.
    controller: Controller | None = None
    last: Record | None = None  # Set only once it is stored.
    recent: deque[bytes] = field(default_factory=lambda: deque(maxlen=RECENT))
    sources: list[Source] = field(default_factory=list)
    standby: bool = False
    connected: bool = False
    trouble: str | None = "starting"  # Why it is not ready.
    heartbeat: float = field(default_factory=time.monotonic)

    @property
    def alive(self) -> bool:
        return time.monotonic() - self.heartbeat < _STUCK_SECONDS
