"""Tax: a share of a site's whole bill.

Every line of the bill carries the tax of its own time. Other features steer by `Model.with_tax`, so
this one adds only the tax on the site's price.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.signals import PRICE, Values
from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import BilledSpan, BillLine, BillLines, Bookkeeping, Covered, Tally
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.models.prices import Prices, Pricing
from fairobd.views.feature_view import View
from fairobd.views.figures import Listing, cents, in_whole_cents
from fairobd.views.invoice import InvoiceLine, with_days


class TaxLine(NamedTuple):
    site: str
    rate: float
    energy_bill: Vector  # Ours, and the baseline's.
    taxed: Sequence[BillLine]
    meters: Meters
    calendar: Calendar
    covered: Covered
    tax: float = 0.0

    @property
    def before_tax(self) -> Vector:
        return sum((np.array(line.amounts) for line in self.taxed), self.energy_bill)

    @property
    def amounts(self) -> tuple[float, float]:
        ours, baseline = (self.rate * self.before_tax).tolist()
        return ours, baseline

    def by_row(self, table: Table) -> Matrix:
        index = table.model.settings.site_index[self.site]
        if table.model.settings.site[index].tax != self.rate:
            return np.zeros((2, len(table.start)))
        energy_bill = _energy_bills(table, self.meters)[:, :, index]
        return self.rate * sum((line.by_row(table) for line in self.taxed), energy_bill)


def _energy_bills(table: Table, meters: Meters) -> Matrix:
    """By side (ours, the baseline's), row and site."""
    compared = compare(table, meters)
    return np.array([compared.ours.bill, compared.baseline.bill])


class _TaxTally(Tally):
    def __init__(self, meters: Meters) -> None:
        self._meters = meters
        self._energy_bills: dict[tuple[str, float], Vector] = defaultdict(lambda: np.zeros(2))
        self._covered: dict[tuple[str, float], Covered] = defaultdict(Covered)
        self._calendars: dict[str, Calendar] = {}

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        if Tax.of(rounds.model).is_on:
            bills = _energy_bills(rounds, self._meters).sum(axis=1).T
            for site, bill in zip(rounds.model.settings.site, bills, strict=True):
                if site.tax:
                    self._energy_bills[site.name, site.tax] += bill
                    self._covered[site.name, site.tax].add(rounds.start[0], rounds.end[-1])
                    self._calendars[site.name] = Calendar.of(site)

    def lines(self, earlier: BillLines) -> list[TaxLine]:
        taxed = defaultdict(list)
        for line in (line for listed in earlier.values() for line in listed):
            taxed[line.site, line.tax].append(line)
        return [
            TaxLine(*at, bills, taxed[at], self._meters, self._calendars[at[0]], self._covered[at])
            for at, bills in self._energy_bills.items()
        ]


class Tax(Pricing, Bookkeeping, View):
    key, name = "tax", "taxes"
    is_a_tax = True

    @property
    def is_on(self) -> bool:
        return any(site.tax for site in self.settings.site)

    def prices(self, values: Values, starts: Vector, inputs: Mapping[str, Any]) -> Prices:
        return Prices((self.model.with_tax - 1) * values.of(PRICE))

    def tally(self, span: BilledSpan) -> Tally | None:
        return _TaxTally(span.meters) if span.has(self) else None

    def invoice(self, account: Account) -> Iterator[InvoiceLine]:
        lines = cast(Sequence[TaxLine], account.lines.get(self.key, ()))
        sums = in_whole_cents([float(line.before_tax[0]) for line in lines])
        for line, before_tax in zip(lines, sums, strict=True):
            title = with_days("Tax", line.calendar, line.covered, account)
            taxed = cents(before_tax, account.model.settings.fleet.currency)
            yield InvoiceLine(title, f"{100 * line.rate:g}% of {taxed}.", *line.amounts)

    def describe(self) -> list[str | Listing]:
        rows = [(site.name, f"{100 * site.tax:g}%") for site in self.settings.site if site.tax]
        return [Listing(["site", "tax on its whole bill"], rows)]
