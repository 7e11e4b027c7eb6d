"""The energy charges' part in what users see."""

from collections.abc import Iterator
from typing import Any

from fairobd.core.arrays import vector
from fairobd.features.demand.books.energy import EnergyLine, Tiered, energy_lines_in
from fairobd.features.demand.show.described import described_energy, hours_of
from fairobd.features.demand.steer.prices import EnergyPricing
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.inputs.signals import Values
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.times import format_time
from fairobd.views.feature_view import Json, StatementPart, View
from fairobd.views.figures import Listing, rate
from fairobd.views.invoice import InvoiceLine, with_days


class EnergyView(EnergyPricing, View):
    is_about_the_bill = True

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        values = Values.stacked([decision.inputs.values], self.model.limits.capacity)
        prices = self.prices(values, vector([decision.time]), decision.inputs.features)
        is_steered = decision.policy != "proportional"
        for _, index in self.charges.energy_charges:
            price = float(prices.per_mwh[0, self.charges.sites[index]]) if is_steered else None
            payload["sites"][self.charges.each[index].site]["tier_price"] = price

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        lines, notes = energy_lines_in(account.lines), []
        if any(line.charge.share < 1 and line.charge.terms.tiers for line in lines):
            notes.append(
                "In a part of a billing month, each limit of an energy tier is that share of the "
                "month's. Only a whole month can match the utility's bill."
            )
        return StatementPart({"energy_charges": list(map(_as_json, lines))}, notes=notes)

    def invoice(self, account: Account) -> Iterator[InvoiceLine]:
        currency = account.model.settings.fleet.currency
        for line in energy_lines_in(account.lines):
            ours, baseline, terms = line.ours, line.baseline, line.charge.terms
            for tier, per_mwh in enumerate(ours.tiers.rates):
                if not (ours.energy[tier] or baseline.energy[tier]):
                    continue
                title = f"Energy charge {line.number}, {hours_of(terms)}"
                if terms.tiers:
                    title += f", tier {tier + 1}"
                kwh = KW_PER_MW * ours.energy[tier]
                yield InvoiceLine(
                    with_days(title, line.demand.charge.calendar, line.demand.covered, account),
                    f"{kwh:,.0f} kWh at {rate(per_mwh / KW_PER_MW, currency)}.",
                    float(ours.amounts[tier]),
                    float(baseline.amounts[tier]),
                )

    def describe(self) -> list[str | Listing]:
        return [described_energy(self.charges)] if self.is_on else []


def _as_json(line: EnergyLine) -> dict[str, Any]:
    def figures(side: Tiered) -> dict[str, Any]:
        return {"kwh": (KW_PER_MW * side.energy).tolist(), "amount": float(side.amounts.sum())}

    return {
        "site": line.site,
        "charge": line.number,
        "hours": hours_of(line.charge.terms),
        "from": format_time(line.charge.month.start),
        "to": format_time(line.charge.month.end),
        "share": line.charge.share,
        "per_kwh": line.charge.terms.rates,
        **figures(line.ours),
        "baseline": figures(line.baseline),
    }
