"""A span's demand charges, for the decisions and for the baseline."""

from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.features.demand.books.bill import Curve, DemandBill, Line
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.history import ChargeHistory
from fairobd.ledger.bookkeeping import BilledSpan, BillLines, Tally
from fairobd.ledger.evidence.meters import draws, unflattened
from fairobd.ledger.rows import Table

_Each = TypeVar("_Each")


class DemandLine(NamedTuple):
    ours: Line
    baseline: Line
    is_metered: bool  # Whether a meter read the peak of `ours`.
    # How much the real fleet's charge would rise if power followed load within long readings.
    hidden_amount: float

    @property
    def site(self) -> str:
        return self.ours.charge.site

    @property
    def amounts(self) -> tuple[float, float]:
        return self.ours.amount, self.baseline.amount

    @property
    def tax(self) -> float:
        return self.ours.charge.tax

    def by_row(self, table: Table) -> Matrix:
        return self.ours.covered.spread(self.amounts, table)


def lines_in(lines: BillLines) -> Sequence[DemandLine]:
    return cast(Sequence[DemandLine], lines[DemandCharges.key])


def curve_of(table: Table, power: Matrix) -> Curve:
    return Curve(np.append(table.start, table.end[-1]), power, table.model.settings.site_index)


class _Billed(NamedTuple, Generic[_Each]):
    """A value for each power curve that is billed. The last two only serve to check the others."""

    ours: _Each
    baseline: _Each
    metered: _Each  # Like `ours`, but with no power where there is no meter.
    unflattened: _Each


class DemandTally(Tally):
    def __init__(self, span: BilledSpan) -> None:
        self._history, self._meters = ChargeHistory(span.site_edits), span.meters
        self._in_span = [DemandCharges.of(model) for model in span.models]
        self._bills = _Billed(*(DemandBill(self._history) for _ in _Billed._fields))
        self._is_shadow = False

    def needs_rows_since(self, span_start: float) -> float:
        """The time from which rows are needed to compute the ratchets."""
        ratchets = (c for charges in self._in_span for c in charges.each if c.terms.ratchet)
        starts = (each.looks_back_to(each.calendar.month_at(span_start)) for each in ratchets)
        return min(starts, default=span_start)

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        if not any(charges.is_on for charges in self._in_span):
            return
        table, self._is_shadow = rounds.in_parts(), rounds.is_shadow
        in_force = self._history.at(rounds.start[0])
        for bill, power in zip(self._bills, self._powers(table, rounds), strict=True):
            bill.add(curve_of(table, power), in_force, is_in_span)

    def lines(self, earlier: BillLines) -> list[DemandLine]:
        lines = []
        for alike in zip(*(bill.lines() for bill in self._bills), strict=True):
            each = _Billed(*alike)
            is_metered = each.ours.peak.time is not None and each.ours.peak == each.metered.peak
            fleet = each.baseline if self._is_shadow else each.ours
            hidden = max(0.0, each.unflattened.amount - fleet.amount)
            lines.append(DemandLine(each.ours, each.baseline, is_metered, hidden))
        return sorted(lines, key=lambda line: (line.site, line.ours.covered.spans[0].start))

    def _powers(self, table: Table, rounds: Table) -> _Billed[Matrix]:
        ours, baseline = draws(table, self._meters)
        is_metered = (table.facts.meter_share > 0.5) & (not table.is_shadow)
        metered = np.where(is_metered, ours.power, 0)
        return _Billed(ours.power, baseline.power, metered, unflattened(table, rounds))
