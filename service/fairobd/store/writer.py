"""Writes to a store: everything from one batch of messages in one fenced transaction."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from time import time
from typing import Any

from sqlalchemy import Connection, bindparam, delete, func, select, update

from fairobd.config.feeds import Feed
from fairobd.config.file import Config
from fairobd.config.settings import Settings
from fairobd.control.late_facts import LedgerNews
from fairobd.core.arrays import Matrix
from fairobd.inputs.overrides import Override, standing_after
from fairobd.inputs.series import Reading
from fairobd.ledger.ledger import Event
from fairobd.round.decision import Record
from fairobd.store import codec, schema, withdrawal
from fairobd.store.curves import prune_curves, write_curves
from fairobd.store.database import Database
from fairobd.store.lease import Lease, lock_file
from fairobd.store.ledger.writing import LedgerWriter
from fairobd.store.models import digest_of
from fairobd.store.reader import StoreReader
from fairobd.store.statements import upsert
from fairobd.store.workings import write_decision
from fairobd.views.feature_view import Concern

_MOST_PRUNED = 5000
_INSERT_DECISIONS = schema.decisions.insert()


@dataclass(frozen=True)
class Cutoffs:
    """What lies before these times is no longer needed."""

    readings: float
    history: float
    decisions: float | None
    ledger_readings: float = 0


@dataclass
class Changes:
    # By stored name, time and whether a producer sent it.
    readings: dict[tuple[str, float, bool], Reading] = field(default_factory=dict)
    overrides: list[tuple[float, Override]] = field(default_factory=list)
    records: list[Record] = field(default_factory=list)
    history: dict[int, dict[str, float]] = field(default_factory=dict)
    curves: dict[tuple[str, int], Matrix] = field(default_factory=dict)  # By name and day.
    for_ledger: list[Event] = field(default_factory=list)  # In their order.
    asks_ledger: bool = False  # The ledger should settle what it can, even with no new events.
    holds_a_round: bool = False  # A round is due, and waits for what this commit settles.
    feed_memory: dict[str, str] = field(default_factory=dict)  # By the key of the feed.
    taken_requests: list[int] = field(default_factory=list)  # By position.
    subscriptions: Collection[str] | None = None  # If given, they replace the stored topics.
    cutoffs: Cutoffs | None = None
    concerns: Sequence[Concern] | None = None  # If given, they are stored in the `pulse` table.

    def __bool__(self) -> bool:
        """Whether the control loop has anything to store."""
        has_inputs = self.readings or self.overrides or self.taken_requests or self.feed_memory
        for_ledger = self.for_ledger or self.asks_ledger or self.holds_a_round
        return bool(has_inputs or self.curves or for_ledger)


class StoreWriter:
    """Its methods block, and only one thread may call them."""

    def __init__(self, config: Config) -> None:
        file = config.store.file
        self.reader = StoreReader(Database(config, writable=False))
        self._database = Database(config, writable=True)
        self._lock = lock_file(file) if file else None
        self._lease = Lease(expires=file is None)
        self._inspected = False
        self._stored_settings: tuple[Settings, str] | None = None
        self._ledger: LedgerWriter | None = None

    def acquire(self) -> bool:
        """Whether this daemon now leads."""
        revision = self.reader.database.revision(thorough=not self._inspected)
        if revision != schema.REVISIONS[-1]:
            self._database.migrate()
            self.reader.database.revision()  # To see the new tables.
        elif not self._inspected:
            self.reader.record_at(None)  # Refuse an unreadable store before the first write.
        self._inspected = True
        self._stored_settings = None  # The transaction that stored the settings may have failed.
        return self._lease.acquire(self._database)

    def withdraw_readings(
        self, settings: Settings, feeds: Sequence[Feed], now: float, delivered: int
    ) -> None:
        with self._database.transaction() as connection:
            self._lease.renew(connection, delivered)
            withdrawal.withdraw_readings(connection, settings, feeds, now)

    def open_ledger(self, settings: Settings, delivered: int) -> None:
        """Call this with a controller's settings, before that controller's first commit."""

        def keep_lease() -> None:
            with self._database.transaction() as connection:
                self._lease.renew(connection, delivered)

        self._ledger = None  # Its memory is free before the new one is read.
        self._ledger = LedgerWriter(self.reader.database, settings, keep_lease)

    def build_ledger(self, delivered: int) -> LedgerNews | None:
        """Call this until it returns news. A store of an earlier version takes several steps."""
        assert self._ledger
        if not self._ledger.is_building:
            return self._ledger.news()
        with self._database.transaction() as connection:
            self._lease.renew(connection, delivered)
            self._ledger.build_further(connection)
        return None

    def commit(self, changes: Changes, delivered: int) -> LedgerNews | None:
        """Returns the ledger's news, or None if only the pulse or the subscriptions changed."""
        # Encoding comes first, to keep the transaction short.
        readings = [codec.write_reading(name, r) for (name, _, _), r in changes.readings.items()]
        history = [{"time": t, "means": codec.dump(means)} for t, means in changes.history.items()]
        memories = [{"feed": key, "body": body} for key, body in changes.feed_memory.items()]
        decisions = [_row(record) for record in changes.records]
        with self._database.transaction() as connection:
            self._lease.renew(connection, delivered)
            for row, record in zip(decisions, changes.records, strict=True):
                row["settings"] = self._store_settings(connection, record.decision.settings)
            upsert(connection, schema.readings, readings)
            upsert(connection, schema.history, history)
            write_curves(connection, changes.curves)
            upsert(connection, schema.feed_memory, memories)
            upsert(connection, schema.pulse, _pulse(changes.concerns))
            if decisions:
                connection.execute(_INSERT_DECISIONS, decisions)
            for received, override in changes.overrides:
                _log_override(connection, received, override)
            if changes.taken_requests:
                requests = schema.override_requests
                taken = requests.c.position.in_(changes.taken_requests)
                connection.execute(delete(requests).where(taken))
            if changes.subscriptions is not None:
                connection.execute(delete(schema.subscriptions))
                for topic in changes.subscriptions:
                    connection.execute(schema.subscriptions.insert().values(topic=topic))
            if not changes:
                return None
            assert self._ledger
            self._ledger.enter(connection, changes.for_ledger, changes.holds_a_round)
            if cutoffs := changes.cutoffs:
                _prune(connection, cutoffs, delivered)
                self._ledger.prune(cutoffs.ledger_readings, cutoffs.decisions)
            return self._ledger.news()

    def release(self, delivered: int) -> None:
        with self._database.transaction() as connection:
            self._lease.renew(connection, delivered, seconds=0)
            connection.execute(delete(schema.pulse))

    def close(self) -> None:
        # The writer goes last, since only it can fold SQLite's log back into the file.
        self.reader.database.engine.dispose()
        self._database.engine.dispose()
        if self._lock:
            self._lock.close()

    def _store_settings(self, connection: Connection, settings: Settings) -> str:
        if self._stored_settings is None or self._stored_settings[0] is not settings:
            body = settings.model_dump_json()
            digest = digest_of(body)
            upsert(connection, schema.settings, [{"digest": digest, "body": body}])
            self._stored_settings = settings, digest
        return self._stored_settings[1]


