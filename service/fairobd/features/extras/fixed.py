"""A fee for each billing month. It is the same for the baseline, and steers nothing."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

from fairobd.config.fields import Amount, Section
from fairobd.core.arrays import Matrix
from fairobd.inputs.tariffs.calendar import Calendar, Month
from fairobd.ledger.account.account import Account
from fairobd.ledger.bookkeeping import BilledSpan, BillLines, Bookkeeping, Covered, Tally
from fairobd.ledger.rows import Table
from fairobd.views.feature_view import View
from fairobd.views.figures import Listing, rate
from fairobd.views.invoice import InvoiceLine, share_in_words, with_days

_KEY = "fixed_per_month"


class SiteKeys(Section):
    fixed_per_month: Amount = 0.0


class FixedLine(NamedTuple):
    site: str
    tax: float
    per_month: float
    calendar: Calendar
    month: Month
    covered: Covered

    @property
    def share(self) -> float:
        return self.covered.seconds / self.month.seconds

    @property
    def amounts(self) -> tuple[float, float]:
        return self.share * self.per_month, self.share * self.per_month

    def by_row(self, table: Table) -> Matrix:
        return self.covered.spread(self.amounts, table)


class _FixedTally(Tally):
    def __init__(self) -> None:
        self._covered: dict[tuple[str, float, float, Calendar, Month], Covered]
        self._covered = defaultdict(Covered)

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        start, end = rounds.start[0], rounds.end[-1]
        for site in (each for each in rounds.model.settings.site if each.added(_KEY)):
            calendar = Calendar.of(site)
            for month in calendar.months_within(start, end):
                covered = self._covered[site.name, site.tax, site.added(_KEY), calendar, month]
                covered.add(max(start, month.start), min(end, month.end))

    def lines(self, earlier: BillLines) -> list[FixedLine]:
        return [FixedLine(*terms, covered) for terms, covered in self._covered.items()]


class FixedFees(Bookkeeping, View):
    key, name = "fixed", "fixed fees"
    site_keys = SiteKeys

    @property
    def is_on(self) -> bool:
        return any(site.added(_KEY) for site in self.settings.site)

    def tally(self, span: BilledSpan) -> Tally | None:
        return _FixedTally() if span.has(self) else None

    def invoice(self, account: Account) -> Iterator[InvoiceLine]:
        currency = account.model.settings.fleet.currency
        for line in cast(Sequence[FixedLine], account.lines.get(self.key, ())):
            title = with_days("Fixed fee", line.calendar, line.covered, account)
            details = f"{rate(line.per_month, currency)} a month{share_in_words(line.share)}."
            yield InvoiceLine(title, details, *line.amounts)

    def describe(self) -> list[str | Listing]:
        rows = [(site.name, site.added(_KEY)) for site in self.settings.site if site.added(_KEY)]
        return [Listing(["site", f"fixed fee, {self.settings.fleet.currency} a month"], rows)]
