"""Keeps the ledger's rows, readings, lines and agenda in the store's tables."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from itertools import groupby
from typing import Any

import sqlalchemy as sql
from sqlalchemy import Connection, Select, bindparam, delete, func, select

from fairobd.inputs.series import Reading
from fairobd.inputs.signals import LIMIT
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.books import Entry, Item, Journal, Line, ReadingKey, Readings, Shelf
from fairobd.ledger.rows import Row, Table
from fairobd.models.model import Model
from fairobd.store import codec, schema
from fairobd.store.database import Database
from fairobd.store.ledger import format
from fairobd.store.models import Models
from fairobd.store.statements import bounded, upsert

_rows, _readings = schema.ledger.c, schema.ledger_readings.c
_items = schema.ledger_items.c
_SMALLER_TABLES = schema.ledger_parts, schema.ledger_extra_power
_READINGS_IN_A_SPAN = select(
    _readings.series,
    _readings.ends,
    _readings.time,
    _readings.value,
    _readings.duration,
    _readings.issued,
    _readings.feed,
).where(
    _readings.series.in_(bindparam("series", expanding=True)),
    _readings.ends > bindparam("since"),
    # Adding zero stops the database from using the primary key, which scans all earlier readings.
    _readings.time + 0 < bindparam("until"),
)
_FACTS_IN_A_SPAN = {
    table: select(table).where(table.c.time.between(bindparam("first"), bindparam("last")))
    for table in _SMALLER_TABLES
}
_MOST_PRUNED = 5000
_ITEMS_IN_A_LONG_READ = 5000
_LIMITS = f"{LIMIT.name}/"


class StoredBooks:
    """Works within the transaction of `connection`. The caller sets that for each transaction."""

    has_readers = True

    def __init__(self, connection: Connection, models: Models, database: Database) -> None:
        self.connection = connection
        self._models, self._database, self._is_shadow = models, database, database.is_shadow
        self.during_a_long_read: Callable[[], None] = lambda: None

    def rows(self, since: float, until: float, most: int | None = None) -> list[Row]:
        query = _overlapping(select(schema.ledger), since, until).order_by(_rows.time.desc())
        return self._rows(query.limit(most))[::-1]

    def rows_under_overrides(self, since: float, until: float, most: int) -> list[Row]:
        """The earliest `most` of them that reach into this span."""
        query = _overlapping(select(schema.ledger), since, until).where(_rows.override_share > 0)
        return self._rows(query.order_by(_rows.time).limit(most))

    def last_row(self) -> Row | None:
        return next(iter(self.rows(-math.inf, math.inf, most=1)), None)

    def tables(self, since: float, until: float, most: int) -> list[Table]:
        """The earliest `most` rows that reach into this span."""
        columns = select(*(_rows[name] for name in format.TABLE_COLUMNS))
        query = _overlapping(columns, since, until).order_by(_rows.time).limit(most)
        stored = self.connection.execute(query).all()
        beside = self._beside(stored)
        return [
            format.read_table(list(rows), beside, self._model(digest), self._is_shadow)
            for digest, rows in groupby(stored, lambda row: row[0])
        ]

    def put_rows(self, rows: Collection[Row]) -> None:
        stored = [format.write_row(row, self._models.digest(row.model)) for row in rows]
        upsert(self.connection, schema.ledger, stored)
        parts = [format.write_parts(row) for row in rows if row.parts]
        upsert(self.connection, schema.ledger_parts, parts)
        drawing = (row for row in rows if any(phase.extra for phase in row.phases))
        upsert(
            self.connection, schema.ledger_extra_power, [*map(format.write_extra_power, drawing)]
        )

    def readings(
        self, series: Sequence[str], since: float, until: float, duration: float | None = None
    ) -> Readings:
        found: dict[str, list[Entry]] = defaultdict(list)
        if not series:
            return found
        query = _READINGS_IN_A_SPAN
        if duration is not None:
            query = query.where(_readings.duration == duration)
        span = {"series": list(series), "since": since, "until": until}
        for name, end, *reading in self.connection.execute(query, span):
            found[name].append(Entry(Reading(*reading), end))
        return found

    def put_readings(self, entries: Mapping[ReadingKey, Entry]) -> None:
        stored = [
            codec.write_reading(key.series, entry.reading) | {"key_end": key.end, "ends": entry.end}
            for key, entry in entries.items()
        ]
        upsert(self.connection, schema.ledger_readings, stored, by_issue=True)

    def lines(
        self, journal: Journal[Line], since: float, until: float, most: int | None = None
    ) -> list[Line]:
        """The lines that overlap this span. `most` limits them to the earliest."""
        table = schema.JOURNALS[journal.table]
        query = _overlapping(select(table), since, until, table.c)
        return self._lines(journal, query.order_by(table.c.time).limit(most))

    def last_line(self, journal: Journal[Line]) -> Line | None:
        table = schema.JOURNALS[journal.table]
        latest = self._lines(journal, select(table).order_by(table.c.time.desc()).limit(1))
        return latest[0] if latest else None

    def put_lines(self, journal: Journal[Line], lines: Collection[Line]) -> None:
        stored = [format.write_line(journal, x, self._models.digest(x.model)) for x in lines]
        upsert(self.connection, schema.JOURNALS[journal.table], stored)

    def items(self, shelf: Shelf[Item]) -> Iterator[Item]:
        bodies = self.connection.scalars(select(_items.body).where(_items.shelf == shelf.name))
        for count, body in enumerate(bodies, 1):
            if count % _ITEMS_IN_A_LONG_READ == 0:
                self.during_a_long_read()
            yield shelf.read(json.loads(body))

    def put_items(self, shelf: Shelf[Item], items: Mapping[str, Item]) -> None:
        stored = [
            {"shelf": shelf.name, "name": key, "body": codec.dump(shelf.write(item))}
            for key, item in items.items()
        ]
        upsert(self.connection, schema.ledger_items, stored)

    def forget_items(self, shelf: Shelf[Item], keys: Sequence[str]) -> None:
        for first in range(0, len(keys), _MOST_PRUNED):
            chosen = _items.shelf == shelf.name, _items.name.in_(keys[first : first + _MOST_PRUNED])
            self.connection.execute(delete(schema.ledger_items).where(*chosen))

    def clear_shelf(self, shelf: Shelf[Item]) -> None:
        self.connection.execute(delete(schema.ledger_items).where(_items.shelf == shelf.name))

    def agenda(self, model: Model) -> Agenda:
        text = self.connection.scalar(select(schema.ledger_agenda.c.body))
        agenda = format.read_agenda(text, model, self._model) if text else Agenda()
        if agenda.first_round is not None and not agenda.site_edits:
            self._find_site_edits(agenda, agenda.first_round)
        return agenda

    def put_agenda(self, text: str) -> None:
        upsert(self.connection, schema.ledger_agenda, [{"id": 0, "body": text}])

    def measured_until(self) -> float:
        latest = select(func.max(_readings.ends)).where(_readings.key_end > 0)
        return self.connection.scalar(latest) or 0.0

    def forget_readings_before(self, time: float) -> None:
        """Delete the readings that end by `time`, except those within a reading that
        lasts longer.
        """
        # The `readings` table keeps at least one reading of each series, so it has all the names.
        names = select(schema.readings.c.series).distinct().subquery()
        of_series = _readings.series == names.c.series
        first_end = select(func.min(_readings.ends)).where(of_series)
        lasting = select(_readings.time).where(of_series, _readings.ends + 0 > time)
        first_lasting = lasting.order_by(_readings.time).limit(1)
        found = self.connection.execute(
            select(names.c.series, first_lasting.scalar_subquery()).where(
                first_end.scalar_subquery() <= time
            )
        )
        cutoffs = [
            {"name": name, "before": time if needed_from is None else min(time, needed_from)}
            for name, needed_from in found
            if not name.startswith(_LIMITS)  # These go with the rows.
        ]
        ended = _readings.series == bindparam("name"), _readings.ends <= bindparam("before")
        if cutoffs:
            self.connection.execute(delete(schema.ledger_readings).where(*ended), cutoffs)

    def forget_rows_before(self, time: float) -> None:
        """Delete a limited number of rows, so that a newly set retention does not delay a round."""
        ended = select(_rows.time).where(_rows.time < int(time), _rows.ends <= int(time))
        oldest = ended.order_by(_rows.time).limit(_MOST_PRUNED)
        for table in (*_SMALLER_TABLES, schema.ledger):
            self.connection.execute(delete(table).where(table.c.time.in_(oldest)))
        names = select(schema.readings.c.series).where(schema.readings.c.series.startswith(_LIMITS))
        is_over = _readings.series.in_(names), _readings.ends <= time
        self.connection.execute(delete(schema.ledger_readings).where(*is_over))
        # The first row's line follows from the line before it, which therefore stays.
        first = select(func.min(_rows.time)).scalar_subquery()
        for table in schema.JOURNALS.values():
            self.connection.execute(delete(table).where(table.c.time < first, table.c.ends < first))

    def _find_site_edits(self, agenda: Agenda, first_round: int) -> None:
        """Releases up to 0.3.0 did not list them. The oldest row stands for any deleted ones."""
        before = func.lag(_rows.settings).over(order_by=_rows.time).label("before")
        rows = select(_rows.time, _rows.settings, before).subquery()
        changes = select(rows).where(rows.c.before.is_distinct_from(rows.c.settings))
        for time, digest, earlier in self.connection.execute(changes.order_by(rows.c.time)).all():
            agenda.note_settings(time if earlier else first_round, self._model(digest))

    def _rows(self, query: Select[Any]) -> list[Row]:
        stored = self.connection.execute(query).all()
        beside = self._beside(stored)
        return [
            format.read_row(each, beside, self._model(each.settings), self._is_shadow)
            for each in stored
        ]

    def _lines(self, journal: Journal[Line], query: Select[Any]) -> list[Line]:
        if journal.table not in self._database.tables:  # It is the store of an earlier version.
            return []
        stored = self.connection.execute(query).all()
        return [format.read_line(journal, each, self._model(each.settings)) for each in stored]

    def _model(self, digest: str) -> Model:
        return self._models.stored(self.connection, digest)

    def _beside(self, stored: Sequence[Any]) -> format.Beside:
        def facts_in(table: sql.Table) -> dict[int, bytes]:
            if not stored or table.name not in self._database.tables:  # An older store has fewer.
                return {}
            first, last = sorted([stored[0].time, stored[-1].time])
            found = self.connection.execute(_FACTS_IN_A_SPAN[table], {"first": first, "last": last})
            return {each.time: each.facts for each in found}

        return format.Beside(*map(facts_in, _SMALLER_TABLES))


def _overlapping(
    query: Select[Any], since: float, until: float, columns: Any = _rows
) -> Select[Any]:
    """The key is a row's start, so the search begins at the last row that starts by `since`."""
    first, end = bounded(since), bounded(until, round_up=True)
    latest_start = select(func.max(columns.time)).where(columns.time <= first).correlate(None)
    return query.where(
        columns.time >= func.coalesce(latest_start.scalar_subquery(), first),
        columns.time < end,
        columns.ends > first,
    )
