"""Bills each block at its own price, and credits what it replaces or is sold for.

The rest of the bill has all of a site's energy at the site's price, whatever its contracts.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np

from fairobd.config.settings import Site
from fairobd.core.arrays import Matrix, Vector
from fairobd.features.contracts.settings import Contract, ContractSettings, contracts_at
from fairobd.features.contracts.steer import market_prices
from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import BilledSpan, BillLines, Bookkeeping, Covered, Tally
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.times import HOUR


class Terms(NamedTuple):
    """If any of these changes, the contract gets another line."""

    site: str
    number: int  # It counts the site's contracts, from 1.
    contract: Contract
    tax: float


class Sums(NamedTuple):
    """Each is by side (ours, the baseline's), and in a table also by row."""

    delivered: Matrix  # In MWh.
    credited: Matrix  # The MWh that were used or sold.
    credit: Matrix  # What those are worth at the site's price.

    def amounts(self, contract: Contract) -> Matrix:
        return np.asarray(contract.price * self.delivered - self.credit)


class ContractLine(NamedTuple):
    terms: Terms
    sums: Sums
    meters: Meters
    calendar: Calendar
    covered: Covered

    @property
    def site(self) -> str:
        return self.terms.site

    @property
    def tax(self) -> float:
        return self.terms.tax

    @property
    def amounts(self) -> tuple[float, float]:
        ours, baseline = self.sums.amounts(self.terms.contract).tolist()
        return ours, baseline

    def by_row(self, table: Table) -> Matrix:
        sums = dict(_sums_by_row(table, self.meters, [self.site])).get(self.terms)
        return sums.amounts(self.terms.contract) if sums else np.zeros((2, len(table.start)))


def lines_in(lines: BillLines) -> Sequence[ContractLine]:
    return cast(Sequence[ContractLine], lines.get(ContractSettings.key, ()))


class ContractBookkeeping(ContractSettings, Bookkeeping):
    def tally(self, span: BilledSpan) -> Tally | None:
        return _ContractTally(span.meters) if span.has(self) else None


class _ContractTally(Tally):
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._sums: dict[Terms, Matrix] = defaultdict(lambda: np.zeros((len(Sums._fields), 2)))
        self._covered: dict[Terms, Covered] = defaultdict(Covered)
        self._calendars: dict[str, Calendar] = {}

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        if ContractSettings.of(rounds.model).is_on:
            settings = rounds.model.settings
            self._calendars |= {site.name: Calendar.of(site) for site in settings.site}
            for terms, sums in _sums_by_row(rounds, self._meters, settings.sites):
                self._sums[terms] += np.sum(sums, axis=-1)
                self._covered[terms].add(rounds.start[0], rounds.end[-1])

    def lines(self, earlier: BillLines) -> list[ContractLine]:
        return [
            ContractLine(x, Sums(*sums), self._meters, self._calendars[x.site], self._covered[x])
            for x, sums in self._sums.items()
        ]


def _sums_by_row(
    table: Table, meters: Meters, sites: Sequence[str]
) -> Iterator[tuple[Terms, Sums]]:
    settings = table.model.settings
    power = compare(table, meters).billed_energy() / table.hours[:, None]
    prices = market_prices(table.model, table.values, table.start, table.end)
    for index in (settings.site_index[name] for name in sites):
        yield from _of_site(table, settings.site[index], power[:, :, index], prices[:, index])


def _of_site(
    table: Table, site: Site, power: Matrix, prices: Vector
) -> Iterator[tuple[Terms, Sums]]:
    """The rows are cut wherever a block begins or ends. Blocks are used in their order."""
    contracts = contracts_at(site)
    delivered = [each.delivered(site, table.start[0], table.end[-1]) for each in contracts]
    edges = np.unique(np.concatenate([table.start, table.end[-1:], *delivered]))
    rows = np.searchsorted(table.start, edges[:-1], "right") - 1
    hours, firsts = np.diff(edges) / HOUR, np.searchsorted(edges, table.start)
    uncovered = np.maximum(power[:, rows], 0)
    for number, (contract, stretches) in enumerate(zip(contracts, delivered, strict=True), 1):
        if not len(stretches):
            continue
        is_delivered = np.searchsorted(stretches, edges[:-1], "right") % 2 == 1
        block = credited = np.where(is_delivered, contract.mw, np.zeros_like(uncovered))
        if not contract.resale:
            credited = np.minimum(block, uncovered)
            uncovered = uncovered - credited
        by_piece = block * hours, credited * hours, credited * hours * prices[rows]
        sums = Sums(*(np.add.reduceat(each, firsts, axis=1) for each in by_piece))
        yield Terms(site.name, number, contract, site.tax), sums
