"""The daemon's whole loop on a real SQLite store, with a simulated broker and clock.

Nothing in it depends on real time or on threads, so a seed replays exactly.
"""

import asyncio
import json
import random
import selectors
import sqlite3
from collections import Counter
from contextlib import closing, suppress
from itertools import count
from types import SimpleNamespace

import aiomqtt

from fairobd.adapters import session
from fairobd.config.file import load_config
from fairobd.daemon import batch, link, refusals, storage, supervisor, term
from fairobd.ledger import backlog
from fairobd.store import writer
from fairobd.store.database import StoreUnavailable
from fairobd.times import parse_time
from fairobd.views import vitals
from tests.support import busy_fleet
from tests.support.fleets import T0, write_config

ROUND = 20
INPUTS = "fairobd/test/in/"
# For each step of the loop: the chance of a fault there, and its kinds.
STEPS = {
    "sent": (0.008, ["repeat", "reorder"]),
    "round": (0.06, ["broker outage"]),
    "received": (0.005, ["crash", "disconnect"]),
    "before storing": (0.04, ["crash", "failed write", "lost lease"]),
    "while storing": (0.05, ["crash", "failed write"]),
    "stored": (0.04, ["crash", "failed write"]),
    "acknowledged": (0.005, ["crash", "disconnect"]),
    "before publishing": (0.004, ["crash", "disconnect"]),
    "published": (0.004, ["crash", "disconnect"]),
}


class Crash(Exception):
    """From here on, nothing that the daemon does reaches the store or the broker."""


class _JumpingLoop(asyncio.SelectorEventLoop):
    def __init__(self):
        self.elapsed = 0.0
        selector = selectors.DefaultSelector()
        selector.select = self._jump
        super().__init__(selector)

    def _jump(self, timeout):
        self.elapsed += max(timeout, 1e-6)
        return []

    def time(self):
        return self.elapsed

    def run_in_executor(self, _, work, *arguments):
        """Simulated time does not wait for a real thread, so the work is done in line."""
        done = self.create_future()
        done.set_result(work(*arguments))
        return done


class _Client:
    """Stands for aiomqtt's, on a broker that keeps the session."""

    def __init__(self, world, queue_type):
        self._world, self._queue = world, queue_type()
        self._lost, self._delivered = asyncio.Event(), set()
        self._client = self.messages = self

    async def __aenter__(self):
        if self._world.broker_is_down:
            raise aiomqtt.MqttError("connection refused")
        self._world.client = self
        self.deliver()

    async def __aexit__(self, *_):
        self.drop()

    async def __anext__(self):
        await self._lost.wait()

    def drop(self):
        self._lost.set()

    def manual_ack_set(self, _):
        pass

    async def subscribe(self, topics):
        return [1] * len(topics)

    def deliver(self):
        with suppress(Crash):
            for mid, (name, body) in list(self._world.queued.items()):
                if mid not in self._delivered and not self._lost.is_set():
                    self._delivered.add(mid)
                    self._hand_over(INPUTS + name, json.dumps(body).encode(), mid)
                    self._world.step("received")

    def ack(self, mid, _):
        if not self._lost.is_set():
            self._world.acknowledge(mid)

    async def publish(self, topic, payload, *_, **__):
        self._world.step("before publishing")
        if self._lost.is_set():
            raise aiomqtt.MqttError("not connected")
        if topic.endswith("out/decision"):
            self._world.heard.append(payload)
        if topic.endswith(("out/decision", "out/status")):
            self._hand_over(topic, payload, 0)
        self._world.step("published")

    def _hand_over(self, topic, payload, mid):
        self._queue.put_nowait(aiomqtt.Message(topic, payload, int(mid > 0), False, mid, None))


