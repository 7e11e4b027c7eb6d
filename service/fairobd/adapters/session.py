"""The daemon's persistent MQTT session. A message is acknowledged only when the daemon says so."""

import asyncio
import time
from collections import deque
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple, NoReturn

import aiomqtt

from fairobd.adapters.mqtt import Topics, client_for, is_denied
from fairobd.config.file import Config
from fairobd.views.payload import encode

OFFLINE = encode({"state": "offline", "waiting_for": []})
_ECHO_SECONDS = 3
_MOST_UNCONFIRMED = 100
_LONGEST_QUEUE_SECONDS = 30  # In case the status that marks the queue's end never comes back.


class Delivery(NamedTuple):
    message: aiomqtt.Message
    session: "Session"
    was_queued: bool  # It may have waited at the broker while the daemon was away.

    @property
    def topic(self) -> str:
        return self.message.topic.value

    def acknowledge(self) -> None:
        self.session.acknowledge(self.message)


class Session:
    def __init__(
        self, config: Config, deliver: Callable[[Delivery], None], marks_its_queue: bool = False
    ) -> None:
        """MQTT does not say which messages were queued while the daemon was away.

        With `marks_its_queue`, the session finds out by subscribing to its own status at QoS 1. The
        first status that it publishes then comes back behind all the queued messages.
        """
        self.topics = topics = Topics(config)
        self.confirmed = False
        self._is_open = False
        self._marks_its_queue = marks_its_queue
        self._queue_ends = time.monotonic() + _LONGEST_QUEUE_SECONDS if marks_its_queue else 0
        # MQTT 3.1.1 reports a denied publish as a success. Only hearing it back proves it.
        self._echoed = (topics.status, topics.decision)
        self._unheard: dict[str, tuple[float, bytes]] = {}
        self._asked_for: dict[str, bytes] = {}  # By topic, what the broker has said it retains.
        self._unconfirmed: deque[asyncio.Task[None]] = deque()
        self._failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()

        def route(message: aiomqtt.Message) -> None:
            topic, is_echo = message.topic.value, message.topic.value in self._echoed
            if is_echo and not message.retain and self._is_own(message):
                del self._unheard[topic]
                if topic == topics.status:
                    self.confirmed, self._queue_ends = True, 0
            if message.retain and topic in self._asked_for:
                self._asked_for[topic] = message.payload
            if message.qos or not is_echo:
                deliver(Delivery(message, self, was_queued=time.monotonic() < self._queue_ends))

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
            max_inflight_messages=0,  # No limit: `send` has its own.
        )
        # aiomqtt would acknowledge on arrival, and has no public way to stop that.
        self._paho = self._client._client
        self._paho.manual_ack_set(True)

    @asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        self._is_open = True  # What is queued arrives as the connection is made.
        async with self._client:
            try:
                yield
            finally:
                self._is_open = False
                # A clean disconnect sends no will.
                with suppress(aiomqtt.MqttError):
                    await self._client.publish(self.topics.status, OFFLINE, 1, True, timeout=1)
                for task in self._unconfirmed:
                    task.cancel()

    async def subscribe(self) -> None:
        denied = await self.subscribe_to([self.topics.inputs + "#"])
        denied += await self.subscribe_to([self.topics.status], qos=int(self._marks_its_queue))
        denied += await self.subscribe_to([self.topics.decision], qos=0)
        for topic in denied:
            raise aiomqtt.MqttError(f"the broker denied the subscription to {topic}")

    async def stop_marking(self) -> None:
        """Receive the status at QoS 0 again, so that it does not wait behind a flood
        of readings.
        """
        if self._marks_its_queue:
            self._marks_its_queue = False
            await self.subscribe_to([self.topics.status], qos=0)

    async def subscribe_to(self, topics: Collection[str], qos: int = 1) -> list[str]:
        """Returns the topics that the broker denies."""
        codes = await self._client.subscribe([(topic, qos) for topic in topics]) if topics else ()
        answers = zip(topics, codes, strict=True)
        return [topic for topic, code in answers if is_denied(code)]

    async def unsubscribe(self, topics: Collection[str]) -> None:
        if topics:
            await self._client.unsubscribe(list(topics))

    async def retained_outputs(self, names: Collection[str]) -> dict[str, bytes]:
        """The retained payloads of these output topics. `names` omit the common prefix."""
        self._asked_for = found = {self.topics.outputs + name: b"" for name in names}
        await self.subscribe_to(found, qos=0)
        await self.unsubscribe(found)  # The broker confirms this after the retained messages.
        self._asked_for = {}
        return {t.removeprefix(self.topics.outputs): found[t] for t in found if found[t]}

    def acknowledge(self, message: aiomqtt.Message) -> None:
        """Does nothing after the connection is lost, since the broker will resend the message."""
        if message.qos and self._is_open:
            self._paho.ack(message.mid, message.qos)

    def _is_own(self, echo: aiomqtt.Message) -> bool:
        """Whether this is the awaited echo of a publish, and not an earlier session's will."""
        return echo.topic.value in self._unheard and echo.payload != OFFLINE

    async def send(
        self, messages: Iterable[tuple[str, bytes]], confirmed: Callable[[], None] = lambda: None
    ) -> None:
        """Publish retained messages in order, and call `confirmed` once the broker has them.

        This does not wait for the confirmations, which may queue behind a flood of readings.
        """
        task = None
        for topic, payload in messages:
            while self._unconfirmed and (
                self._unconfirmed[0].done() or len(self._unconfirmed) >= _MOST_UNCONFIRMED
            ):
                await self._unconfirmed.popleft()
            if topic in self._echoed:
                since, _ = self._unheard.get(topic, (time.monotonic(), b""))
                self._unheard[topic] = since, payload
            task = asyncio.create_task(self._client.publish(topic, payload, 1, retain=True))
            task.add_done_callback(self._note_failure)
            self._unconfirmed.append(task)

        def finished(last: asyncio.Task[None]) -> None:
            if not (last.cancelled() or last.exception()):
                confirmed()

        if task:  # The broker confirms in order, so the last confirmation covers all.
            task.add_done_callback(finished)

    async def report_refusals(self, payloads: Iterable[bytes]) -> None:
        await asyncio.gather(*(self._client.publish(self.topics.rejected, p, 1) for p in payloads))

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        error = None if task.cancelled() else task.exception()
        if error and not self._failure.done():
            self._failure.set_result(error)

    def unheard(self) -> dict[str, bytes]:
        """Topics whose publishes seem to be denied, with the last payload of each."""
        overdue = time.monotonic() - _ECHO_SECONDS
        return {topic: last for topic, (since, last) in self._unheard.items() if since < overdue}

    async def until_lost(self) -> NoReturn:
        await anext(self._client.messages)  # Nothing is ever queued, so this can only raise.
        raise aiomqtt.MqttError("the connection was lost")

    async def until_a_publish_fails(self) -> NoReturn:
        raise await self._failure
