"""Keeps the configured feeds running, across reconnects and reloads.

Their readings are marked with the feed's key, and are then treated like any other. The feeds'
readers take 2 MB, so only a daemon that has a feed imports them.
"""

from __future__ import annotations

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple, NoReturn, cast

from fairobd.adapters.session import Delivery
from fairobd.config.feeds import Feed, MqttFeed, is_forecast
from fairobd.config.file import Config
from fairobd.inputs.curves import as_forecast
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY
from fairobd.times import Span, joined
from fairobd.views.vitals import Vitals

if TYPE_CHECKING:
    from fairobd.sources.feeds.poller import Poller
    from fairobd.sources.feeds.source import Source, Subscriber


class Fetch(NamedTuple):
    source: Source
    readings: list[Reading]


class Fed(NamedTuple):
    series: str
    readings: list[Reading]
    is_dated: bool = True  # If False, their time is only the earliest that is possible.


class Feeding:
    def __init__(self, vitals: Vitals, deliver: Callable[[Fetch], None]) -> None:
        self._vitals, self._deliver = vitals, deliver
        self._subscribers: list[Subscriber] = []
        self._pollers: list[Poller] = []
        self._changed = asyncio.Event()
        self._own_topics = f"fairobd/{vitals.config.fleet.name}/"

    @property
    def topics(self) -> set[str]:
        return {each.feed.topic for each in self._subscribers}

    @property
    def feeds(self) -> list[Feed]:
        return [each.feed for each in self._vitals.sources]

    @property
    def is_starting(self) -> bool:
        """Whether any poller has yet to begin its first fetch."""
        return any(not each.has_started for each in self._pollers)

    def follow(self, config: Config) -> None:
        """Run this configuration's feeds.

        A feed keeps its state, unless the settings or the feeds of its series have changed.
        """
        # Polled readings have the real time, which would make the event clock jump ahead.
        is_wall = config.inputs.clock == "wall"
        feeds = [feed for feed in config.sources if is_wall or isinstance(feed, MqttFeed)]
        running = [each for each in self._vitals.sources if each.settings == config.settings]
        by_key = {each.key: each for each in self._vitals.sources}

        def source(feed: Feed) -> Source:
            from fairobd.sources.feeds.poller import source_for

            peers = [each for each in running if each.feed.series == feed.series]
            if [each.feed for each in peers] == [f for f in feeds if f.series == feed.series]:
                return next(each for each in peers if each.feed == feed)
            new = source_for(feed, config.model)
            if earlier := by_key.get(new.key):
                new.take_over_from(earlier)
            return new

        self._vitals.sources = sources = list(map(source, feeds))
        self._subscribers = [cast("Subscriber", x) for x in sources if isinstance(x.feed, MqttFeed)]
        self._pollers = [cast("Poller", x) for x in sources if not isinstance(x.feed, MqttFeed)]
        self._changed.set()
        self._changed = asyncio.Event()

    def restore(self, memory: Mapping[str, str]) -> None:
        """Reset the feeds' memory to what is stored. Messages that were not stored come again."""
        for source in self._vitals.sources:
            source.streams.restore(memory.get(source.key))

    def take_memory_changes(self) -> dict[str, str]:
        changes = {each.key: each.streams.take_change() for each in self._vitals.sources}
        return {key: body for key, body in changes.items() if body}

    async def until_changed(self) -> None:
        await self._changed.wait()

    def deny(self, topics: Collection[str]) -> None:
        for subscriber in self._subscribers:
            if subscriber.feed.topic in topics:
                subscriber.deny()

    async def poll(self) -> NoReturn:
        def deliver(source: Source, readings: list[Reading]) -> None:
            self._deliver(Fetch(source, readings))

        while True:
            changed = self._changed
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(poller.run(deliver)) for poller in self._pollers]
                await changed.wait()
                for task in tasks:
                    task.cancel()

    def readings_in(self, arrived: Delivery | Fetch) -> Iterator[Fed]:
        """The readings in a message or a fetch. Those of a feed that was removed are dropped."""
        if isinstance(arrived, Fetch):
            if arrived.source in self._vitals.sources:
                yield from self._fed(*arrived)
            return
        message, now = arrived.message, self._vitals.now()
        for each in self._subscribers:
            from fairobd.sources.feeds.fetching import FeedError

            with suppress(FeedError):  # The feed has recorded the failure as its `trouble`.
                if each.has_queued_sample and not arrived.was_queued:
                    yield from self._queued_sample_of(each, now)
                if message.topic.matches(each.feed.topic) and not self._is_the_fleets(arrived):
                    readings = each.hear(
                        message.payload, now, message.retain, arrived.was_queued, arrived.topic
                    )
                    yield from self._fed(each, readings)

    def _is_the_fleets(self, delivery: Delivery) -> bool:
        return delivery.topic.startswith(self._own_topics)

    def _queued_sample_of(self, source: Subscriber, now: float) -> Iterator[Fed]:
        """The feed's sample that waited at the broker, dated just after the series' last reading.

        Nothing more is known of the sample's age.
        """
        series, settings = source.feed.series, source.settings
        last = self._inbox.last_reading(series, now)
        time = last.time + 1e-3 if last else now - settings.round - settings.inputs.grace
        # Another source's last reading may be newer than the sample. A capacity is kept all the
        # same, since it may say that a site is down.
        other_feeds = {each.key for each in self._vitals.sources} - {source.key}
        is_overtaken = last and (last.from_producer or last.feed in other_feeds)
        if is_overtaken and self._inbox.columns.signal_of[series] is not CAPACITY:
            source.drop_queued_sample()
        else:
            yield from self._fed(source, source.take_queued_sample(time, now), is_dated=False)

    @property
    def _inbox(self) -> Inbox:
        assert self._vitals.controller
        return self._vitals.controller.inbox

    def _not_given_by(self, source: Source, readings: list[Reading]) -> list[Reading]:
        """The readings at times that `source` does not cover, or where its value is implausible."""
        wild = (each for each in source.latest if self._inbox.is_slip(source.feed.series, each))
        gaps = joined(Span(each.time, each.end(source.settings.round)) for each in wild)
        return [
            each
            for each in readings
            if not source.covers(each.time) or any(s <= each.time < e for s, e in gaps)
        ]

    def _fed(self, source: Source, readings: list[Reading], is_dated: bool = True) -> Iterator[Fed]:
        """Where several feeds of a series cover the same time, the feed listed first wins."""
        series = source.feed.series
        peers = [each for each in self._vitals.sources if each.feed.subject == source.feed.subject]
        earlier, later = peers[: peers.index(source)], peers[peers.index(source) + 1 :]
        if series in self._inbox.columns.curves:
            yield from self._fed_to_a_curve(source, readings, place=len(earlier))
            return
        for each in earlier:
            readings = self._not_given_by(each, readings)
        # A reading replaces another only if both start at the same time, so these are cut at the
        # times of the later feeds' readings.
        taken = sorted({reading.time for each in later for reading in each.latest})
        if marked := [each._replace(feed=source.key) for each in _cut_at(readings, taken)]:
            yield Fed(series, marked, is_dated)

    def _fed_to_a_curve(self, source: Source, readings: list[Reading], place: int) -> Iterator[Fed]:
        """A curve outlasts any reply, so it remembers by itself which feed gave each value."""
        since = self._inbox.curves.since  # One older reading would get the whole reply refused.
        kept = [x._replace(feed=source.key, place=place) for x in readings if x.time >= since]
        if is_forecast(source.feed):
            kept = list(map(as_forecast, kept))
        if kept:
            yield Fed(source.feed.series, kept)


def _cut_at(readings: list[Reading], times: list[float]) -> Iterator[Reading]:
    for reading in readings:
        start, end = reading.time, reading.time + (reading.duration or 0)
        if within := times[bisect_right(times, start) : bisect_left(times, end)]:
            for since, until in pairwise([start, *within, end]):
                yield reading._replace(time=since, duration=until - since)
        else:
            yield reading
