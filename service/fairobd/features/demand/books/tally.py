"""A span's demand charges, for the decisions and for the baseline."""

from collections.abc import Iterable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.features.demand.books.bill import DemandBill, Line
from fairobd.ledger.evidence.meters import Meters, draws
from fairobd.ledger.pricing import curve_of, real
from fairobd.ledger.rows import Table
from fairobd.models.model import Model

_Each = TypeVar("_Each")


class DemandLine(NamedTuple):
    ours: Line
    baseline: Line
    is_metered: bool  # Whether a meter read the peak of `ours`.
    # How much the real fleet's charge would rise if power followed load within long readings.
    hidden_amount: float


class _Billed(NamedTuple, Generic[_Each]):
    """A value for each power curve that is billed. The last two only serve to check the others."""

    ours: _Each
    baseline: _Each
    metered: _Each  # Like `ours`, but with no power where there is no meter.
    unflattened: _Each


class DemandAccount:
    """Bills a span's demand charges. Call `add` with the tables in the order of time."""

    def __init__(
        self, models: Iterable[Model], latest: Model, meters: Meters, first_round: float
    ) -> None:
        """`models` are the span's models, and `latest` is the model of the ledger's last row."""
        # A charge that is added within a month is looked for in the month's earlier rows too.
        self._charges = {charge.key: charge for model in models for charge in model.charges.each}
        self._latest, self._meters = {charge.key: charge for charge in latest.charges.each}, meters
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
        in_force = rounds.model.charges.each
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
    own = rounds.selected(np.searchsorted(rounds.start, table.start, "right") - 1).facts
    above_the_rounds_mean = model.power_per_unit * (facts.load - own.load)
    over_parts = np.where(facts.meter_spread_since > 0, above_the_rounds_mean, 0)
    is_over_rounds = (own.meter_spread_since > 0) | (
        (own.load_spread_since > 0) & (own.meter_share == 0)
    )
    expected = model.power(facts.baseline if table.is_shadow else facts.decided)
    return np.where(is_over_rounds, expected, real(table).power + over_parts)


def by_row(lines: Iterable[Line], table: Table) -> Matrix:
    """Each row's share of the charges, by site."""
    amounts, model = np.zeros_like(table.facts.load), table.model
    in_force = {(charge.key, charge.terms) for charge in model.charges.each}
    for line in (each for each in lines if (each.charge.key, each.charge.terms) in in_force):
        seconds = np.minimum(table.end, line.month.end) - np.maximum(table.start, line.month.start)
        site = model.settings.site_index[line.charge.site]
        amounts[:, site] += line.amount * seconds.clip(0) / line.seconds
    return amounts
