"""A controller on a real store, without a broker: the daemon's own batch, commit and restart."""

import json
from collections import deque

from aiomqtt import Message

from fairobd.config.file import load_config
from fairobd.control.controller import Controller
from fairobd.daemon.batch import Batch
from fairobd.store.writer import StoreWriter
from tests.support.fleets import T0, round_values, write_config
from tests.support.shortcuts import make_empty_store


def as_message(name, payload):
    return Message(f"in/{name}", json.dumps(payload).encode(), 1, False, 0, None)


def batch_of(controller, *messages, now=T0):
    batch = Batch(controller, "in/", now)
    for message in messages:
        batch.take(message)
    batch.finish()
    return batch


class Stored:
    def __init__(self, folder, now=T0, **sections):
        self.folder, self.now, self.decisions, self.writer = folder, now, [], None
        self.path = write_config(folder, **sections)
        self.restart()

    def restart(self, **sections):
        if sections:
            write_config(self.folder, **sections)
        if self.writer and not self.config.store.file:  # Else its lease would have to run out.
            self.writer.release(len(self.decisions))
        self.close()
        self.config = load_config(self.path)
        if self.config.store.file and not self.config.store.file.exists():
            make_empty_store(self.config)
        self.writer = StoreWriter(self.config)
        assert self.writer.acquire()
        self.writer.withdraw_readings(
            self.config, self.config.sources, self.now, len(self.decisions)
        )
        self.writer.open_ledger(self.config.settings, len(self.decisions))
        while not (news := self.writer.build_ledger(len(self.decisions))):
            pass
        self.controller = Controller(self.config.settings, self.now, self.writer.reader.memory()[0])
        self.controller.hear_from_ledger(news)

    def deliver(self, *messages, cutoffs=None, may_refuse=False):
        """Each message is a topic under in/ and a payload. It returns once all is worked in."""
        waiting, refusals = deque(as_message(*each) for each in messages), []
        while True:
            if plan := self.controller.slow_plan(self.now):
                self.controller.take_plan(plan, plan.run())
            batch = Batch(self.controller, "in/", self.now)
            while waiting and not batch.is_full:
                batch.take(waiting.popleft())
            batch.finish()
            refusals += batch.refusals
            batch.changes.cutoffs, batch.changes.asks_ledger = cutoffs, True
            news = self.writer.commit(batch.changes, delivered=len(self.decisions))
            self.controller.hear_from_ledger(news)
            refusals += news.refusals
            self.decisions += [json.loads(record.payload) for record in batch.changes.records]
            if not (waiting or batch.has_backlog or news.has_more):
                self.news, self.refusals = news, [reason for _, reason in refusals]
                assert may_refuse or refusals == []
                return self.decisions[-1] if self.decisions else None

    def decide(self, time, *values, **named):
        readings = round_values(*values, **named).items()
        return self.deliver(*((name, {"time": time, "value": value}) for name, value in readings))

    def close(self):
        if self.writer:
            self.writer.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


def count(stored, table):
    with stored.writer.reader.transaction() as connection:
        return connection.exec_driver_sql(f"SELECT count(*) FROM {table}").scalar()
