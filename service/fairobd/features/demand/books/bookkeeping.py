"""The demand charges' and the energy charges' part in the ledger."""

from fairobd.features.demand.books.energy import EnergyTally
from fairobd.features.demand.books.tally import DemandTally
from fairobd.features.demand.books.watch import PeakWatch
from fairobd.features.demand.fleet import DemandCharges, EnergyCharges
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import BilledSpan, Bookkeeping
from fairobd.ledger.books import Books
from fairobd.ledger.rows import Row


class DemandBookkeeping(DemandCharges, Bookkeeping):
    steers_by_the_ledger = True

    def watch(self, books: Books, agenda: Agenda, last: Row | None) -> PeakWatch | None:
        return PeakWatch(books, agenda, self.model, last) if self.is_on else None

    def tally(self, span: BilledSpan) -> DemandTally:
        return DemandTally(span)

    def looks_back_to(self, moment: float) -> float:
        return self.needs_power_since(moment)


class EnergyBookkeeping(EnergyCharges, Bookkeeping):
    def tally(self, span: BilledSpan) -> EnergyTally | None:
        return EnergyTally(span) if span.has(self) else None
