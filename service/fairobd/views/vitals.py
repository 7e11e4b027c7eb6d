"""The daemon's visible state. The daemon writes it; the metrics and the web pages read it."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from fairobd.config.file import Config
from fairobd.control.controller import Controller
from fairobd.errors import some
from fairobd.round.decision import Record
from fairobd.views.feature_view import Concern
from fairobd.views.overview import overview
from fairobd.views.verdict import Review, verdict

if TYPE_CHECKING:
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
    ledger_version: int = 0  # It rises whenever the ledger may have changed.
    review: Review | None = None
    sources: list["Source"] = field(default_factory=list)
    standby: bool = False
    connected: bool = False
    trouble: str | None = "starting"  # Why it does not lead.
    broker_trouble: str | None = None  # Why it cannot receive or publish, although it leads.
    known_sites: set[str] = field(default_factory=set)  # Includes removed sites.
    refused_reload: str | None = None
    lease_ends: float = math.inf  # By the monotonic clock, and never later than the store's.
    heartbeat: float = field(default_factory=time.monotonic)

    @property
    def alive(self) -> bool:
        return time.monotonic() - self.heartbeat < _STUCK_SECONDS

    @property
    def has_lapsed(self) -> bool:
        """Whether the lease has expired.

        Another daemon may then lead, so this one must not steer.
        """
        return time.monotonic() > self.lease_ends

    @property
    def why_not_leading(self) -> str | None:
        return self.trouble or ("store: the lease has run out" if self.has_lapsed else None)

    @property
    def why_not_ready(self) -> str | None:
        return self.why_not_leading or self.broker_trouble

    def concerns(self) -> list[Concern]:
        """Return the concerns that only the running daemon knows of."""
        found = []
        if trouble := self.why_not_leading:
            found.append(Concern("daemon", f"Not ready: {trouble}."))
        elif trouble := self.broker_trouble:
            text = "The daemon goes on deciding, and publishes when the broker is back."
            found.append(Concern("daemon", f"Not ready: {trouble.rstrip('.')}. {text}"))
        if self.refused_reload:
            text = f"A reload was refused, and the old configuration stays. {self.refused_reload}"
            found.append(Concern("configuration", text))
        troubles = [(each.feed.subject, each.trouble(self.now())) for each in self.sources]
        served = {series for series, trouble in troubles if trouble is None}
        if down := {series: trouble for series, trouble in troubles if series not in served}:
            text = f"No feed works for {some(down)}: {next(iter(down.values()))}"
            found.append(Concern("feed", text.rstrip(".") + "."))
        return found

    def assess(self) -> tuple[dict[str, Any] | None, list[Concern]]:
        """The overview, and the verdict on it."""
        controller = None if self.has_lapsed else self.controller
        state = overview(controller, self.last, self.review, self.now()) if controller else None
        return state, verdict(state, self.review, self.config, self.concerns())
