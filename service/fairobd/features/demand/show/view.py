"""The demand charges' part in what users see."""

from collections.abc import Iterable, Mapping, Sequence

from fairobd.core.arrays import Vector
from fairobd.features.demand.levels import levels_in
from fairobd.features.demand.show import decided, dry_run, lines, status
from fairobd.features.demand.show.described import described
from fairobd.features.demand.steer.steering import DemandSteering
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.views.feature_view import (
    Concern,
    Explained,
    Gauge,
    Json,
    PagePart,
    Remark,
    StatementPart,
    View,
)
from fairobd.views.figures import Listing
from fairobd.views.invoice import InvoiceLine


class DemandView(DemandSteering, View):
    is_about_the_bill = True
    is_set_by_peaks = True
    concern_kinds = ("ceilings",)
    doubt_rules = (lines.flattened_peaks, lines.lost_peaks, lines.two_seasons)

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        for name, part in decided.peaks_by_site(decision).items():
            payload["sites"][name] |= part
        if (levels := levels_in(decision.inputs)) and levels.ceilings.failure:
            payload["ceilings_failure"] = levels.ceilings.failure

    def marginal_costs(self, explained: Explained) -> dict[str, Vector]:
        hinges = self.hinges(explained.at, explained.decision.time, explained.at.extra)
        return {self.name: decided.passed_slopes(explained.decision, hinges)}

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        if explained.decision.policy == "proportional":
            return {}
        hinges = self.hinges(explained.at, explained.decision.time, explained.at.extra)
        return decided.remarks_on_ceilings(explained.decision, hinges, marginal, limits)

    def concerns(self, payload: Json, present: None, now: float) -> list[Concern]:
        if not (failure := payload.get("ceilings_failure")):
            return []
        text = f"The ceilings could not be planned ({failure}), so the last ones still hold."
        return [Concern("ceilings", text)]

    def gauges(self, payload: Json, present: None) -> Iterable[Gauge]:
        return status.peak_gauges(payload["sites"], self.settings.fleet.currency)

    def status_tables(self, state: Json) -> list[Listing]:
        return [status.peak_listing(state["decision"]["sites"])]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart:
        by_site = {time: payload["sites"] for time, payload in rounds.items()}
        charts = status.peak_charts(by_site, by_site[max(by_site)]) if by_site else []
        return PagePart("demand/show/status.html", {"charts": charts})

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        return lines.statement_part(account)

    def invoice(self, account: Account) -> Iterable[InvoiceLine]:
        return lines.invoice_lines(account)

    def dry_run(
        self, with_it: Sequence[Decision], without: Sequence[Decision]
    ) -> list[str | Listing]:
        return dry_run.new_peaks(with_it, without)

    def describe(self) -> list[str | Listing]:
        return described(self) if self.is_on else []
