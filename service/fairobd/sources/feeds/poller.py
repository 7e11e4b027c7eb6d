"""Fetches one feed again and again. Whatever goes wrong ends here, as the feed's `trouble`."""

import asyncio
import json
import time
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

import structlog

from fairobd.config.feeds import Feed, JsonFeed, PrometheusFeed, TariffFeed, WattTimeFeed
from fairobd.config.settings import Settings
from fairobd.errors import Refused, UserError
from fairobd.inputs.clocks import WallClock
from fairobd.inputs.messages import parse_readings
from fairobd.models.model import Model
from fairobd.sources.feeds import kinds, tariff
from fairobd.sources.feeds.fetching import FeedError
from fairobd.times import HOUR, round_start

log = structlog.get_logger()

_FIRST_RETRY, _LONGEST_RETRY = 5, 300


class Poller:
    def __init__(self, feed: Feed, model: Model) -> None:
        self.feed, self.settings = feed, model.settings
        self.signal = model.columns.signal_of[feed.series]
        self.trouble: str | None = "not fetched yet"
        self.failures = 0
        self._failures_in_a_row = 0
        self._due = 0.0  # It outlasts a reconnect, and so does a back-off.
        self._source, self._every = _source_for(feed, model.settings)

    async def run(self, deliver: Callable[[str, bytes], None]) -> NoReturn:
        while True:
            await asyncio.sleep(max(0, self._due - time.monotonic()))
            try:
                deliver(self.feed.series, await self.fetch())
            except FeedError as error:
                self._due = time.monotonic() + self._failed(error)
            else:
                self._succeeded()
                self._due = time.monotonic() + self._every

    async def fetch(self) -> bytes:
        """A payload that the daemon will accept."""
        now = time.time()
        try:
            messages = await self._source(now)
            if not messages:
                raise FeedError("the reply holds no values")
            payload = json.dumps(messages).encode()
            readings = parse_readings(self.feed.series, self.signal, payload, self.settings)
        except FeedError:
            raise
        except (Refused, UserError) as error:
            raise FeedError(str(error)) from None
        except Exception as error:  # A reply of a shape that nobody foresaw must not stop a round.
            raise FeedError(f"the fetch failed with {type(error).__name__}") from None
        if max(reading.time for reading in readings) > now + WallClock.furthest_ahead:
            raise FeedError("the reply's times lie too far ahead")
        return payload

    def _failed(self, error: FeedError) -> float:
        """How long to wait: twice as long each time, and as long as the server asks."""
        if str(error) != self.trouble:
            log.warning("feed failed", series=self.feed.series, reason=str(error))
        self.trouble = str(error)
        self.failures += 1
        self._failures_in_a_row += 1
        backoff = min(self._every, _FIRST_RETRY) * 2.0 ** min(self._failures_in_a_row - 1, 20)
        return max(min(backoff, max(_LONGEST_RETRY, self._every)), min(error.retry_after, HOUR))

    def _succeeded(self) -> None:
        if self._failures_in_a_row:
            log.info("feed recovered", series=self.feed.series)
        self.trouble, self._failures_in_a_row = None, 0


def _source_for(
    feed: Feed, settings: Settings
) -> tuple[Callable[[float], Awaitable[kinds.Readings]], float]:
    """How to fetch, and how often."""
    # A sample serves a round only while it is younger than the grace.
    sampling = max(0.1, min(30, settings.inputs.grace / 2, settings.round / 4))
    match feed:
        case PrometheusFeed():
            return partial(kinds.from_prometheus, feed), feed.every or sampling
        case JsonFeed():
            return partial(kinds.from_json, feed), feed.every or (300 if feed.times else sampling)
        case WattTimeFeed():
            return kinds.WattTime(feed).readings, feed.every or 300
        case TariffFeed():
            return partial(_from_tariff, feed, settings), min(settings.round, 300)


async def _from_tariff(feed: TariffFeed, settings: Settings, now: float) -> kinds.Readings:
    """One reading for each round, so that a changed tariff replaces the old one exactly."""
    length = settings.round
    ahead = settings.inputs.lead + (settings.planner.horizon + 2) * length
    last = int(now + min(ahead, WallClock.furthest_ahead))
    common = {"duration": length, "unit": feed.unit}
    return [
        {"time": start, "value": tariff.mean_over(feed, start, length)} | common
        for start in range(round_start(now, length), last, length)
    ]
