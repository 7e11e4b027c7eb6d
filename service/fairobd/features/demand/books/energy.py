"""A span's energy charges, for the decisions and for the baseline.

The tiers go by the site's whole energy in the billing month. A charge with periods pays the part of
each tier that its own hours have of that energy.
"""

from collections import defaultdict
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple, cast

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.demand.books.bill import Line
from fairobd.features.demand.books.tally import lines_in
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import EnergyCharges
from fairobd.features.demand.history import ChargeHistory
from fairobd.features.demand.settings import EnergyCharge
from fairobd.features.demand.tiers import EnergyMonth, Tiers
from fairobd.inputs.tariffs.calendar import Month
from fairobd.inputs.tariffs.periods import edges_of, seconds_within
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import BilledSpan, BillLines, Covered, Tally
from fairobd.ledger.rows import Table


class Tiered(NamedTuple):
    """What one way of running the fleet has in each tier of a charge."""

    energy: Vector  # In MWh.
    tiers: Tiers

    @property
    def amounts(self) -> Vector:
        return self.energy * self.tiers.rates


class EnergyLine(NamedTuple):
    site: str
    tax: float
    number: int  # It counts the site's energy charges, from 1.
    charge: EnergyMonth
    covered: Covered
    demand: Line
    ours: Tiered
    baseline: Tiered

    @property
    def amounts(self) -> tuple[float, float]:
        return float(self.ours.amounts.sum()), float(self.baseline.amounts.sum())

    def by_row(self, table: Table) -> Matrix:
        return self.covered.spread(self.amounts, table)


def energy_lines_in(lines: BillLines) -> Sequence[EnergyLine]:
    return cast(Sequence[EnergyLine], lines.get(EnergyCharges.key, ()))


@dataclass
class _Used:
    covered: Covered = field(default_factory=Covered)
    energy: Vector = field(default_factory=lambda: np.zeros(2))  # Ours, and the baseline's.


class EnergyTally(Tally):
    def __init__(self, span: BilledSpan) -> None:
        self._history, self._meters = ChargeHistory(span.site_edits), span.meters
        self._by_site: dict[tuple[str, Month], _Used] = defaultdict(_Used)
        # By the rules of the demand charge that it goes by, the month, its number and its terms.
        self._by_charge: dict[tuple[Hashable, Month, int, EnergyCharge], _Used] = defaultdict(_Used)

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        if not EnergyCharges.of(rounds.model).is_on:
            return
        energy, settings = compare(rounds, self._meters).billed_energy(), rounds.model.settings
        for charge in (each for each in self._history.at(rounds.start[0]) if each.energy_charges):
            site = settings.site_index[charge.site]
            # As in the tariff feed beside it, a holiday that is listed late corrects nothing.
            holidays = settings.site[site].holidays
            self._add_site(
                charge, holidays, rounds, energy[:, :, site] / (rounds.end - rounds.start)
            )

    def lines(self, earlier: BillLines) -> list[EnergyLine]:
        demands = {(x.ours.charge.rules, x.ours.month): x for x in lines_in(earlier)}
        # If an edit gave the month several lines of demand, the highest counts for all its tiers.
        billed: dict[tuple[str, Month], Vector] = defaultdict(lambda: np.zeros(2))
        for line in (demands[rules, month] for rules, month, *_ in self._by_charge):
            highest = billed[line.site, line.ours.month]
            np.maximum(
                highest, [line.ours.billed_megawatts, line.baseline.billed_megawatts], out=highest
            )
        lines = []
        for (rules, month, number, terms), own in self._by_charge.items():
            demand = demands[rules, month]
            whole = self._by_site[demand.site, month]
            charge = EnergyMonth(terms, month, whole.covered.seconds / month.seconds)
            sides = (
                _tiered(charge.tiers(megawatts), own.energy[side], whole.energy[side])
                for side, megawatts in enumerate(billed[demand.site, month])
            )
            lines.append(
                EnergyLine(
                    demand.site, demand.tax, number, charge, own.covered, demand.ours, *sides
                )
            )
        return sorted(lines, key=lambda line: (line.site, line.charge.month.start))

    def _add_site(
        self, charge: SiteCharge, holidays: Collection[date], table: Table, mwh_per_second: Matrix
    ) -> None:
        def count(used: _Used, edges: Vector) -> None:
            used.covered.add(edges[0], edges[-1])
            used.energy += mwh_per_second @ seconds_within(edges, table.start, table.end)

        for month in charge.calendar.months_within(table.start[0], table.end[-1]):
            span = max(table.start[0], month.start), min(table.end[-1], month.end)
            count(self._by_site[charge.site, month], vector(span))
            for number, terms in enumerate(charge.energy_charges, 1):
                edges = edges_of(terms.periods, charge.calendar.zone, holidays, *span)
                if len(edges):
                    count(self._by_charge[charge.rules, month, number, terms], edges)


def _tiered(tiers: Tiers, own_energy: float, whole_energy: float) -> Tiered:
    share = own_energy / whole_energy if whole_energy > 0 else 0.0
    return Tiered(share * tiers.split(whole_energy), tiers)
