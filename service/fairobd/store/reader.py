"""Reads a store. It takes no lock, so it works beside a running daemon."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Row, func, select, text

from fairobd.config.file import Config
from fairobd.control.controller import Memory
from fairobd.errors import FREE_SOME_SPACE, UserError
from fairobd.inputs.capacities import series_name
from fairobd.inputs.curves import StoredCurves, remembered_from
from fairobd.inputs.inbox import STAND_INS_REMEMBERED
from fairobd.inputs.overrides import IDS_REMEMBERED, OrderLog
from fairobd.inputs.series import Reading
from fairobd.ledger.books import Entry, ReadingKey
from fairobd.round.decision import Decision, Record
from fairobd.store import codec, schema
from fairobd.store.corrections import Correction
from fairobd.store.curves import read_curves
from fairobd.store.database import Database, StoreUnavailable
from fairobd.store.models import Models
from fairobd.store.statements import bounded
from fairobd.store.workings import read_decision
from fairobd.times import DAY
from fairobd.views.feature_view import Concern

PULSE_SECONDS = 3
_PAGE = 200
_decisions = schema.decisions.c


class StoreReader:
    def __init__(self, database: Database) -> None:
        self.database = database
        self.models = Models()

    def memory(self) -> tuple[Memory, Record | None]:
        last = self.record_at(None)
        unmigrated = []
        if last and "meter_readings" in self.database.tables:
            entries = sorted(self.meter_readings(since=last.decision.time - DAY).items())
            unmigrated = [(key.series, entry.reading) for key, entry in entries]
        curves = self.curves(remembered_from(last.decision.time) if last else 0, math.inf)
        with self.transaction() as connection:
            recent = (last.decision.sequence if last else 0) - STAND_INS_REMEMBERED
            stand_ins = connection.execute(
                select(_decisions.time, _decisions.degraded)
                .where(_decisions.sequence > recent, _decisions.degraded.is_not(None))
                .order_by(_decisions.sequence)
            ).all()
            readings = connection.execute(text("SELECT * FROM readings ORDER BY series, time"))
            held = [(series_name(row.series), _reading_in(row)) for row in readings]
            history = connection.execute(select(schema.history)).all()
            log = select(schema.overrides.c.body).order_by(schema.overrides.c.position.desc())
            standing = connection.scalars(log.where(schema.overrides.c.standing)).all()
            bodies = connection.scalars(log.limit(IDS_REMEMBERED)).all()
            seen = [codec.read_override(json.loads(body)) for body in reversed(bodies)]
            return Memory(
                last=last.decision if last else None,
                readings=held + unmigrated,
                history={time: json.loads(means) for time, means in history},
                stand_ins=[(time, json.loads(names)) for time, names in stand_ins],
                overrides=[codec.read_override(json.loads(body)) for body in standing],
                override_ids=[each.id for each in seen],
                overrides_issued={o.site: o.issued for o in seen if o.issued and o.is_immediate},
                curves=curves,
            ), last

    def order_logs(self) -> dict[str, OrderLog]:
        """Those of the sites that have ever had an order in MW."""
        log, found = schema.overrides.c, dict[str, OrderLog]()
        sites = select(log.site).where(log.body.contains('"unit":"MW"'))
        query = select(log.received, log.body).where(log.site.in_(sites)).order_by(log.position)
        with self.transaction() as connection:
            for received, body in connection.execute(query):
                order = codec.read_override(json.loads(body))
                found.setdefault(order.site, []).append((received, order))
        return found

    def curves(self, since: float, until: float, name: str | None = None) -> StoredCurves:
        if schema.curves.name not in self.database.tables:
            return {}
        with self.transaction() as connection:
            return read_curves(connection, since, until, name)

    def last_sequence(self) -> int:
        with self.transaction() as connection:
            return connection.scalar(select(func.max(_decisions.sequence))) or 0

    def meter_readings(self, since: float) -> dict[ReadingKey, Entry]:
        """An earlier version's meter readings that end after `since`, whether migrated or not."""
        if "meter_readings" in self.database.tables:
            source = "SELECT 'usage/' || site AS series, * FROM meter_readings"
        elif schema.ledger_readings.name in self.database.tables:
            source = "SELECT * FROM ledger_readings WHERE key_end > 0"
        else:
            return {}
        query = text(f"SELECT * FROM ({source}) AS stored WHERE ends > :since")
        with self.transaction() as connection:
            rows = connection.execute(query, {"since": bounded(since)})
            entries = [(row.series, Entry(_reading_in(row), row.ends)) for row in rows]
        return {ReadingKey.of(name, entry, is_measured=True): entry for name, entry in entries}

    def record_at(self, time: float | None) -> Record | None:
        """The decision in force at `time`, or the latest."""
        query = select(schema.decisions).order_by(_decisions.sequence.desc())
        if time is not None:
            latest = select(func.max(_decisions.time)).where(_decisions.time <= int(time))
            query = query.where(_decisions.time == latest.scalar_subquery())
        with self.transaction() as connection:
            row = connection.execute(query.limit(1)).first()
            return self._record(connection, row) if row else None

    def records(self, after: int = 0) -> Iterator[Record]:
        for page in self._pages(after, *schema.decisions.c):
            with self.transaction() as connection:
                records = [self._record(connection, row) for row in page]
            yield from records

    def pages_with_corrections(
        self, after: int
    ) -> Iterator[list[tuple[Decision, list[Correction]]]]:
        """Decisions of an earlier version, each with the meter corrections that it lists."""
        for page in self._pages(after, *schema.decisions.c):
            with self.transaction() as connection:
                workings = [json.loads(row.workings) for row in page]
                decisions = [
                    (self._decision(connection, row, each), each["inputs"].get("corrections", []))
                    for row, each in zip(page, workings, strict=True)
                ]
            yield decisions

    def payloads(self, after: int = 0) -> Iterator[bytes]:
        for page in self._pages(after, _decisions.sequence, _decisions.payload):
            yield from (row.payload for row in page)

    def pulse(self, now: float) -> list[Concern] | None:
        """The concerns that the leading daemon last stored, or None if no daemon is running."""
        if schema.pulse.name not in self.database.tables:
            return None
        with self.transaction() as connection:
            pulse = connection.execute(select(schema.pulse)).first()
            if pulse is None or now >= pulse.time + 3 * PULSE_SECONDS:
                return None
            return [Concern(*each) for each in json.loads(pulse.concerns)]

    def subscriptions(self) -> set[str]:
        with self.transaction() as connection:
            return set(connection.scalars(select(schema.subscriptions.c.topic)))

    def feed_memory(self) -> dict[str, str]:
        with self.transaction() as connection:
            return {row.feed: row.body for row in connection.execute(select(schema.feed_memory))}

    def past_settings(self) -> list[dict[str, Any]]:
        """All the settings that decisions were ever made under, as they are stored."""
        with self.transaction() as connection:
            return list(map(json.loads, connection.scalars(select(schema.settings.c.body))))

    def delivered(self) -> int:
        with self.transaction() as connection:
            return int(connection.execute(select(schema.owner.c.delivered)).scalar_one())

    def _pages(self, after: int, *columns: Any) -> Iterator[list[Row[Any]]]:
        """Read the decisions page by page, since a long transaction keeps SQLite's log growing."""
        query = select(*columns).order_by(_decisions.sequence).limit(_PAGE)
        while True:
            with self.transaction() as connection:
                page = list(connection.execute(query.where(_decisions.sequence > after)))
            if not page:
                return
            yield page
            after = page[-1].sequence

    def _record(self, connection: Connection, row: Row[Any]) -> Record:
        return Record(self._decision(connection, row, json.loads(row.workings)), row.payload)

    def _decision(self, connection: Connection, row: Row[Any], workings: codec.Json) -> Decision:
        model = self.models.stored(connection, row.settings)
        return read_decision(workings, model, row.decided_at)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.database.transaction() as connection:
            try:
                yield connection
            except (ValueError, LookupError, TypeError) as error:
                raise self.database.corrupt(f"a row cannot be read: {error!r:.100}") from None


def _reading_in(row: Row[Any]) -> Reading:
    """Formats before 0003 have no `feed`."""
    return Reading(row.time, row.value, row.duration, row.issued, getattr(row, "feed", None))


class NoStore(UserError):
    """No daemon has made the store yet."""


@contextmanager
def reading(config: Config) -> Iterator[StoreReader]:
    database = Database(config, writable=False)
    try:
        if database.revision() is None:
            raise NoStore(f"Nothing is stored in {database.name} yet. `fairobd serve` creates it.")
        yield StoreReader(database)
    except StoreUnavailable as error:
        remedy = FREE_SOME_SPACE if error.lacks_room else "Check [store] url"
        raise UserError(f"Cannot use the store {error}. {remedy}.") from None
    finally:
        database.engine.dispose()
