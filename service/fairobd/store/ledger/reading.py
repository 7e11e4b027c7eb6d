"""Reads accounts from a store's ledger, whether or not a daemon is running."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

from fairobd.inputs.curves import Curve
from fairobd.inputs.overrides import OrderLog
from fairobd.ledger.account.account import Account, BeyondTheSpan, account_of
from fairobd.ledger.account.recent import Recent, recent_seconds
from fairobd.ledger.agenda import Agenda, SiteEdit
from fairobd.ledger.bookkeeping import Bookkeeping, Hindsight
from fairobd.ledger.books import Journal, Line, MemoryBooks, Readings
from fairobd.ledger.ledger import Ledger
from fairobd.ledger.rows import Row, Table, by_model, table_of
from fairobd.models.model import Model
from fairobd.round.decision import Record
from fairobd.store import schema
from fairobd.store.ledger import building
from fairobd.store.ledger.books import StoredBooks
from fairobd.store.reader import StoreReader
from fairobd.times import Span, round_start
from fairobd.views.feature_view import View
from fairobd.views.verdict import Review

_SITE_ROUNDS_IN_A_PAGE = 50_000


class LedgerReader:
    def __init__(
        self, reader: StoreReader, since: float = -math.inf, configured: Model | None = None
    ) -> None:
        """If the ledger has to be built in memory, rounds before `since` are skipped.

        `configured` has the settings of the file, which may know more than any decision did.
        """
        self._reader, self._configured = reader, configured
        self._in_memory: MemoryBooks | None = None
        self._last: Row | None = None
        self.agenda = Agenda()
        last_sequence = reader.last_sequence()
        if schema.ledger.name in reader.database.tables:
            with self._books() as books:
                if last := books.last_row():
                    self._last, self.agenda = last, books.agenda(last.model)
        if last_sequence > (self._last.sequence if self._last else 0):
            self._build_in_memory(since)

    def account(self, since: float, until: float, site: str | None = None) -> Account | None:
        """The account of the rounds that start in this span, or of a site in exactly this span."""
        if self._last is None:
            return None
        lead = self._last.model.settings.inputs.lead
        running_since = round_start(self._last.start - lead, self._last.round_length)
        stale = (span for spans in self.agenda.stale.values() for span in spans)
        is_settled = not any(span.start < until and span.end > since for span in stale)
        for feature in self._last.model.all_that_are(Bookkeeping):
            if feature.key in self.agenda.progress:
                is_settled &= feature.is_settled(self.agenda.progress[feature.key], until)
        until = min(until, self._last.end)  # Fixed now, since the daemon may add rounds meanwhile.
        tables = partial(self.tables, site=site)
        next_row = next(tables(until, until + self._last.round_length), None)
        pending = [SiteEdit(self._last.end, self._configured)] if self._configured else []
        hindsight, edits = (
            Hindsight(self._last.end, self._curve, pending, self),
            self.agenda.site_edits,
        )
        beyond = BeyondTheSpan(running_since, is_settled, next_row, edits, tables, hindsight)
        return account_of(lambda: tables(since, until), beyond, site)

    def review(self) -> Review:
        if self._last is None:
            return Review(None, Recent.of([]), {})
        last = self._last
        recent = self.tables(last.start - recent_seconds(last.round_length), math.inf)
        account = self.account(last.account_start, math.inf)
        views = last.model.active(View)
        return Review(account, Recent.of(list(recent)), {v.key: v.present(self) for v in views})

    @property
    def end(self) -> float:
        return self._last.end if self._last else 0

    def rows(self, since: float, until: float) -> list[Row]:
        if self._in_memory:
            return self._in_memory.rows(since, until)
        with self._books() as books:
            return books.rows(since, until)

    def rows_under_overrides(self, since: float, until: float) -> Iterator[Row]:
        if self._in_memory:
            yield from (row for row in self._in_memory.rows(since, until) if row.override_share)
            return
        while since < until:
            with self._books() as books:
                rows = books.rows_under_overrides(since, until, self._rows_in_a_page)
            if not rows:
                return
            yield from rows
            since = rows[-1].end

    def order_logs(self) -> Mapping[str, OrderLog]:
        return self._reader.order_logs()

    def readings(self, series: Sequence[str], since: float, until: float) -> Readings:
        if self._in_memory:
            return self._in_memory.readings(series, since, until)
        with self._books() as books:
            return books.readings(series, since, until)

    def lines(self, journal: Journal[Line], since: float, until: float) -> Iterator[Line]:
        """The lines that reach into this span, in order."""
        while since < until:
            with self._books() as books:
                lines = books.lines(journal, since, until, self._rows_in_a_page)
            if not lines:
                return
            yield from lines
            since = lines[-1].end

    def last_line(self, journal: Journal[Line]) -> Line | None:
        with self._books() as books:
            return books.last_line(journal)

    def tables(self, since: float, until: float, site: str | None = None) -> Iterator[Table]:
        """The rounds that start in this span, in order.

        With `site`, the time of the span in which the fleet had that site. Its billing months may
        start within a round.
        """
        for whole in self._tables_reaching_into(since, until):
            if site in whole.model.settings.site_index:
                yield from whole.cut_to(since, until)
            elif site is None and len((table := whole.between(since, until)).start):
                yield table

    def _curve(self, series: str, span: Span) -> Curve:
        return Curve(self._reader.curves(*span, series).get(series))

    def _tables_reaching_into(self, since: float, until: float) -> Iterator[Table]:
        if self._in_memory:
            yield from map(table_of, by_model(self._in_memory.rows(since, until)))
            return
        while since < until:
            with self._books() as books:
                tables = books.tables(since, until, self._rows_in_a_page)
            if not tables:
                return
            yield from tables
            since = tables[-1].end[-1]

    @property
    def _rows_in_a_page(self) -> int:
        sites = len(self._last.model.energy) if self._last else 1
        return max(50, _SITE_ROUNDS_IN_A_PAGE // sites)

    @contextmanager
    def _books(self) -> Iterator[StoredBooks]:
        """The books in a short transaction.

        A long one would keep SQLite's log from being trimmed.
        """
        reader = self._reader
        with reader.transaction() as connection:
            yield StoredBooks(connection, reader.models, reader.database)

    def _build_in_memory(self, since: float) -> None:
        """Build the ledger of an older store in memory, since a reader must not write to it."""
        reader, books = self._reader, MemoryBooks()
        last = reader.record_at(None)
        assert last
        first = reader.record_at(since - 1) if math.isfinite(since) else None
        first_of_its_round = first.decision.sequence - first.decision.revision if first else 1
        ledger = Ledger(books, last.decision.model, reader.database.is_shadow)
        memory, _ = reader.memory()
        for page in reader.pages_with_corrections(after=first_of_its_round - 1):
            building.add_decisions(ledger, page, memory.history)
        meters = reader.meter_readings(since)
        books.put_readings(meters)
        metered_until = max((entry.end for entry in meters.values()), default=0)
        building.finish(ledger, memory.history, memory.readings, metered_until)
        while ledger.agenda.stale:
            ledger.settle()
        self._in_memory, self._last, self.agenda = books, ledger.last, ledger.agenda


def review_of(reader: StoreReader, last: Record | None) -> Review:
    """`last` is the store's last decision."""
    since = -math.inf
    if last:
        recent = last.decision.time - recent_seconds(last.decision.settings.round)
        since = min(recent, last.decision.after.episode.start)
    return LedgerReader(reader, since).review()
