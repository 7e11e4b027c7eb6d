"""What the daemon shows of itself. It writes here; the metrics and the web pages read."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.sources.feeds.source import Source
from fairobd.views.overview import overview
from fairobd.views.verdict import Concern, some, verdict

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
    refused_reload: str | None = None
    heartbeat: float = field(default_factory=time.monotonic)

    @property
    def alive(self) -> bool:
        return time.monotonic() - self.heartbeat < _STUCK_SECONDS

    def concerns(self) -> list[Concern]:
        """Those that only the daemon knows of."""
        found = [Concern("daemon", f"Not ready: {self.trouble}.")] if self.trouble else []
        if self.refused_reload:
            text = f"A reload was refused, and the old configuration stays. {self.refused_reload}"
            found.append(Concern("configuration", text))
        troubles = [(each.feed.series, each.trouble(self.now())) for each in self.sources]
        served = {series for series, trouble in troubles if trouble is None}
        if down := {series: trouble for series, trouble in troubles if series not in served}:
            text = f"No feed works for {some(down)}: {next(iter(down.values()))}"
            found.append(Concern("feed", text.rstrip(".") + "."))
        return found

    def assess(self) -> tuple[dict[str, Any] | None, list[Concern]]:
        """The overview, and the verdict on it."""
        state = overview(self.controller, self.last, self.now()) if self.controller else None
        return state, verdict(state, self.config, self.concerns())
