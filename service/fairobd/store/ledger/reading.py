"""Reads accounts from a store's ledger, whether or not a daemon is running."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from fairobd.features.promise.books.lines import DebtLine, cut_up
from fairobd.features.promise.books.record import PromiseRecord
from fairobd.features.promise.show.present import PresentDebts
from fairobd.ledger.account.account import Account, BeyondTheSpan, account_of
from fairobd.ledger.account.recent import Recent, recent_seconds
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.books import MemoryBooks
from fairobd.ledger.ledger import Ledger
from fairobd.ledger.rows import Row, Table, by_model, table_of
from fairobd.round.decision import Record
from fairobd.store import schema
from fairobd.store.ledger import building
from fairobd.store.ledger.books import StoredBooks
from fairobd.store.reader import StoreReader
from fairobd.times import Span, round_start
from fairobd.views.verdict import Review

_SITE_ROUNDS_IN_A_PAGE = 50_000


class LedgerReader:
    def __init__(self, reader: StoreReader, since: float = -math.inf) -> None:
        """If the ledger has to be built in memory, rounds before `since` are skipped."""
        self._reader = reader
        self._in_memory: MemoryBooks | None = None
        self._last: Row | None = None
        self._agenda = Agenda()
        last_sequence = reader.last_sequence()
        if schema.ledger.name in reader.database.tables:
            with self._books() as books:
                self._last, self._agenda = books.last_row(), books.agenda()
        if last_sequence > (self._last.sequence if self._last else 0):
            self._build_in_memory(since)

    def account(self, since: float, until: float) -> Account | None:
        if self._last is None:
            return None
        lead = self._last.model.settings.inputs.lead
        running_since = round_start(self._last.start - lead, self._last.round_length)
        stale = (span for spans in self._agenda.stale.values() for span in spans)
        is_settled = not any(span.start < until and span.end > since for span in stale)
        debts_stale_since = self._agenda.promise.stale_since
        is_settled = is_settled and (debts_stale_since is None or debts_stale_since >= until)
        until = min(until, self._last.end)  # Fixed now, since the daemon may add rounds meanwhile.
        next_row = next(self.tables(until, until + self._last.round_length), None)
        first_round = self._agenda.first_round
        beyond = BeyondTheSpan(
            running_since, is_settled, next_row, first_round, self._last.model, self.tables
        )
        return account_of(lambda: self.tables(since, until), beyond)

    def review(self) -> Review:
        if self._last is None:
            return Review(None, Recent.of([]), None)
        last = self._last
        recent = self.tables(last.start - recent_seconds(last.round_length), math.inf)
        account = self.account(last.account_start, math.inf)
        return Review(account, Recent.of(list(recent)), self._present_debts(last))

    def promise_record(self, span: Span) -> PromiseRecord:
        return PromiseRecord.of(self.debt_lines(span), span)

    def debt_lines(self, span: Span) -> Iterator[DebtLine]:
        """The debt lines in this span, in order. Downtime is split, to show how the debts moved."""
        for line in self._stored_debt_lines(span):
            pieces = self._pieces_of(line, span)
            yield from (each for each in pieces if each.end > span.start and each.start < span.end)

    def tables(self, since: float, until: float) -> Iterator[Table]:
        """The rounds that start in this span, in order."""
        for whole in self._tables_reaching_into(since, until):
            table = whole.between(since, until)
            if len(table.start):
                yield table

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

    def _stored_debt_lines(self, span: Span) -> Iterator[DebtLine]:
        since = span.start
        while since < span.end and schema.ledger_debts.name in self._reader.database.tables:
            with self._books() as books:
                lines = books.debt_lines(since, span.end, self._rows_in_a_page)
            if not lines:
                return
            yield from lines
            since = lines[-1].end

    def _pieces_of(self, line: DebtLine, span: Span) -> list[DebtLine]:
        if line.end - line.start <= line.model.settings.round:
            return [line]
        with self._books() as books:
            rows = books.rows(line.start, line.end)
            before = books.debt_lines(line.start - 1, line.start)
        if not (rows and before):  # Retention has deleted them.
            return [line]
        return cut_up(line, rows[0], before[0], self._agenda.promise.calibration, span)

    def _present_debts(self, last: Row) -> PresentDebts | None:
        if not last.model.settings.has_promise:
            return None
        with self._books() as books:
            line = books.last_debt_line()
        return line and PresentDebts(line, self._agenda.promise.alarms)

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
            yield StoredBooks(connection, reader.models, reader.database.is_shadow)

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
        self._in_memory, self._last, self._agenda = books, ledger.last, ledger.agenda


def review_of(reader: StoreReader, last: Record | None) -> Review:
    """`last` is the store's last decision."""
    since = -math.inf
    if last:
        recent = last.decision.time - recent_seconds(last.decision.settings.round)
        since = min(recent, last.decision.after.episode.start)
    return LedgerReader(reader, since).review()
