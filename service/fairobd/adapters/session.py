"""The daemon's lasting MQTT session. A message is acknowledged only when the daemon says so."""

import asyncio
import time
from collections.abc import AsyncIterator, Callable, Iterable
from contextlib import asynccontextmanager, suppress
from itertools import islice
from typing import NoReturn

import aiomqtt

from fairobd.adapters.mqtt import Topics, client_for
from fairobd.config.file import Config
from fairobd.control.payload import encode

OFFLINE = encode({"state": "offline", "waiting_for": []})
_ECHO_SECONDS = 3
_IN_FLIGHT = 20


class Session:
    def __init__(self, config: Config, deliver: Callable[[aiomqtt.Message], None]) -> None:
        self.topics = topics = Topics(config)
        self.confirmed = False
        # MQTT 3.1.1 reports a denied publish as a success. Only hearing it back proves it.
        self._echoed = (topics.status, topics.decision)
        self._unheard: dict[str, tuple[float, bytes]] = {}

        def route(message: aiomqtt.Message) -> None:
            if message.topic.value not in self._echoed:
                deliver(message)
            elif not message.retain:
                self._unheard.pop(message.topic.value, None)
                self.confirmed = True

        class Direct(asyncio.Queue[aiomqtt.Message]):
            """Spares each message the task that aiomqtt's iterator would start for it."""

            def put_nowait(self, item: aiomqtt.Message) -> None:
                route(item)

        identifier = config.mqtt.client_id or f"fairobd/{config.fleet.name}"
        self._client = client_for(
            config.mqtt,
            identifier + ("/shadow" if config.mqtt.shadow else ""),
            clean_session=False,
            will=aiomqtt.Will(topics.status, OFFLINE, qos=1, retain=True),
            queue_type=Direct,
        )
        # aiomqtt would acknowledge on arrival, and has no public way to stop that.
        self._paho = self._client._client
        self._paho.manual_ack_set(True)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        async with self._client:
            try:
                yield
            finally:
                # A clean disconnect sends no will.
                with suppress(aiomqtt.MqttError):
                    await self._client.publish(self.topics.status, OFFLINE, 1, True, timeout=1)

    async def subscribe(self) -> None:
        wanted = [(self.topics.inputs + "#", 1), *((topic, 0) for topic in self._echoed)]
        for (topic, _), code in zip(wanted, await self._client.subscribe(wanted), strict=True):
            if getattr(code, "is_failure", code == 128):
                raise aiomqtt.MqttError(f"the broker denied the subscription to {topic}")

    def acknowledge(self, messages: Iterable[aiomqtt.Message]) -> None:
        for message in messages:
            if message.qos:
                self._paho.ack(message.mid, message.qos)

    async def publish(self, messages: Iterable[tuple[str, bytes]], *, retain: bool = True) -> None:
        """In order. It returns once the broker has them all."""
        remaining = iter(messages)
        while chunk := list(islice(remaining, _IN_FLIGHT)):
            for topic, payload in chunk:
                if topic in self._echoed:
                    since, _ = self._unheard.get(topic, (time.monotonic(), b""))
                    self._unheard[topic] = since, payload
            await asyncio.gather(*(self._client.publish(t, p, 1, retain) for t, p in chunk))

    def unheard(self) -> dict[str, bytes]:
        """Topics whose publishes seem to be denied, with the last payload of each."""
        overdue = time.monotonic() - _ECHO_SECONDS
        return {topic: last for topic, (since, last) in self._unheard.items() if since < overdue}

    async def until_lost(self) -> NoReturn:
        await anext(self._client.messages)  # Nothing is ever queued, so this can only raise.
        raise aiomqtt.MqttError("the connection was lost")
