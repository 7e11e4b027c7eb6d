"""Fetches one feed again and again."""

import asyncio
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NoReturn

import numpy as np

from fairobd.config.feeds import (
    Feed,
    JsonFeed,
    MqttFeed,
    PrometheusFeed,
    TableFeed,
    TariffFeed,
    WattTimeFeed,
    WebFeed,
)
from fairobd.config.settings import Settings
from fairobd.inputs.clocks import WallClock
from fairobd.inputs.series import Reading
from fairobd.inputs.tariffs.tariff import Tariff
from fairobd.models.model import Model
from fairobd.sources.feeds import apis
from fairobd.sources.feeds.fetching import FeedError, Fetched, server_of
from fairobd.sources.feeds.source import Source, Subscriber
from fairobd.sources.feeds.streams import Streams
from fairobd.sources.feeds.table import Table
from fairobd.times import HOUR, round_start

_FIRST_RETRY, _LONGEST_RETRY = 5, 300
_WIDEST_SPREAD = 30
_URGENT_SPREAD = 1.5  # After a restart, a round that is overdue waits only 2 s for its inputs.
_at_work: Counter[object] = Counter()  # How many pollers ask each server.
Polled = PrometheusFeed | WattTimeFeed | JsonFeed | TableFeed | TariffFeed
_FETCHES_A_LIMIT_LASTS = 3


class Poller(Source):
    def __init__(self, feed: Polled, model: Model) -> None:
        super().__init__(feed, model)
        self.has_started = False
        self._failures_in_a_row = 0
        self._due = 0.0  # The next fetch's time. It survives a reconnect, so a back-off does too.
        self._server_asked_to_wait = False
        self._get, self._every = _way_to_fetch(feed, model, self.streams)
        widest = _URGENT_SPREAD if _is_urgent(feed, model) else _WIDEST_SPREAD
        self._spread = min(widest, self._every, model.settings.wall_grace / 2)

    async def run(self, deliver: Callable[["Poller", list[Reading]], None]) -> NoReturn:
        with self.staggered() as delay:
            if self._due <= time.monotonic():
                self._due = time.monotonic() + delay
            while True:
                await asyncio.sleep(max(0, self._due - time.monotonic()))
                self.has_started = True
                try:
                    deliver(self, await self.fetch())
                except FeedError as error:
                    self._due = time.monotonic() + self._back_off(error, delay)
                    self._server_asked_to_wait = bool(error.retry_after)
                else:
                    self._server_asked_to_wait = False
                    self._due, self._failures_in_a_row = time.monotonic() + self._every, 0

    def take_over_from(self, earlier: Source) -> None:
        """A server's Retry-After still holds after a reload."""
        if isinstance(earlier, Poller) and earlier._server_asked_to_wait:
            self._due, self._server_asked_to_wait = earlier._due, True
            self._failure, self.has_started = earlier._failure, True

    @contextmanager
    def staggered(self) -> Iterator[float]:
        """Yields a start delay: a second for each other feed on the server, modulo the spread."""
        if not (isinstance(self.feed, WebFeed) and self._spread):
            yield 0
            return
        server = server_of(self.feed.url.get_secret_value())
        delay = _at_work[server] % self._spread
        _at_work[server] += 1
        try:
            yield delay
        finally:
            _at_work[server] -= 1

    async def fetch(self) -> list[Reading]:
        now = time.time()
        with self.attempt():
            fetched = await self._get(now)
            for each in fetched.messages if self.feed.gives_a_limit else ():
                # Else a sample would end with its round, and the next would start without it.
                if each["time"] == now and each["value"] is not None and not each["duration"]:
                    each["duration"] = _FETCHES_A_LIMIT_LASTS * self._every
            return self.accept(fetched, now)

    def _back_off(self, error: FeedError, delay: float) -> float:
        """Seconds until the next try.

        They double each time, and respect the server's Retry-After.
        """
        self._failures_in_a_row += 1
        backoff = min(self._every, _FIRST_RETRY) * 2.0 ** min(self._failures_in_a_row - 1, 20)
        # The server may have named the same moment to all of its feeds.
        asked = min(error.retry_after, HOUR) + delay if error.retry_after else 0
        return max(min(backoff, max(_LONGEST_RETRY, self._every)), asked)


def source_for(feed: Feed, model: Model) -> Source:
    return Subscriber(feed, model) if isinstance(feed, MqttFeed) else Poller(feed, model)


def _is_urgent(feed: Polled, model: Model) -> bool:
    """Whether the feed gives a demand or a capacity, which a round needs without delay."""
    return feed.series not in (*model.columns.recorded, *model.columns.curves)


def _way_to_fetch(
    feed: Polled, model: Model, streams: Streams
) -> tuple[Callable[[float], Awaitable[Fetched]], float]:
    """How to fetch, and how often."""
    settings = model.settings
    # A sample serves a round only while it is younger than the grace.
    sampling = max(0.1, min(30, settings.inputs.grace / 2, settings.round / 4))
    match feed:
        case PrometheusFeed():
            return partial(apis.from_prometheus, feed), feed.every or sampling
        case JsonFeed():
            return partial(apis.from_json, feed), feed.every or (300 if feed.times else sampling)
        case TableFeed():
            usual = sampling if _is_urgent(feed, model) else 300
            signal = model.columns.signal_of[feed.series]
            return Table(feed, signal, settings, streams).readings, feed.every or usual
        case WattTimeFeed():
            return apis.WattTime(feed).readings, feed.every or 300
        case TariffFeed():
            return partial(_from_tariff, feed, settings), min(settings.round, 300)


async def _from_tariff(feed: TariffFeed, settings: Settings, now: float) -> Fetched:
    """One reading for each round, so that a changed tariff replaces the old one exactly."""
    length = settings.round
    ahead = settings.inputs.lead + (settings.planner.horizon + 2) * length
    last = int(now + min(ahead, WallClock.furthest_ahead))
    common = {"duration": length, "unit": feed.unit}
    starts = np.arange(round_start(now, length), last, length, dtype=float)
    means = Tariff.of(feed, settings).means(starts, starts + length)
    rounds = zip(starts.tolist(), means.tolist(), strict=True)
    return Fetched([{"time": start, "value": mean} | common for start, mean in rounds])
