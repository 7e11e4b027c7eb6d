"""What `fairobd report` says of a span: the savings, and what those figures rest on."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import Any

from fairobd.errors import counted, plain, some
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.ledger.rows import Table
from fairobd.times import HOUR, Span, format_time
from fairobd.views.answers.answers import Answers, Command, Section
from fairobd.views.answers.timing import Timing
from fairobd.views.doubts import currencies
from fairobd.views.feature_view import StatementPart, View
from fairobd.views.figures import Listing, adding_up, cents, hours, in_whole_cents
from fairobd.views.invoice import InvoiceLine
from fairobd.views.savings import ABOUT_A_SHADOW, ENERGY, Savings

_HOW_TO_TUNE = (
    "A backtest of the stored inputs gives the price of fairness, and says how to tune. Add any "
    "--config and --set that you used here:",
    Command("fairobd history --trace stored.csv"),
    Command("fairobd backtest --trace stored.csv"),
)
_AFTER_A_SHADOW = "If these figures suit you, go live."


@dataclass(frozen=True)
class Statement:
    account: Account
    timing: Timing
    # What the features say: of the bill, and of anything else.
    about_the_bill: list[StatementPart]
    others: list[StatementPart]
    # The span that was asked for. The store may have rounds for only a part of it.
    since: float
    until: float

    @classmethod
    def of(
        cls, account: Account, tables: Iterable[Table], books: PastBooks, span: Span
    ) -> "Statement":
        about_the_bill, others = list[StatementPart](), list[StatementPart]()
        for view in account.model.all_that_are(View):
            if part := view.statement(account, books):
                (about_the_bill if view.is_about_the_bill else others).append(part)
        return cls(account, Timing.of(account, tables), about_the_bill, others, *span)

    @cached_property
    def answers(self) -> Answers:
        parts, is_shadow = [] if self.account.site else self._parts, self.account.is_shadow
        return Answers(
            savings=self.savings,
            timing=self.timing,
            alarms=[line for part in parts for line in part.alarms],
            other_costs=[line for part in parts for line in part.findings],
            assumptions=[ABOUT_A_SHADOW] if is_shadow else [],
            how_to_tune=_HOW_TO_TUNE,
            if_content=_AFTER_A_SHADOW if is_shadow else "",
        )

    @property
    def opening(self) -> list[Section]:
        """Load that left one site ran at another, so only the fleet has the whole answers."""
        if self.account.site:
            said = [*self.savings.headline(), self.savings.about_the_evidence()]
            return [Section("", said, self.answers.doubts)]
        return self.answers.sections()

    @property
    def _parts(self) -> list[StatementPart]:
        return self.about_the_bill + self.others

    @cached_property
    def savings(self) -> Savings:
        return Savings(self.account, in_cents=True)

    def invoice(self) -> list[tuple[str, InvoiceLine]]:
        """For one site: the lines of its bill, each with the key of its part."""
        totals = self.account.totals
        energy = totals.ours.energy
        details = f"{energy:,.1f} MWh"
        if energy:
            mean = cents(totals.ours.bill / energy, self.savings.currency)
            details += f" at a mean of {mean} a MWh"
        bills = totals.ours.bill, totals.baseline.bill
        lines = [(ENERGY, InvoiceLine("Energy at the site's price", f"{details}.", *bills))]
        for view in self.account.model.all_that_are(View):
            lines += [(view.key, line) for line in view.invoice(self.account)]
        return lines

    def breakdown(self) -> Listing:
        """A site's bill by its lines, or the fleet's by site. The last row is their sum."""
        savings = self.savings
        if self.account.site:
            heading, lines = "line", self.invoice()
            labels = [f"{line.title}\n{line.details}" for _, line in lines]
            columns = [self._printed_lines(lines, side) for side in (0, 1)]
        else:
            heading, labels = "site", list(savings.ours.by_site)
            columns = [[each.by_site[site] for site in labels] for each in savings.printed]
        headers = ["bill"] if savings.is_contradicted else ["bill", "baseline"]
        cells = (map(savings.as_bill, (*each, math.fsum(each))) for each in columns[: len(headers)])
        return Listing([heading, *headers], list(zip([*labels, "Total"], *cells, strict=True)))

    def _printed_lines(self, lines: list[tuple[str, InvoiceLine]], side: int) -> list[float]:
        """The lines of each part add up to that part, as the findings give it."""
        printed, parts = [], self.savings.printed[side].parts
        for key, of_the_part in groupby(lines, lambda each: each[0]):
            amounts = [(line.amount, line.baseline)[side] for _, line in of_the_part]
            printed += in_whole_cents(amounts, parts.get(key))
        return printed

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
            **self.answers.as_json(),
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
        whose = "site" if self.account.site else self.account.model.wording.whole
        places = 1 if totals.energy >= 10 else 3
        metered, estimated = adding_up([totals.metered_energy, self._estimated_energy], places)
        source = f" from the load. Load readings cover {coverage.load_share:.0%} of the sites' time"
        lines = [
            f"Of the {whose}'s {metered + estimated:,.{places}f} MWh, {metered:,.{places}f} were "
            f"metered and {estimated:,.{places}f} estimated"
            f"{source if any(coverage.hours_for_load.values()) else ''}."
        ]
        if totals.metered_energy:
            lines.append(f"Meters changed the bill by {self.savings.as_bill(totals.meters_added)}.")
        slopes = [
            f"{plain(meter.slope, 3)} MW at {site.name}"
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
        totals, wording, notes = self.account.totals, self.account.model.wording, []
        site, rounding = self.account.site, self.account.model.settings.round
        rounds, rounding = (f"rounds of {site}", 1) if site else ("rounds", rounding)
        if math.isfinite(self.since) and totals.start >= self.since + rounding:
            notes.append(f"The store has no {rounds} before {format_time(totals.start)}.")
        if math.isfinite(self.until) and totals.end < self.until:
            notes.append(f"The store has no {rounds} after {format_time(totals.end)}.")
        if site and (away := (totals.end - totals.start) / HOUR - totals.hours.total) > 1e-6:
            notes.append(
                f"For {hours(away)} the site was not in the {wording.whole}. That time is not "
                "billed."
            )
        if site and len(self.account.model.settings.site) > 1:
            notes.append(
                "Load that left this site ran at another, so only the fleet's statement shows what "
                "was saved. The evidence and the doubts are the fleet's."
            )
        throughout = set.intersection(*(set(model.entities) for model in self.account.models))
        if not site and (passing := [x for x in totals.ours.burden if x not in throughout]):
            notes.append(
                f"The settings name {some(passing, 10)} for only a part of this span. No "
                f"{wording.measure} is counted under a name for the time without it."
            )
        return notes
