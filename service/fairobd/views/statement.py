"""What `fairobd report` says of a span: the savings, and what those figures rest on."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fairobd.errors import counted, some
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.times import HOUR, Span, format_time
from fairobd.views.doubts import currencies
from fairobd.views.feature_view import StatementPart, View
from fairobd.views.figures import Listing, cents, hours, in_whole_cents
from fairobd.views.invoice import InvoiceLine
from fairobd.views.savings import Savings


@dataclass(frozen=True)
class Statement:
    account: Account
    # What the features say: of the bill, and of anything else.
    about_the_bill: list[StatementPart]
    others: list[StatementPart]
    # The span that was asked for. The store may have rounds for only a part of it.
    since: float
    until: float

    @classmethod
    def of(cls, account: Account, books: PastBooks, span: Span) -> "Statement":
        about_the_bill, others = list[StatementPart](), list[StatementPart]()
        for view in account.model.all_that_are(View):
            if part := view.statement(account, books):
                (about_the_bill if view.is_about_the_bill else others).append(part)
        return cls(account, about_the_bill, others, *span)

    @property
    def findings(self) -> list[str]:
        parts = [] if self.account.site else self._parts
        return [*self.savings.headline(), *(line for part in parts for line in part.findings)]

    @property
    def _parts(self) -> list[StatementPart]:
        return self.about_the_bill + self.others

    @cached_property
    def savings(self) -> Savings:
        return Savings(self.account)

    def invoice(self) -> list[tuple[str, InvoiceLine]]:
        """For one site: the lines of its bill, each with the key of its part."""
        totals = self.account.totals
        energy = totals.ours.energy
        details = f"{energy:,.1f} MWh"
        if energy:
            details += f" at a mean of {cents(totals.ours.bill / energy, self.savings.currency)}"
        bills = totals.ours.bill, totals.baseline.bill
        lines = [("energy", InvoiceLine("Energy at the site's price", f"{details}.", *bills))]
        for view in self.account.model.all_that_are(View):
            lines += [(view.key, line) for line in view.invoice(self.account)]
        return lines

    def breakdown(self) -> Listing:
        """A site's bill by its lines, or the fleet's by site. The last row is their sum."""
        if self.account.site:
            heading, lines = "line", [line for _, line in self.invoice()]
        else:
            ours, theirs = self.savings.ours.by_site, self.savings.baseline.by_site
            heading, lines = "site", [InvoiceLine(x, "", ours[x], theirs[x]) for x in ours]
        columns = {"bill": in_whole_cents([line.amount for line in lines])}
        if not self.savings.is_contradicted:
            columns["baseline"] = in_whole_cents([line.baseline for line in lines])
        labels = [f"{line.title}\n{line.details}".strip() for line in lines]
        cells = (
            [cents(amount, self.savings.currency) for amount in (*each, math.fsum(each))]
            for each in columns.values()
        )
        return Listing([heading, *columns], list(zip([*labels, "Total"], *cells, strict=True)))

    def as_json(self) -> dict[str, Any]:
        totals, notes = self.account.totals, self._notes()
        if about_currencies := currencies(self.account):
            notes.append(about_currencies)
        ours, theirs = self.savings.ours.by_site, self.savings.baseline.by_site
        of_the_site = {}
        if self.account.site:
            lines = [{"part": part} | line._asdict() for part, line in self.invoice()]
            of_the_site = {"site": self.account.site, "lines": lines}
        return self.savings.as_json() | {
            **of_the_site,
            "sites": {
                name: {"bill": ours[name], "baseline": {"bill": theirs[name]}} for name in ours
            },
            "rounds": totals.rounds,
            "energy_mwh": {"metered": totals.metered_energy, "estimated": self._estimated_energy},
            "meters_added": totals.meters_added,
            "hours": {
                "overrides": totals.hours.overrides,
                "stand_ins": totals.hours.stand_ins,
                "downtime": totals.hours.downtime,
            },
            "hours_without": {
                "prices": totals.hours.unknown_prices,
                "health_rates": totals.hours.unknown_rates,
            },
            **{key: value for part in self._parts for key, value in part.json.items()},
            "notes": [*notes, *self.savings.caveats],
        }

    def basis(self) -> list[str]:
        """Return sentences on what the figures rest on: meters, estimates and gaps."""
        return [*self._about_energy(), self._about_time(), *self._notes()]

    def _notes(self) -> list[str]:
        return [*self._about_the_span(), *(note for part in self._parts for note in part.notes)]

    @property
    def _estimated_energy(self) -> float:
        return max(0.0, self.account.totals.energy - self.account.totals.metered_energy)

    def _about_energy(self) -> list[str]:
        totals, coverage = self.account.totals, self.account.totals.coverage
        whose = "site's" if self.account.site else "fleet's"
        lines = [
            f"Of the {whose} {totals.energy:,.1f} MWh, {totals.metered_energy:,.1f} were metered "
            f"and {self._estimated_energy:,.1f} estimated from the load. Load readings cover "
            f"{coverage.share(coverage.load):.0%} of the sites' time."
        ]
        if totals.metered_energy:
            lines.append(f"Meters changed the bill by {self.savings.money(totals.meters_added)}.")
        slopes = [
            f"{meter.slope:.3g} MW at {site.name}"
            for site, meter in self.account.meters.by_site.items()
            if meter.slope is not None
        ]
        if slopes and not (self.savings.is_contradicted or self.account.is_shadow):
            lines.append(
                f"By the meters, a unit of load draws {some(slopes, 10)}. The baseline's energy "
                "uses that in place of the configured pue."
            )
        return lines

    def _about_time(self) -> str:
        totals = self.account.totals
        spent, rounds = totals.hours, counted(totals.rounds, "round")
        return (
            f"Of {hours(spent.total)} in {rounds}, {hours(spent.overrides)} were "
            f"under an override, {hours(spent.stand_ins)} were decided on stand-ins for missing "
            f"inputs, and {hours(spent.downtime)} had no decision."
        )

    def _about_the_span(self) -> list[str]:
        totals, notes = self.account.totals, []
        site, rounding = self.account.site, self.account.model.settings.round
        rounds, rounding = (f"rounds of {site}", 1) if site else ("rounds", rounding)
        if math.isfinite(self.since) and totals.start >= self.since + rounding:
            notes.append(f"The store has no {rounds} before {format_time(totals.start)}.")
        if math.isfinite(self.until) and totals.end < self.until:
            notes.append(f"The store has no {rounds} after {format_time(totals.end)}.")
        if site and (away := (totals.end - totals.start) / HOUR - totals.hours.total) > 1e-6:
            notes.append(
                f"For {hours(away)} the site was not in the fleet. That time is not billed."
            )
        if site and len(self.account.model.settings.site) > 1:
            notes.append(
                "Load that left this site ran at another, so only the fleet's statement shows what "
                "was saved. The evidence and the doubts are the fleet's."
            )
        return notes
