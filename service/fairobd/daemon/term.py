"""One spell of leading, on one connection to the broker.

The order never varies: decide, store, and only then acknowledge and publish.
"""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Coroutine, Iterator, Sequence
from typing import Any, NoReturn

import aiomqtt
import structlog

from fairobd.adapters.session import Session
from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.daemon.batch import Batch
from fairobd.daemon.feeding import Feeding
from fairobd.daemon.refusals import Refusals
from fairobd.daemon.storage import Storage
from fairobd.errors import UserError
from fairobd.store.ledger.writing import LedgerNews
from fairobd.store.reader import PULSE_SECONDS
from fairobd.store.writer import Changes, Cutoffs
from fairobd.times import format_time
from fairobd.views.metrics import Metrics
from fairobd.views.payload import encode, part_payloads, plan_payload
from fairobd.views.vitals import RECENT, Vitals

log = structlog.get_logger()

_MOST_MESSAGES = 1000
_STATUS_SECONDS = 0.25
_RETRY_SECONDS = 3
_PRUNE_SECONDS, _PRUNE_DECISIONS = 60, 500


class Term:
    def __init__(self, vitals: Vitals, storage: Storage, metrics: Metrics) -> None:
        self._vitals = vitals
        self._storage = storage
        self._metrics = metrics
        self._arrived: deque[aiomqtt.Message] = deque()
        self._woken = asyncio.Event()
        self._finishing = False
        self._refusals = Refusals()
        self._feeding = Feeding(vitals, self._deliver)
        self._pruned = (-math.inf, 0)
        self._ledger_has_more = False
        try:
            self._session = Session(vitals.config, self._deliver)
        except UserError as error:  # A credential file that is being replaced may come back.
            raise aiomqtt.MqttError(str(error)) from None

    def wake(self) -> None:
        self._woken.set()

    def finish(self) -> None:
        self._finishing = True
        self.wake()

    async def run(self) -> None:
        try:
            await _until_one_ends(self._lead(), self._keep_lease())
        finally:
            self._vitals.connected = False
            await self._storage.release()

    async def _lead(self) -> None:
        await self._restore()
        async with self._session.connected():
            self._vitals.connected = True
            await _until_one_ends(
                self._session.until_lost(), self._session.until_a_publish_fails(), self._serve()
            )

    async def _serve(self) -> None:
        await self._session.subscribe()
        await self._publish_stored()
        self._controller.resume(self._vitals.now())
        await _until_one_ends(
            self._control(),
            self._report_status(),
            self._refusals.publish(self._session),
            self._feeding.run(self._session),
        )

    async def _restore(self) -> None:
        self._config = self._vitals.config
        self._feeding.follow(self._config)
        news = await self._storage.open_ledger(self._config.settings)
        memory, self._vitals.last = await self._storage.memory()
        self._controller = Controller(self._config.settings, self._vitals.now(), memory)
        self._vitals.controller = self._controller
        self._hear(news)
        sequence = memory.last.sequence if memory.last else 0
        self._vitals.recent.clear()
        self._vitals.recent += await self._storage.payloads(sequence - RECENT, RECENT)

    def _hear(self, news: LedgerNews) -> None:
        self._controller.hear_from_ledger(news.settlement, news.has_more)
        self._ledger_has_more = news.has_more

    def _deliver(self, message: aiomqtt.Message) -> None:
        self._arrived.append(message)
        self._woken.set()

    async def _control(self) -> None:
        while not self._finishing:
            self._woken.clear()
            self._vitals.heartbeat = time.monotonic()
            if self._config is not self._vitals.config:
                await self._restore()
            batch = await self._handle_what_has_arrived()
            if self._arrived or batch.has_backlog or self._ledger_has_more:
                await asyncio.sleep(0)
            else:
                await self._rest(self._controller.next_due(batch.now))

    async def _rest(self, due: float) -> None:
        # At most a second, since the wall clock may be set while the timer runs.
        delay = min(1, due - self._vitals.now())
        timer = asyncio.get_running_loop().call_later(delay, self.wake)
        await self._woken.wait()
        timer.cancel()

    async def _handle_what_has_arrived(self) -> Batch:
        fallbacks = self._controller.decider.fallbacks
        batch = Batch(self._controller, self._session.topics.inputs, self._vitals.now())
        messages: list[aiomqtt.Message] = []
        while self._arrived and len(messages) < _MOST_MESSAGES and not batch.is_full:
            messages.append(self._arrived.popleft())
            for message in self._feeding.translated(messages[-1]):
                batch.take(message)
        batch.finish()
        batch.changes.asks_ledger |= self._ledger_has_more
        records = batch.changes.records
        if records:
            batch.changes.cutoffs = self._cutoffs(records[-1])
            batch.changes.concerns = self._vitals.concerns()
        if batch.changes and (news := await self._storage.commit(batch.changes)):
            self._hear(news)
        self._count(batch, self._controller.decider.fallbacks - fallbacks)
        self._session.acknowledge(messages)
        self._refusals.report(batch.refusals)
        self._refusals.warn(batch.warnings)
        if records:
            self._vitals.last = records[-1]
            payloads = [record.payload for record in records]
            self._vitals.recent += payloads
            await self._publish(payloads)
            _log(batch.changes)
        return batch

    async def _publish_stored(self) -> None:
        """Send what the broker may lack. That includes the last decision: it may have lost it."""
        last = self._vitals.last.decision.sequence if self._vitals.last else 0
        after = min(self._storage.delivered, last - 1)
        while payloads := await self._storage.payloads(after, most=200):
            await self._publish(payloads)
            after = json.loads(payloads[-1])["sequence"]

    async def _publish(self, payloads: Sequence[bytes]) -> None:
        decisions = [json.loads(payload) for payload in payloads]
        topics, last = self._session.topics, self._vitals.last

        def messages() -> Iterator[tuple[str, bytes]]:
            for payload, decision in zip(payloads, decisions, strict=True):
                yield topics.decision, payload
                for name, part in part_payloads(decision).items():
                    yield topics.outputs + name, part
            if last and last.payload == payloads[-1] and (plan := plan_payload(last.decision)):
                yield topics.plan, encode(plan)

        def confirmed() -> None:
            self._storage.delivered = decisions[-1]["sequence"]

        await self._session.send(messages(), confirmed)

    async def _report_status(self) -> NoReturn:
        session, published, retried = self._session, b"", 0.0
        while True:
            waiting = self._controller.waiting_for(self._vitals.now())
            status = encode({"state": "online", "waiting_for": waiting})
            if status != published:
                await session.send([(session.topics.status, published := status)])
            unheard = session.unheard()
            if unheard:
                self._set_trouble(
                    f"the broker seems to deny publishing to, or reading, {min(unheard)}"
                )
                if time.monotonic() > retried + _RETRY_SECONDS:
                    retried = time.monotonic()
                    await session.send(unheard.items())
            elif session.confirmed:
                self._set_trouble(None)
            await asyncio.sleep(_STATUS_SECONDS if session.confirmed or unheard else 0.01)

    def _set_trouble(self, trouble: str | None) -> None:
        if trouble == self._vitals.trouble:
            return
        self._vitals.trouble = trouble
        if trouble:
            log.warning("not ready", reason=trouble)
        else:
            log.info("ready", broker=self._config.mqtt.address)

    async def _keep_lease(self) -> NoReturn:
        """Each renewal also saves how far publishing has come, and the daemon's pulse."""
        every = PULSE_SECONDS if self._vitals.config.store.file else 1
        said, due = None, 0.0
        while True:
            await asyncio.sleep(_STATUS_SECONDS)
            concerns = self._vitals.concerns()
            if concerns != said or time.monotonic() > due:
                said, due = concerns, time.monotonic() + every - _STATUS_SECONDS
                await self._storage.commit(Changes(concerns=concerns))

    def _cutoffs(self, record: Record) -> Cutoffs | None:
        """Prune now and then, not in every round."""
        decision, inbox, (when, sequence) = record.decision, self._controller.inbox, self._pruned
        due = time.monotonic() > when + _PRUNE_SECONDS or (
            decision.sequence >= sequence + _PRUNE_DECISIONS
        )
        if not (due and inbox.is_settled):
            return None
        self._pruned = time.monotonic(), decision.sequence
        retention = self._config.store.retention
        return Cutoffs(
            readings=inbox.settled_before - self._config.tracking_window,
            history=inbox.settled_before - inbox.history.rounds * self._config.round,
            decisions=None if retention is None else decision.time - retention,
            ledger_readings=self._controller.oldest_open_round - self._config.round,
        )

    def _count(self, batch: Batch, fallbacks: int) -> None:
        metrics = self._metrics
        for outcome, count in batch.outcomes.items():
            metrics.messages[outcome].inc(count)
        for record, seconds in zip(batch.changes.records, batch.solve_seconds, strict=True):
            metrics.solve_seconds.observe(seconds)
            if record.decision.revision:
                metrics.revisions[record.decision.cause].inc()
            else:
                metrics.rounds["degraded" if record.decision.inputs.degraded else "ok"].inc()
        if fallbacks:
            metrics.fallbacks.inc(fallbacks)


def _log(changes: Changes) -> None:
    for decision, _ in changes.records:
        log.info(
            "decided",
            time=format_time(decision.time),
            sequence=decision.sequence,
            revision=decision.revision,
            cause=decision.cause,
            degraded=len(decision.inputs.degraded),
            overrides=[override.id for override in decision.overrides],
        )


async def _until_one_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs together. The first to end, or to fail, ends the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    for task in done:
        task.result()
