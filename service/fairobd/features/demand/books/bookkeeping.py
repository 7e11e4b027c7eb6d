"""The demand charges' part in the ledger."""

from fairobd.features.demand.books.tally import DemandTally
from fairobd.features.demand.books.watch import PeakWatch
from fairobd.features.demand.fleet import DemandCharges
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import BilledSpan, Bookkeeping
from fairobd.ledger.books import Books
from fairobd.ledger.rows import Row
from fairobd.times import Span


class DemandBookkeeping(DemandCharges, Bookkeeping):
    steers_by_the_ledger = True

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> PeakWatch | None:
        first = agenda.first_round
        span = Span(first, last.end) if last and first is not None else None
        return PeakWatch(books, self.model, span) if self.is_on else None

    def tally(self, span: BilledSpan) -> DemandTally:
        return DemandTally(span.models, self.model, span.meters, span.first_round)

    def looks_back_to(self, moment: float) -> float:
        return self.needs_power_since(moment)
