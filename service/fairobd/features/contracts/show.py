"""The contracts' part in what users see."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.errors import plain
from fairobd.features.contracts.books import ContractLine, lines_in
from fairobd.features.contracts.settings import Contract, contracts_at
from fairobd.features.contracts.steer import ContractPricing
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.views.feature_view import FREE, Explained, Remark, StatementPart, View
from fairobd.views.figures import Listing, rate
from fairobd.views.invoice import InvoiceLine, with_days


class ContractView(ContractPricing, View):
    is_about_the_bill = True

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        decision = explained.decision
        (blocks,) = self.blocks_to_use(vector([decision.time]), vector([decision.end]))
        is_at_the_end = (blocks > 0) & np.isclose(decision.power, blocks, rtol=1e-6, atol=0)
        return {
            site: Remark(
                f"It uses just the {plain(blocks[site])} MW that its contracts pay for in any "
                "case. More would cost the site's price.",
                "contract",
            )
            for site in np.flatnonzero(is_at_the_end).tolist()
            if limits[site] == FREE
        }

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        return StatementPart({"contract_lines": list(map(_as_json, lines_in(account.lines)))})

    def invoice(self, account: Account) -> Iterator[InvoiceLine]:
        currency = account.model.settings.fleet.currency
        lines = lines_in(account.lines)
        for line in lines:
            (_, number, contract, _), (delivered, credited, credit) = line.terms, line.sums
            titles = [f"{plain(contract.mw)} MW, {_when(contract)}", "credit at the site's price"]
            titles = [f"Contract {number}, {title}" for title in titles]
            if sum(each.terms.number == number for each in lines) > 1:  # Its terms were edited.
                titles = [with_days(x, line.calendar, line.covered, account) for x in titles]
            yield InvoiceLine(
                titles[0],
                f"{delivered[0]:,.1f} MWh at {rate(contract.price, currency)}.",
                *(contract.price * delivered).tolist(),
            )
            yield InvoiceLine(
                titles[1],
                f"{credited[0]:,.1f} MWh were {'used or sold' if contract.resale else 'used'}.",
                *(-credit).tolist(),
            )

    def caveats(self, site: str | None) -> list[str]:
        return [
            f"{each.name} pays its energy charges on contracted power too. If a contract takes "
            "their place, the bill counts that power twice."
            for each in self.settings.site
            if site in (None, each.name) and contracts_at(each) and each.added("energy_charge")
        ]

    def describe(self) -> list[str | Listing]:
        rows = [
            (site.name, f"{n}: {_when(x)}", x.mw, x.price, "sold" if x.resale else "lost")
            for site in self.settings.site
            for n, x in enumerate(contracts_at(site), 1)
        ]
        headers = ["site", "contract", "MW", f"{self.settings.fleet.currency} a MWh", "if unused"]
        return [Listing(headers, rows, text=[1]), *self.caveats(None)]


def _when(contract: Contract) -> str:
    words = [", ".join(period.in_words() for period in contract.periods) or "all hours"]
    if contract.first_day:
        words.append(f"from {contract.first_day}")
    if contract.to:
        words.append(f"through {contract.to}")
    return " ".join(words)


def _as_json(line: ContractLine) -> dict[str, Any]:
    def figures(side: int) -> dict[str, float]:
        return {
            "credited_mwh": float(line.sums.credited[side]),
            "credit": float(line.sums.credit[side]),
            "amount": line.amounts[side],
        }

    contract = line.terms.contract
    return {
        "site": line.site,
        "contract": line.terms.number,
        "mw": contract.mw,
        "price": contract.price,
        "resale": contract.resale,
        "mwh": float(line.sums.delivered[0]),
        **figures(0),
        "baseline": figures(1),
    }
