"""The ledger as the leading daemon keeps it, within the transactions of the store's writer."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sqlalchemy import Connection

from fairobd.config.settings import Settings
from fairobd.control.late_facts import LedgerNews
from fairobd.ledger.ledger import Arrival, Event, Ledger
from fairobd.round.decision import Decision
from fairobd.store.database import Database
from fairobd.store.ledger import building, format
from fairobd.store.ledger.books import StoredBooks
from fairobd.store.reader import StoreReader

_MANY_READINGS = 10_000


class LedgerWriter:
    """Holds part of the ledger in memory, so it must be recreated after a failed transaction."""

    def __init__(
        self, database: Database, settings: Settings, keep_lease: Callable[[], None]
    ) -> None:
        # A reader of its own, since the models of the daemon's decisions belong to another thread.
        self._reader = reader = StoreReader(database)
        model = reader.models.for_settings(settings)
        with reader.transaction() as connection:
            self._books = StoredBooks(connection, reader.models, database)
            self._books.during_a_long_read = keep_lease
            self._ledger = Ledger(self._books, model, database.is_shadow, self._books.agenda(model))
            self._ledger.catch_up()
        self._stored_agenda = ""
        self._is_building = self._lacks_decisions()
        self._memory = reader.memory()[0] if self._is_building else None

    @property
    def is_building(self) -> bool:
        """Whether the ledger is still being built from the decisions of an earlier version."""
        return self._is_building

    def news(self) -> LedgerNews:
        return self._ledger.news()

    def enter(self, connection: Connection, events: Sequence[Event], holds_a_round: bool) -> None:
        self._books.connection = connection
        self._ledger.enter([self._with_own_model(each) for each in events])
        # Else the next commit settles, and follows at once.
        if holds_a_round or not _must_end_soon(events):
            self._ledger.settle()
        self._store_agenda()

    def build_further(self, connection: Connection) -> None:
        assert self._memory
        ledger, memory, self._books.connection = self._ledger, self._memory, connection
        after = ledger.last.sequence if ledger.last else 0
        if page := next(self._reader.pages_with_corrections(after), None):
            building.add_decisions(ledger, page, memory.history)
            if not self._lacks_decisions():
                metered_until = self._books.measured_until()
                building.finish(ledger, memory.history, memory.readings, metered_until)
        else:
            ledger.settle()
            self._is_building = bool(ledger.agenda.stale)
        self._store_agenda()

    def prune(self, readings_before: float, rows_before: float | None) -> None:
        """Call this after `enter`, in the same transaction. Rows that are still needed are kept."""
        if not self._ledger.agenda.stale:
            self._books.forget_readings_before(readings_before)
        if rows_before is not None:
            self._books.forget_rows_before(self._ledger.needs_rows_since(rows_before))

    def _lacks_decisions(self) -> bool:
        last = self._ledger.last
        return self._reader.last_sequence() > (last.sequence if last else 0)

    def _with_own_model(self, event: Event) -> Event:
        if not isinstance(event, Decision):
            return event
        return replace(event, model=self._reader.models.for_settings(event.settings))

    def _store_agenda(self) -> None:
        ledger = self._ledger
        text = format.write_agenda(ledger.agenda, ledger.model, self._reader.models.digest)
        if text != self._stored_agenda:
            self._books.put_agenda(text)
            self._stored_agenda = text


def _must_end_soon(events: Sequence[Event]) -> bool:
    """Whether the commit holds a revision, such as a drain, or is long enough to delay one."""
    readings = sum(len(each.readings) for each in events if isinstance(each, Arrival))
    has_revision = any(isinstance(each, Decision) and each.revision for each in events)
    return has_revision or readings >= _MANY_READINGS
