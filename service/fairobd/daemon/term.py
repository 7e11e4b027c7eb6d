"""One term as leader, which lasts as long as the daemon has its store and its lease.

The order never varies: decide, store, and only then acknowledge and publish.
"""

import asyncio
import math
import time
from collections import deque
from contextlib import suppress
from importlib import import_module
from itertools import islice
from typing import NoReturn

import structlog

from fairobd.adapters.mqtt import Topics
from fairobd.adapters.session import Delivery
from fairobd.control.controller import Controller
from fairobd.control.late_facts import LedgerNews
from fairobd.daemon.batch import Batch
from fairobd.daemon.feeding import Feeding, Fetch
from fairobd.daemon.link import Link
from fairobd.daemon.plan_work import PlanWork
from fairobd.daemon.storage import Storage
from fairobd.daemon.tasks import until_one_ends
from fairobd.round.decision import Record
from fairobd.store.reader import PULSE_SECONDS
from fairobd.store.requests import Request
from fairobd.store.writer import Changes, Cutoffs
from fairobd.times import format_time
from fairobd.views.metrics import Metrics
from fairobd.views.vitals import RECENT, Vitals

log = structlog.get_logger()

_MOST_MESSAGES = 1000
_PULSE_CHECK_SECONDS = 0.25
_REQUEST_SECONDS = 0.5  # How often to look for overrides in the store.
_FIRST_CONNECTION_SECONDS, _FLUSH_SECONDS = 2, 2
_PRUNE_SECONDS, _PRUNE_DECISIONS = 60, 500

Arrived = Delivery | Fetch | Request


