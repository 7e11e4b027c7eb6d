"""A span's demand charges, for the decisions and for the baseline."""

from collections.abc import Iterable, Sequence
from typing import Generic, NamedTuple, TypeVar, cast

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.demand.books.bill import Curve, DemandBill, Line
from fairobd.features.demand.fleet import DemandCharges
from fairobd.ledger.bookkeeping import BillLines, Tally
from fairobd.ledger.evidence.meters import Meters, draws
from fairobd.ledger.pricing import real
from fairobd.ledger.rows import Table
from fairobd.models.model import Model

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

    def shares(self, table: Table) -> Vector:
        charge, month = self.ours.charge, self.ours.month
        in_force = DemandCharges.of(table.model).terms_by_key.get(charge.key) == charge.terms
        seconds = np.minimum(table.end, month.end) - np.maximum(table.start, month.start)
        return vector(seconds.clip(0) / self.ours.seconds) if in_force else np.zeros(len(seconds))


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
    def __init__(
        self, models: Iterable[Model], latest: Model, meters: Meters, first_round: float
    ) -> None:
        """`models` are the span's models, and `latest` is the model of the ledger's last row."""
        # A charge that is added within a month is looked for in the month's earlier rows too.
        self._charges = {
            charge.key: charge for model in models for charge in DemandCharges.of(model).each
        }
        self._latest, self._meters = (
            {charge.key: charge for charge in DemandCharges.of(latest).each},
            meters,
        )
        self._bills = _Billed(*(DemandBill(first_round) for _ in _Billed._fields))
        self._is_shadow = False

    def needs_rows_since(self, span_start: float) -> float:
        """The time from which rows are needed to compute the ratchets."""
        ratchets = (charge for charge in self._charges.values() if charge.terms.ratchet)
        return min((each.needs_power_since(span_start) for each in ratchets), default=span_start)

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        if not self._charges:
            return
        table = rounds.in_parts()
        in_force = DemandCharges.of(rounds.model).each
        self._is_shadow = rounds.is_shadow
        versions = self._charges | {
            each.key: each for each in in_force if each.key in self._charges
        }
        charges = [
            each.with_holidays_of(self._latest.get(key, each)) for key, each in versions.items()
        ]
        for bill, power in zip(self._bills, self._powers(table, rounds), strict=True):
            bill.add_peaks(curve_of(table, power), charges, is_in_span)
            if is_in_span:
                bill.add_time(table.start[0], table.end[-1], in_force)

    def lines(self) -> list[DemandLine]:
        lines = []
        for alike in zip(*(bill.lines() for bill in self._bills), strict=True):
            each = _Billed(*alike)
            is_metered = each.ours.peak.time is not None and each.ours.peak == each.metered.peak
            fleet = each.baseline if self._is_shadow else each.ours
            hidden = max(0.0, each.unflattened.amount - fleet.amount)
            lines.append(DemandLine(each.ours, each.baseline, is_metered, hidden))
        return sorted(lines, key=lambda line: (line.ours.charge.site, line.ours.month.start))

    def _powers(self, table: Table, rounds: Table) -> _Billed[Matrix]:
        ours, baseline = draws(table, self._meters)
        is_metered = (table.facts.meter_share > 0.5) & (not table.is_shadow)
        metered = np.where(is_metered, ours.power, 0)
        return _Billed(ours.power, baseline.power, metered, _unflattened(table, rounds))


def _unflattened(table: Table, rounds: Table) -> Matrix:
    """The real fleet's power, with its likely variation within long readings restored."""
    model, facts = table.model, table.facts
    whole = rounds.selected(np.searchsorted(rounds.start, table.start, "right") - 1)
    own = whole.facts
    above_the_rounds_mean = (
        model.power_per_unit * (facts.load - own.load) + table.fleet_extra - whole.fleet_extra
    )
    over_parts = np.where(facts.meter_spread_since > 0, above_the_rounds_mean, 0)
    is_over_rounds = (own.meter_spread_since > 0) | (
        (own.load_spread_since > 0) & (own.meter_share == 0)
    )
    expected = model.power(facts.baseline if table.is_shadow else facts.decided, table.fleet_extra)
    return np.where(is_over_rounds, expected, real(table).power + over_parts)