class World:
    def __init__(self, folder, monkeypatch, seed, faults):
        self.path = write_config(folder, **busy_fleet.sections(ROUND))
        self.sent, self.heard, self.queued, self.client = [], [], {}, None
        self.faults, self.unsafe = Counter(), []
        self.broker_is_down, self._is_spared, self.calm_outages = False, False, 0
        self._outages, self._troubles = [], [T0]  # The latter are times when the daemon stopped.
        self._dice, self._wanted, self._ids = random.Random(seed), faults, count(1)
        self._loop, self._is_dead, self._file = _JumpingLoop(), False, folder / "fairobd.db"
        self._take_the_place_of_the_outside(monkeypatch)

    def run(self):
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._until_all_is_done())
        assert self.unsafe == [], f"acknowledged, but not stored: {self.unsafe}"
        assert self.queued == {}
        busy_fleet.check(self.path, self.heard, self.sent)
        self._check_outages()
        return self

    def step(self, name):
        if self._is_dead:
            raise Crash
        fault = self._fault_at(name)
        if fault in ("crash", "failed write", "lost lease"):
            self._troubles.append(self._now())
        if fault in ("crash", "disconnect") and self.client:
            self.client.drop()
        if fault == "crash":
            self._is_dead = True
            raise Crash
        if fault == "failed write":
            raise StoreUnavailable("store", "injected")
        if fault == "lost lease":
            self._sql("UPDATE owner SET epoch = epoch + 1")

    def acknowledge(self, mid):
        name, body = self.queued.pop(mid)
        if name == "override":
            found = self._sql("SELECT 1 FROM overrides WHERE instr(body, ?)", f'"{body["id"]}"')
            found = found or body["expires"] <= self._now()  # Then there is nothing to obey.
        else:
            table = "ledger_readings" if name.startswith("usage/") else "readings"
            found = self._sql(
                f"SELECT 1 FROM {table} WHERE value = ? AND time = ?", body["value"], body["time"]
            )
            # One for a round that is over has joined the history instead, and may be pruned.
            is_over = "SELECT 1 FROM decisions WHERE time > ? LIMIT 1"
            found = found or (table == "readings" and self._sql(is_over, body["time"]))
        if not found:
            self.unsafe.append((name, body))
        self.step("acknowledged")

    def _check_outages(self):
        """A daemon that ran all through one has decided its rounds, and obeyed its override."""
        decisions = [json.loads(payload) for payload in self.heard]
        for start, end, order in self._outages:
            if self._was_troubled(start, end):
                continue
            self.calm_outages += 1
            made = [each for each in decisions if start <= parse_time(each["at"]) < end]
            rounds = {parse_time(each["time"]) for each in made}
            assert rounds >= set(range(start + ROUND, end, ROUND)), "it froze without the broker"
            obeying = [
                parse_time(each["at"])
                for each in made
                if order["id"] in [override["id"] for override in each["overrides"]]
            ]
            assert obeying, "an override in the store was not obeyed"
            assert max(obeying) <= order["expires"], "an override did not expire"
        assert self._sql("SELECT 1 FROM override_requests") == []

    def _was_troubled(self, start, end):
        return any(start - 2.2 * ROUND <= time <= end for time in self._troubles)

    async def _lose_the_broker(self, start):
        """For three rounds, in which producers keep their messages, and a site is drained.

        Every other outage is spared all further faults, from three rounds before it. Only a daemon
        that runs all through an outage can be held to deciding in it.
        """
        self._is_spared = len(self._outages) % 2 == 0
        if self._is_spared:
            await asyncio.sleep(3 * ROUND)
            start += 3 * ROUND
        order = {"id": f"stored at {start}", "site": "a", "action": "drain"}
        order["expires"] = start + 1.9 * ROUND
        self._outages.append((start, start + 3 * ROUND, order))
        self.broker_is_down = True
        if self.client:
            self.client.drop()
        await asyncio.sleep(ROUND / 2)
        self._sql("INSERT INTO override_requests (payload) VALUES (?)", json.dumps(order).encode())
        await asyncio.sleep(2.5 * ROUND)
        self.broker_is_down = self._is_spared = False

    def _fault_at(self, step):
        chance, kinds = STEPS[step]
        if self._is_spared or self.faults.total() >= self._wanted or self._dice.random() > chance:
            return None
        self.faults[step, (kind := self._dice.choice(kinds))] += 1
        return kind

    def _sql(self, statement, *values):
        with closing(sqlite3.connect(self._file, isolation_level=None)) as connection:
            return connection.execute(statement, values).fetchall()

    def _now(self):
        return T0 + self._loop.time()

    def _take_the_place_of_the_outside(self, monkeypatch):
        clock = SimpleNamespace(monotonic=self._loop.time, perf_counter=self._loop.time)
        for module in (batch, link, refusals, session, storage, supervisor, term, vitals):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(
            session, "client_for", lambda *_, **more: _Client(self, more["queue_type"])
        )
        # So that faults also come between the steps of settling, as they would in a large fleet.
        for limit in ("WORK_AT_ONCE", "_MOST_SERIES_IN_A_STEP", "_ROUNDS_IN_THE_FIRST_STEP"):
            monkeypatch.setattr(backlog, limit, 1)
        world = self

        class Writer(writer.StoreWriter):
            def commit(self, changes, delivered):
                step = world.step if changes else lambda _: None
                step("before storing")
                news = super().commit(changes, delivered)
                step("stored")
                return news

            def _store_settings(self, *arguments):
                world.step("while storing")
                return super()._store_settings(*arguments)

        async def call(_, work):
            await asyncio.sleep(0.001)
            if self._is_dead:
                raise Crash
            return work()

        monkeypatch.setattr(storage, "StoreWriter", Writer)
        monkeypatch.setattr(storage.Storage, "_call", call)

    async def _until_all_is_done(self):
        daemon, outage = asyncio.create_task(self._keep_a_daemon_running()), None
        for start in count(T0, ROUND):
            for sample in range(busy_fleet.SAMPLES):
                await asyncio.sleep(start + sample * ROUND / busy_fleet.SAMPLES - self._now())
                if not (sample or self.broker_is_down) and self._fault_at("round"):
                    outage = asyncio.create_task(self._lose_the_broker(start))
                for message in busy_fleet.messages(self._dice, start, sample, ROUND):
                    self._send(message)
            if daemon.done() or self.faults.total() >= self._wanted:
                break
        if outage:
            await outage
        await asyncio.sleep(8.4 * ROUND)  # What is late arrives, and the meters settle.
        daemon.cancel()
        with suppress(asyncio.CancelledError):
            await daemon

    def _send(self, message):
        self.sent.append(message)
        late, fault = self._dice.uniform(0, 3 * ROUND), self._fault_at("sent")
        for delay in {None: [0], "repeat": [0, late], "reorder": [late]}[fault]:
            self._loop.call_later(delay, self._queue, message)

    def _queue(self, message):
        self.queued[next(self._ids)] = message
        if self.client:
            self.client.deliver()

    async def _keep_a_daemon_running(self):
        while True:
            self._is_dead = False
            daemon = supervisor.Daemon(load_config(self.path), self._now)
            store = storage.Storage(daemon.vitals)
            with closing(store._writer), suppress(Crash):
                await daemon._serve_terms(store)
            await asyncio.sleep(self._dice.choice([0.5, 0.5, 2, 2, 2 * ROUND]))
