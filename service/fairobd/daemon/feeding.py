"""Keeps the configured feeds at work, across reconnects and reloads.

Their readings become messages for the fleet's own topics, and are then treated like any other.
"""

import asyncio
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import pairwise
from typing import NoReturn

from aiomqtt import Message

from fairobd.adapters.mqtt import Topics
from fairobd.adapters.session import Session
from fairobd.config.feeds import MqttFeed
from fairobd.config.file import Config
from fairobd.inputs.series import Reading
from fairobd.sources.feeds.fetching import FeedError
from fairobd.sources.feeds.poller import Poller, source_for
from fairobd.sources.feeds.source import Source, Subscriber
from fairobd.views.payload import encode
from fairobd.views.vitals import Vitals


class Feeding:
    def __init__(self, vitals: Vitals, deliver: Callable[[Message], None]) -> None:
        self._vitals, self._deliver = vitals, deliver
        self._inputs = Topics(vitals.config).inputs
        self._subscribers: list[Subscriber] = []

    def follow(self, config: Config) -> None:
        """A feed that has not changed keeps its state."""
        # A poller gives the present, which the event clock would take for a leap ahead.
        feeds = [f for f in config.feed if config.inputs.clock == "wall" or isinstance(f, MqttFeed)]
        kept = [each for each in self._vitals.sources if each.settings == config.settings]
        self._vitals.sources = [
            next((each for each in kept if each.feed == feed), None)
            or source_for(feed, config.model)
            for feed in feeds
        ]
        self._subscribers = [each for each in self._vitals.sources if isinstance(each, Subscriber)]

    async def run(self, session: Session) -> NoReturn:
        topics: set[str] = set()
        while True:
            sources, subscribers = self._vitals.sources, self._subscribers
            await session.unsubscribe(topics - {each.feed.topic for each in subscribers})
            topics = {each.feed.topic for each in subscribers}
            denied = await session.subscribe_to(topics)
            for subscriber in (each for each in subscribers if each.feed.topic in denied):
                subscriber.deny()
            async with asyncio.TaskGroup() as group:
                pollers = (each for each in sources if isinstance(each, Poller))
                tasks = [group.create_task(poller.run(self._on_fetch)) for poller in pollers]
                while self._vitals.sources is sources:
                    await asyncio.sleep(0.5)
                for task in tasks:
                    task.cancel()

    def translated(self, message: Message) -> Iterator[Message]:
        """One on a topic that no feed wants any more is dropped."""
        if message.topic.value.startswith(self._inputs):
            yield message
            return
        for each in self._subscribers:
            if message.topic.matches(each.feed.topic):
                with suppress(FeedError):  # It is the feed's trouble now.
                    readings = each.hear(message.payload, self._vitals.now(), message.retain)
                    yield from self._as_messages(each, readings)

    def _on_fetch(self, source: Source, readings: list[Reading]) -> None:
        for message in self._as_messages(source, readings):
            self._deliver(message)

    def _as_messages(self, source: Source, readings: list[Reading]) -> Iterator[Message]:
        """Where several feeds of a series have a time, the one that is listed first counts."""
        series = source.feed.series
        peers = [each for each in self._vitals.sources if each.feed.series == series]
        earlier, later = peers[: peers.index(source)], peers[peers.index(source) + 1 :]
        own = [r for r in readings if not any(each.covers(r.time) for each in earlier)]
        # Only a reading of the same time replaces one that a later feed has given.
        taken = {reading.time for each in later for reading in each.latest}
        if own := list(_cut_at(own, sorted(taken))):
            payload = encode([reading._asdict() for reading in own])
            yield Message(self._inputs + series, payload, 0, retain=False, mid=0, properties=None)


def _cut_at(readings: list[Reading], times: list[float]) -> Iterator[Reading]:
    for reading in readings:
        start, end = reading.time, reading.time + (reading.duration or 0)
        if within := times[bisect_right(times, start) : bisect_left(times, end)]:
            for since, until in pairwise([start, *within, end]):
                yield reading._replace(time=since, duration=until - since)
        else:
            yield reading
