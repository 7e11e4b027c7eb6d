"""What `fairobd report` says of a span: the savings, and what those figures rest on."""

import math
from dataclasses import dataclass
from typing import Any

from fairobd.errors import counted, some
from fairobd.features.demand.show import lines as demand_lines
from fairobd.features.promise.books.record import PromiseRecord
from fairobd.features.promise.show import words as promise_words
from fairobd.ledger.account.account import Account
from fairobd.times import format_time
from fairobd.views.doubts import currencies
from fairobd.views.figures import hours
from fairobd.views.savings import Savings


@dataclass(frozen=True)
class Statement:
    account: Account
    promise: PromiseRecord
    # The span that was asked for. The store may have rounds for only a part of it.
    since: float = -math.inf
    until: float = math.inf

    @property
    def savings(self) -> Savings:
        return Savings(self.account)

    def as_json(self) -> dict[str, Any]:
        totals, notes = self.account.totals, self._notes()
        if about_currencies := currencies(self.account):
            notes.append(about_currencies)
        return self.savings.as_json() | {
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
            "demand_charges": list(map(demand_lines.as_json, self.account.demand)),
            "promise": promise_words.as_json(self.promise, self.account),
            "notes": notes,
        }

    def basis(self) -> list[str]:
        """Return sentences on what the figures rest on: meters, estimates and gaps."""
        return [*self._about_energy(), self._about_time(), *self._notes()]

    def demand_table(self) -> list[list[str]]:
        """Return the table's rows. Its headers are `demand_lines.HEADERS`."""
        return [demand_lines.cells(line, self.savings.currency) for line in self.account.demand]

    def about_the_promise(self) -> list[str]:
        return promise_words.sentences(self.promise, self.account)

    def promise_table(self) -> list[list[str]]:
        """Return the table's rows. Its headers are `promise_words.HEADERS`."""
        return promise_words.rows(self.promise, self.savings.currency)

    def _notes(self) -> list[str]:
        return [*self._about_the_span(), *demand_lines.notes(self.account.demand)]

    @property
    def _estimated_energy(self) -> float:
        return max(0.0, self.account.totals.energy - self.account.totals.metered_energy)

    def _about_energy(self) -> list[str]:
        totals, coverage = self.account.totals, self.account.totals.coverage
        lines = [
            f"Of the fleet's {totals.energy:,.1f} MWh, {totals.metered_energy:,.1f} were metered "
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
        round_length = self.account.model.settings.round
        if math.isfinite(self.since) and totals.start >= self.since + round_length:
            notes.append(f"The store has no rounds before {format_time(totals.start)}.")
        if math.isfinite(self.until) and totals.end < self.until:
            notes.append(f"The store has no rounds after {format_time(totals.end)}.")
        return notes