class Term:
    def __init__(self, vitals: Vitals, storage: Storage, metrics: Metrics) -> None:
        self._vitals = vitals
        self._storage = storage
        self._metrics = metrics
        self._inputs_topic = Topics(vitals.config).inputs
        self._arrived: deque[Arrived] = deque()
        self._woken = asyncio.Event()
        self._finishing = False
        self._feeding = Feeding(vitals, self._deliver)
        self._link = Link(vitals, storage, self._feeding, self._deliver)
        self._plan_work = PlanWork(when_done=self.wake)
        self._pruned_at, self._pruned_sequence = -math.inf, 0
        self._requests_due = -math.inf
        self._ledger_has_more = False

    def wake(self) -> None:
        self._woken.set()

    def finish(self) -> None:
        self._finishing = True
        self.wake()

    async def run(self) -> None:
        try:
            await until_one_ends(self._lead(), self._keep_lease())
        finally:
            self._vitals.connected = False
            await self._storage.release()

    async def _lead(self) -> None:
        await self._restore()
        self._vitals.trouble, self._vitals.broker_trouble = None, "connecting to the broker"
        await until_one_ends(self._link.run(), self._feeding.poll(), self._control())

    async def _restore(self) -> None:
        """Rebuild the controller from the store, at the start and after a reload."""
        vitals, storage = self._vitals, self._storage
        self._config = config = vitals.config
        self._feeding.follow(config)
        await storage.withdraw_readings(config, self._feeding.feeds, vitals.now())
        self._feeding.restore(await storage.feed_memory())
        news = await storage.open_ledger(config.settings)
        memory, last = await storage.memory()
        sequence = last.decision.sequence if last else 0
        recent = await storage.payloads(sequence - RECENT, RECENT)
        past_settings = await storage.past_settings()
        vitals.known_sites = {site["name"] for each in past_settings for site in each["site"]}

        controller = Controller(config.settings, vitals.now(), memory)
        if controller.decider.uses_cvxpy:  # In a round, the import could outlast the lease.
            await asyncio.to_thread(import_module, "fairobd.program.program")

        # No await between these assignments, since the link and the pages read them together.
        self._controller = controller
        vitals.controller, vitals.last = self._controller, last
        vitals.recent = deque(recent, maxlen=RECENT)
        self._hear(news)
        # Give queued messages and first fetches time to arrive before any stand-in is used.
        self._controller.resume(vitals.now())
        if not vitals.connected:
            self._controller.pause()

    def _hear(self, news: LedgerNews) -> None:
        self._controller.hear_from_ledger(news)
        self._ledger_has_more = news.has_more
        self._link.refusals.report(news.refusals)

    def _deliver(self, arrived: Arrived) -> None:
        self._arrived.append(arrived)
        self._woken.set()

    async def _control(self) -> None:
        await self._look_for_requests()
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_CONNECTION_SECONDS):
                await self._link.has_tried.wait()

        while not self._finishing:
            self._woken.clear()
            self._vitals.heartbeat = time.monotonic()
            if self._config is not self._vitals.config:
                await self._restore()
            if self._feeding.is_starting:
                self._controller.put_off_stand_ins(self._vitals.now())
            self._plan_work.attend(self._controller, self._vitals.now())
            if self._controller.waits_for_plan(self._vitals.now()):
                await self._rest(math.inf)  # Later messages must not overtake the round.
                continue
            batch = await self._handle_what_has_arrived()
            if self._arrived or batch.has_backlog or self._ledger_has_more:
                await asyncio.sleep(0)
            else:
                await self._rest(self._controller.next_due(batch.now))
        await self._link.flush(_FLUSH_SECONDS)

    async def _look_for_requests(self) -> None:
        """Queue the overrides that wait in the store first, so that no backlog delays a drain."""
        self._requests_due = time.monotonic() + _REQUEST_SECONDS
        if not any(isinstance(each, Request) for each in islice(self._arrived, 1)):
            self._arrived.extendleft(reversed(await self._storage.requests()))

    async def _rest(self, due: float) -> None:
        # Never for long, since the wall clock may be set while the timer runs.
        delay = min(_REQUEST_SECONDS, due - self._vitals.now())
        timer = asyncio.get_running_loop().call_later(delay, self.wake)
        await self._woken.wait()
        timer.cancel()

    async def _handle_what_has_arrived(self) -> Batch:
        fallbacks = self._controller.decider.fallbacks
        batch = Batch(self._controller, self._inputs_topic, self._vitals.now())
        taken: list[Arrived] = []
        while self._arrived and len(taken) < _MOST_MESSAGES and not batch.is_full:
            taken.append(self._arrived.popleft())
            self._take(batch, taken[-1])
        batch.finish()

        changes = batch.changes
        changes.feed_memory = self._feeding.take_memory_changes()
        changes.asks_ledger = self._ledger_has_more
        if changes.records:
            changes.cutoffs = self._cutoffs(changes.records[-1])
            changes.concerns = self._vitals.concerns()
        if changes and (news := await self._storage.commit(changes)):
            self._hear(news)

        self._count(batch, self._controller.decider.fallbacks - fallbacks)
        for each in taken:
            if isinstance(each, Delivery):
                each.acknowledge()
        self._link.refusals.report(batch.refusals)
        self._link.refusals.warn(batch.warnings)
        if changes.records:
            self._vitals.last = changes.records[-1]
            self._vitals.recent += [record.payload for record in changes.records]
            self._link.publish_new_decisions()
            await asyncio.sleep(0)  # Publishing goes before the log.
            _log(changes)
        if time.monotonic() >= self._requests_due:
            await self._look_for_requests()
        return batch

    def _take(self, batch: Batch, arrived: Arrived) -> None:
        if isinstance(arrived, Request):
            batch.take_request(arrived)
            return
        for fed in self._feeding.readings_in(arrived):
            batch.take_readings(fed.series, fed.readings, fed.is_dated)
        if isinstance(arrived, Delivery) and arrived.topic.startswith(self._inputs_topic):
            batch.take(arrived.message)

    async def _keep_lease(self) -> NoReturn:
        """Each renewal also saves how far publishing has come, and the daemon's pulse."""
        every = PULSE_SECONDS if self._vitals.config.store.file else 1
        said, due = None, 0.0
        while True:
            await asyncio.sleep(_PULSE_CHECK_SECONDS)
            concerns = self._vitals.concerns()
            if concerns != said or time.monotonic() > due:
                said, due = concerns, time.monotonic() + every - _PULSE_CHECK_SECONDS
                await self._storage.commit(Changes(concerns=concerns))

    def _cutoffs(self, record: Record) -> Cutoffs | None:
        """The times before which stored data may be deleted, or None if no pruning is due."""
        decision, inbox = record.decision, self._controller.inbox
        is_due = (
            time.monotonic() > self._pruned_at + _PRUNE_SECONDS
            or decision.sequence >= self._pruned_sequence + _PRUNE_DECISIONS
        )
        if not (is_due and inbox.is_archived):
            return None
        self._pruned_at, self._pruned_sequence = time.monotonic(), decision.sequence
        retention = self._config.store.retention
        return Cutoffs(
            readings=inbox.archived_before - self._config.tracking_window,
            history=inbox.archived_before - inbox.history.rounds * self._config.round,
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
