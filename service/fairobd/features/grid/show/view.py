"""The part of the grid's peaks in what users see."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from fairobd.config.periods import days_text, months_text
from fairobd.core.arrays import Vector, vector
from fairobd.errors import counted
from fairobd.features.grid.rule import GridPeak
from fairobd.features.grid.show import dry_run, lines, status
from fairobd.features.grid.steer.steering import GridSteering, Outlooks
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.times import format_duration
from fairobd.views.feature_view import (
    FREE,
    Concern,
    Explained,
    Gauge,
    Json,
    PagePart,
    Remark,
    StatementPart,
    View,
)
from fairobd.views.figures import Listing, money
from fairobd.views.invoice import InvoiceLine

_CAUSE = "grid peaks"
_AT_THE_LEVEL = 1e-6  # As a share of the site's capacity.


class GridView(GridSteering, View):
    is_about_the_bill = True
    is_set_by_peaks = True
    concern_kinds = ("grid",)
    penalties: ClassVar[Mapping[str, str]] = {_CAUSE: "the chance that the grid peaks"}
    doubt_rules = (
        lines.grid_gaps,
        lines.wild_grid_peak,
        lines.flattened_grid_peak,
        lines.coarse_grid_peak,
    )

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        payload["grid_peaks"] = {
            name: status.grid_payload(outlook, decision.time, self.settings.round)
            for name, outlook in self._outlooks(decision).items()
        }

    def marginal_costs(self, explained: Explained) -> dict[str, Vector]:
        decision, at, _ = explained
        adders = self.adders(self._outlooks(decision), vector([decision.time]))
        costs = self.model.energy * (0 if adders is None else adders[0])
        if hinges := self.hinges(at, decision.time, at.extra):
            tolerance = _AT_THE_LEVEL * self.model.limits.capacity
            costs += hinges.slopes_below(decision.allocation - tolerance)
        return {_CAUSE: costs}

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        decision, at, _ = explained
        hinges = self.hinges(at, decision.time, at.extra)
        if hinges is None or decision.policy == "proportional":
            return {}
        distances = np.abs(decision.allocation[hinges.actions] - hinges.levels)
        is_held = distances <= _AT_THE_LEVEL * self.model.limits.capacity[hinges.actions]
        remark = Remark("Held low, so that it can ramp down before its grid may peak.", "grid peak")
        return {site: remark for site in hinges.actions[is_held].tolist() if limits[site] == FREE}

    def reason(self, explained: Explained, site: int, is_costly: bool) -> Remark:
        if not is_costly:
            return Remark("It takes load from sites whose grid may peak")
        chances = self._chances(explained.decision)
        name = max(chances, key=lambda each: chances[each] * self.per_mw[each][site])
        if chances[name] < 0.001:
            return Remark("It ramps down, since its grid may peak in the coming hours")
        return Remark(
            f"The grid {name} may peak now, with a chance of {status.percent(chances[name])}"
        )

    def summary(self, decision: Decision) -> list[str]:
        currency = self.settings.fleet.currency
        return [
            f"The chance of a peak of the grid {name} in this round is {status.percent(chance)}. "
            f"A MW in that peak would cost up to {money(self.per_mw[name].max(), currency)}."
            for name, chance in self._chances(decision).items()
            if chance >= 0.01
        ]

    def concerns(self, payload: Json, present: None, now: float) -> list[Concern]:
        return [
            Concern("grid", f"The chance of a peak of the grid {name} is rough: {trouble}.")
            for name, each in payload.get("grid_peaks", {}).items()
            if (trouble := each.get("trouble"))
        ]

    def gauges(self, payload: Json, present: None) -> Iterable[Gauge]:
        return status.gauges_of(payload["grid_peaks"])

    def status_tables(self, state: Json) -> list[Listing]:
        return [status.listing_of(state["decision"]["grid_peaks"])]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart | None:
        if not rounds:
            return None
        listing = status.listing_of(rounds[max(rounds)].get("grid_peaks", {}))
        context = {"listing": listing, "charts": status.charts_of(rounds)}
        return PagePart("grid/show/status.html", context)

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        return lines.statement_part(account)

    def invoice(self, account: Account) -> Iterable[InvoiceLine]:
        return lines.invoice_lines(account)

    def caveats(self, site: str | None) -> list[str]:
        if site and not any(site in rule.per_kw_year for rule in self.rules.values()):
            return []
        return [
            "A peak of the grid is counted in full when it happens, although the utility bills it "
            "over a later year. It is provisional until it is declared."
        ]

    def dry_run(
        self, with_it: Sequence[Decision], without: Sequence[Decision]
    ) -> list[str | Listing]:
        return list(dry_run.costs_in_a_peak(with_it, without))

    def describe(self) -> list[str | Listing]:
        rows = [
            (site, f"{name}: {_in_words(rule)}", per_kw_year, f"{rule.per_mw(per_kw_year):,.0f}")
            for name, rule in self.rules.items()
            for site, per_kw_year in rule.per_kw_year.items()
        ]
        currency = self.settings.fleet.currency
        headers = ["site", "grid's peaks", f"{currency} a kW-year", "for a MW in one peak"]
        return [Listing(headers, rows, text=[1])]

    def _outlooks(self, decision: Decision) -> Outlooks:
        outlooks: Outlooks = decision.inputs.features[self.key]
        return outlooks

    def _chances(self, decision: Decision) -> dict[str, float]:
        outlooks = self._outlooks(decision).items()
        return {name: each.chance_in(decision.time, self.settings.round) for name, each in outlooks}


def _in_words(rule: GridPeak) -> str:
    return (
        f"{counted(rule.highest, 'peak')} of {format_duration(rule.interval)} a {rule.each}, "
        f"{months_text(rule.months)}, {days_text(rule.days)}"
    )