def _pulse(concerns: Sequence[Concern] | None) -> list[dict[str, Any]]:
    return [] if concerns is None else [{"id": 0, "time": time(), "concerns": codec.dump(concerns)}]


def _row(record: Record) -> dict[str, Any]:
    decision = record.decision
    return {
        "sequence": decision.sequence,
        "time": decision.time,
        "decided_at": record.decision.at,
        "degraded": codec.dump(decision.inputs.degraded) if decision.inputs.degraded else None,
        "payload": record.payload,
        "workings": codec.dump(write_decision(decision)),
    }


def _log_override(connection: Connection, received: float, override: Override) -> None:
    log = schema.overrides
    rows = connection.execute(select(log).where(log.c.site == override.site, log.c.standing))
    held = {row.position: codec.read_override(json.loads(row.body)) for row in rows}
    standing = standing_after(override, held.values(), received)
    ended = [position for position, each in held.items() if each not in standing]
    connection.execute(update(log).where(log.c.position.in_(ended)).values(standing=False))
    body = codec.dump(codec.write_override(override))
    row = {"received": received, "site": override.site, "body": body}
    connection.execute(log.insert().values(standing=override in standing, **row))


def _prune(connection: Connection, cutoffs: Cutoffs, delivered: int) -> None:
    reading = schema.readings.c
    # Each series keeps the reading that began last and the one that ended last, for stand-ins.
    end = reading.time + func.coalesce(reading.duration, 0)
    began, ended = func.max(reading.time).label("began"), func.max(end).label("ended")
    latest = select(reading.series.label("name"), began, ended).group_by(reading.series)
    lasts = connection.execute(latest.where(reading.time < cutoffs.readings))
    superseded = delete(schema.readings).where(
        reading.series == bindparam("name"),
        reading.time < bindparam("began"),
        end < bindparam("ended"),
        end <= cutoffs.readings,
    )
    if rows := [dict(row) for row in lasts.mappings()]:
        connection.execute(superseded, rows)
    connection.execute(delete(schema.history).where(schema.history.c.time < int(cutoffs.history)))
    if cutoffs.decisions is not None:
        prune_curves(connection, cutoffs.decisions)
        decision = schema.decisions.c
        # Delete a limited number, so that a newly set retention does not delay a round.
        old = select(decision.sequence).where(
            decision.time < int(cutoffs.decisions), decision.sequence <= delivered
        )
        oldest = old.order_by(decision.time, decision.sequence).limit(_MOST_PRUNED)
        connection.execute(delete(schema.decisions).where(decision.sequence.in_(oldest)))
