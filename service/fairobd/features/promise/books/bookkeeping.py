"""The promise's part in the ledger."""

from typing import Any

from fairobd.features.promise import codec
from fairobd.features.promise.books.lines import BREACHES
from fairobd.features.promise.books.progress import Progress
from fairobd.features.promise.books.watch import DebtWatch
from fairobd.features.promise.settings import PromiseSettings
from fairobd.features.promise.steer.state import state_in
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import Bookkeeping
from fairobd.ledger.books import Books
from fairobd.ledger.rows import Row
from fairobd.round.decision import Decision


class PromiseBookkeeping(PromiseSettings, Bookkeeping):
    steers_by_the_baseline = True

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> DebtWatch:
        return DebtWatch(books, agenda, last)

    def notes_on(self, decision: Decision) -> dict[str, Any]:
        state = state_in(decision.after)
        return {BREACHES: state.breaches} if state and state.breaches else {}

    def is_settled(self, progress: Progress, until: float) -> bool:
        return progress.stale_since is None or progress.stale_since >= until

    def write_progress(self, progress: Progress) -> dict[str, Any] | None:
        return None if progress == Progress() else codec.write_progress(progress)

    def read_progress(self, stored: dict[str, Any]) -> Progress:
        return codec.read_progress(stored)
