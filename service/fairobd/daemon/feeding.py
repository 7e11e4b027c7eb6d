"""Keeps the configured feeds running, across reconnects and reloads."""

import asyncio
from collections.abc import Callable
from typing import NoReturn

from aiomqtt import Message

from fairobd.adapters.mqtt import Topics
from fairobd.sources.feeds.poller import Poller
from fairobd.views.vitals import Vitals


async def run_feeds(vitals: Vitals, deliver: Callable[[Message], None]) -> NoReturn:
    """A feed's readings join the queue of MQTT messages, and are treated like them."""
    inputs = Topics(vitals.config).inputs

    def as_message(series: str, payload: bytes) -> None:
        deliver(Message(inputs + series, payload, qos=0, retain=False, mid=0, properties=None))

    while True:
        config = vitals.config
        # Feeds give the present, which the event clock would take for a leap ahead.
        feeds = config.feed if config.inputs.clock == "wall" else ()
        kept = [poller for poller in vitals.pollers if poller.settings == config.settings]
        vitals.pollers = [
            next((p for p in kept if p.feed == feed), None) or Poller(feed, config.model)
            for feed in feeds
        ]
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(poller.run(as_message)) for poller in vitals.pollers]
            while vitals.config is config:
                await asyncio.sleep(0.5)
            for task in tasks:
                task.cancel()
