"""Reads a store. It takes no lock, so it works beside a running daemon."""

import json
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sqlalchemy import Connection, Row, func, select

from fairobd.config.file import Config
from fairobd.config.settings import Settings
from fairobd.control.controller import Memory
from fairobd.control.decision import Decision, Record
from fairobd.errors import UserError
from fairobd.inputs.capacities import series_name
from fairobd.inputs.inbox import STAND_INS_REMEMBERED
from fairobd.inputs.overrides import IDS_REMEMBERED, Override
from fairobd.inputs.series import Reading
from fairobd.ledger.meters import Booked, Recalled, downtime
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.store import codec, schema
from fairobd.store.database import Database, StoreUnavailable
from fairobd.times import LATEST
from fairobd.views.verdict import Concern

PULSE_SECONDS = 3
_PAGE = 200
_decisions = schema.decisions.c


class StoreReader:
    def __init__(self, database: Database) -> None:
        self.database = database
        self._models: dict[str, Model] = {}

    def memory(self) -> tuple[Memory, Record | None]:
        last = self.record_at(None)
        meters = self._unsettled(last.decision if last else None)
        with self._reading() as connection:
            recent = (last.decision.sequence if last else 0) - STAND_INS_REMEMBERED
            stand_ins = connection.execute(
                select(_decisions.time, _decisions.degraded)
                .where(_decisions.sequence > recent, _decisions.degraded.is_not(None))
                .order_by(_decisions.sequence)
            ).all()
            readings = connection.execute(
                select(schema.readings).order_by(*schema.readings.primary_key)
            ).all()
            history = connection.execute(select(schema.history)).all()
            log = select(schema.overrides.c.body).order_by(schema.overrides.c.position.desc())
            standing = connection.scalars(log.where(schema.overrides.c.standing)).all()
            seen = connection.scalars(log.limit(IDS_REMEMBERED)).all()
            return Memory(
                last=last.decision if last else None,
                readings=[(series_name(name), Reading(*reading)) for name, *reading in readings],
                history={time: json.loads(means) for time, means in history},
                stand_ins=[(time, json.loads(names)) for time, names in stand_ins],
                overrides=[Override(**json.loads(body)) for body in standing],
                override_ids=[json.loads(body)["id"] for body in reversed(seen)],
                meters=meters,
            ), last

    def recall(self, since: float, until: float, last: Decision | None) -> Recalled:
        """The closed rounds that reach into this span, and the meter readings that end in it."""
        if schema.meter_readings.name not in self.database.tables:
            return Recalled(since)
        meter = schema.meter_readings.c
        ending = select(meter.site, meter.time, meter.value, meter.duration, meter.issued).where(
            meter.ends > max(since, 0), meter.ends <= min(until, 2 * LATEST)
        )
        with self._reading() as connection:
            rows = connection.execute(ending.order_by(meter.site, meter.time)).all()
        booked = self._booked(since, until, last) if last and since < last.time else []
        return Recalled(since, booked, [(site, Reading(*reading)) for site, *reading in rows])

    def _unsettled(self, last: Decision | None) -> Recalled:
        if last is None or schema.unsettled.name not in self.database.tables:
            return self.recall(-math.inf, math.inf, None)
        with self._reading() as connection:
            waiting = select(schema.unsettled).where(schema.unsettled.c.noted_in == last.time)
            counted = {(r.time, r.site): (r.energy, r.hours) for r in connection.execute(waiting)}
        since = min((time for time, _ in counted), default=last.time)
        return self.recall(since, math.inf, last)._replace(counted=counted)

    def _booked(self, since: float, until: float, last: Decision) -> list[Booked]:
        first, booked = self.record_at(since), {}
        for decision, _ in self.records(first.decision.sequence - 1 if first else 0):
            stood = decision.before.policy.action
            for each in downtime(decision.inputs.passed_over, decision.model, stood):
                booked[each.start] = each
            if decision.time >= min(until, last.time):
                break
            booked[decision.time] = decision.booked()  # A revision takes its place.
        return [booked[start] for start in sorted(booked)]

    def record_at(self, time: float | None) -> Record | None:
        """The decision in force at `time`, or the latest."""
        query = select(schema.decisions).order_by(_decisions.sequence.desc())
        if time is not None:
            latest = select(func.max(_decisions.time)).where(_decisions.time <= int(time))
            query = query.where(_decisions.time == latest.scalar_subquery())
        with self._reading() as connection:
            row = connection.execute(query.limit(1)).first()
            return self._record(connection, row) if row else None

    def records(self, after: int = 0) -> Iterator[Record]:
        for page in self._pages(after, *schema.decisions.c):
            with self._reading() as connection:
                records = [self._record(connection, row) for row in page]
            yield from records

    def payloads(self, after: int = 0) -> Iterator[bytes]:
        for page in self._pages(after, _decisions.sequence, _decisions.payload):
            yield from (row.payload for row in page)

    def concerns(self, now: float) -> list[Concern]:
        """What the leading daemon has last said of itself."""
        with self._reading() as connection:
            is_kept = schema.pulse.name in self.database.tables
            pulse = connection.execute(select(schema.pulse)).first() if is_kept else None
            if pulse and now < pulse.time + 3 * PULSE_SECONDS:
                return [Concern(*each) for each in json.loads(pulse.concerns)]
        text = "No daemon is at work. Check that it runs, and what its /readyz says."
        return [Concern("daemon", text)]

    def delivered(self) -> int:
        with self._reading() as connection:
            return int(connection.execute(select(schema.owner.c.delivered)).scalar_one())

    def _pages(self, after: int, *columns: Any) -> Iterator[list[Row[Any]]]:
        """Short transactions: a long one would keep SQLite's log from being trimmed."""
        query = select(*columns).order_by(_decisions.sequence).limit(_PAGE)
        while True:
            with self._reading() as connection:
                page = list(connection.execute(query.where(_decisions.sequence > after)))
            if not page:
                return
            yield page
            after = page[-1].sequence

    def _record(self, connection: Connection, row: Row[Any]) -> Record:
        if row.settings not in self._models:
            query = select(schema.settings.c.body).where(schema.settings.c.digest == row.settings)
            settings = Settings.model_validate_json(connection.scalar(query) or "")
            self._models[row.settings] = model_for(settings)
        decision = codec.load_decision(row.workings, self._models[row.settings], row.decided_at)
        return Record(decision, row.payload)

    @contextmanager
    def _reading(self) -> Iterator[Connection]:
        with self.database.transaction() as connection:
            try:
                yield connection
            except (ValueError, LookupError, TypeError) as error:
                raise self.database.corrupt(f"a row cannot be read: {error!r:.100}") from None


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
        raise UserError(f"Cannot use the store {error}. Check [store] url.") from None
    finally:
        database.engine.dispose()
