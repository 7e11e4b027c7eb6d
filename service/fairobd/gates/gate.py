"""A running gate. Its passes never wait for the broker, so a wait is kept without the daemon."""

import asyncio
import time
from contextlib import suppress
from typing import NoReturn

import aiomqtt
import structlog

from fairobd.adapters.mqtt import Topics, client_for, is_denied
from fairobd.adapters.session import OFFLINE
from fairobd.config.file import Config
from fairobd.daemon.tasks import next_pause, until_one_ends
from fairobd.features.queues.books.message import encode
from fairobd.features.queues.settings import Queue
from fairobd.gates.orders import Orders
from fairobd.gates.passes import Chosen, choose
from fairobd.gates.reports import Reports
from fairobd.gates.scheduler import Scheduler, SchedulerError

log = structlog.get_logger()

_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.5, 5
_LONGEST_SILENCE = 60
_REPEAT_A_COMPLAINT = 300


class Gate:
    def __init__(self, config: Config, queue: Queue, scheduler: Scheduler) -> None:
        self._config, self._queue, self._scheduler = config, queue, scheduler
        self._topics, self._pause = Topics(config), between_passes(config, queue)
        self._orders = Orders(config, queue.name, time.time())
        self._reports = Reports(queue.name, min(_LONGEST_SILENCE, config.round))
        self._has_a_new_order, self._has_a_new_snapshot = asyncio.Event(), asyncio.Event()
        self._said: set[str] = set()
        self._said_since = time.monotonic()
        self._notes: set[str] = set()

    async def run(self) -> None:
        await until_one_ends(self._make_passes(), self._stay_connected())

    async def _make_passes(self) -> NoReturn:
        while True:
            self._has_a_new_order.clear()
            try:
                await self._make_a_pass()
            except SchedulerError as error:
                self._complain(f"the scheduler failed, and will be tried again: {error}")
            except Exception as error:  # A restart would only meet the same jobs again.
                self._complain(f"a pass failed, and will be tried again: {error!r}", exc_info=True)
            now = time.time()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(self._pause, self._orders.next_change(now) - now)):
                    await self._has_a_new_order.wait()

    async def _make_a_pass(self) -> None:
        began = time.time()
        snapshot, now = await self._scheduler.snapshot(), time.time()
        # The next pass may take as long to read the jobs as this one did, and must then move them.
        until = now + self._pause + 2 * (now - began) + _SHORTEST_PAUSE
        chosen = choose(snapshot, self._queue, self._orders.limit(now), now, until)
        for note in sorted(set(snapshot.notes) - self._notes):
            log.warning(note)
        self._notes = set(snapshot.notes)
        for refusal in await make(self._scheduler, chosen):
            self._complain(refusal)
        if chosen:
            log.info("moved jobs", **{move: len(names) for move, names in chosen.items()})
            snapshot = await self._scheduler.snapshot()
            held = set(chosen.get("hold", ()))
            if any(job.is_running and job.name in held for job in snapshot.jobs):
                self._has_a_new_order.set()  # It had begun, so it may need a pause instead.
        self._reports.note(snapshot.jobs, time.time())
        self._has_a_new_snapshot.set()

    async def _stay_connected(self) -> NoReturn:
        pause = 0.0
        while True:
            began = time.monotonic()
            try:
                async with client_for(self._config.mqtt) as client:
                    await self._subscribe(client)
                    self._reports.start_again()
                    await until_one_ends(self._listen(client), self._report(client))
            except aiomqtt.MqttError as error:
                self._complain(f"the broker failed, and will be tried again: {error}")
            self._reports.note_daemon(is_online=False)
            await asyncio.sleep(pause := next_pause(pause, time.monotonic() - began))

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        for topic in (self._topics.decision, self._topics.status):
            (code,) = await client.subscribe(topic, qos=1)
            if is_denied(code):
                raise aiomqtt.MqttError(f"it denied the subscription to {topic}")
        log.info("connected", broker=self._config.mqtt.address, queue=self._queue.name)

    async def _listen(self, client: aiomqtt.Client) -> None:
        async for message in client.messages:
            limit = self._orders.limit(now := time.time())
            # A broker that has crashed may still retain "online" for a daemon that is gone.
            if not message.retain:
                self._reports.note_daemon(is_online=message.payload not in (b"", OFFLINE))
            try:
                if message.topic.value == self._topics.decision:
                    self._orders.hear(message.payload, message.retain, now)
            except ValueError as error:
                self._complain(f"a message on {message.topic.value} was ignored: {error}")
            if self._orders.limit(now) != limit:
                self._has_a_new_order.set()

    async def _report(self, client: aiomqtt.Client) -> NoReturn:
        topic = f"{self._topics.inputs}jobs/{self._queue.name}"
        while True:
            self._has_a_new_snapshot.clear()
            if report := self._reports.take():
                for payload in encode(report, self._queue.resource):
                    await client.publish(topic, payload, qos=1)
            await self._has_a_new_snapshot.wait()

    def _complain(self, text: str, exc_info: bool = False) -> None:
        if (now := time.monotonic()) >= self._said_since + _REPEAT_A_COMPLAINT:
            self._said, self._said_since = set(), now
        if text not in self._said:
            self._said.add(text)
            log.warning(text, exc_info=exc_info)


def between_passes(config: Config, queue: Queue) -> float:
    return max(_SHORTEST_PAUSE, min(_LONGEST_PAUSE, config.round / 4, queue.wait / 12 or 1))


async def make(scheduler: Scheduler, chosen: Chosen) -> list[str]:
    """Returns the refusals. A move that fails is raised last, so it keeps no other job back."""
    refusals, failures = [], []
    for move, names in chosen.items():
        try:
            refusals += await scheduler.make(move, names)
        except Exception as error:
            failures.append(error)
    if failures:
        raise failures[0]
    return refusals + await scheduler.record()
