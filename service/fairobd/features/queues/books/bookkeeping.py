"""The queues' part in the ledger."""

from functools import partial
from typing import Any

from fairobd.errors import Refused, did_you_mean, excerpt
from fairobd.features.queues.settings import QueueSettings
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import BilledSpan, Bookkeeping, Tally, Watch
from fairobd.ledger.books import Books
from fairobd.ledger.rows import Row


class QueueBookkeeping(QueueSettings, Bookkeeping):
    is_reported = steers_by_the_ledger = True
    topic = "jobs"

    def read_message(self, name: str, payload: bytes, latest: float) -> Any:
        if name not in self.queues:
            raise Refused(
                f"no [[queue]] is named {excerpt(name)}.{did_you_mean(name, self.queues)}"
            )
        from fairobd.features.queues.books.message import parse

        return parse(name, payload, latest, self.queues[name].resource)

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> Watch | None:
        if not (self.is_on or self.key in agenda.progress):
            return None
        from fairobd.features.queues.books.watch import JobWatch

        return JobWatch(books, agenda, self.model, last)

    def tally(self, span: BilledSpan) -> Tally | None:
        books = span.hindsight.books
        if not (books and span.has(self)):
            return None
        from fairobd.features.queues.books.allowance import AllowanceTally
        from fairobd.features.queues.books.lines import stored_sums

        progress = books.agenda.progress.get(self.key)
        return AllowanceTally(partial(stored_sums, books), span.meters, progress)

    def write_progress(self, progress: Any) -> Any:
        return progress.as_json() if progress.queues else None

    def read_progress(self, stored: Any) -> Any:
        from fairobd.features.queues.books.progress import Progress

        return Progress.from_json(stored)
