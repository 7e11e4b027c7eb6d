"""The promise's part in what users see."""

from collections.abc import Iterable, Mapping, Sequence
from typing import ClassVar

from fairobd.core.arrays import Vector
from fairobd.features.promise.books.progress import progress_in
from fairobd.features.promise.books.record import PromiseRecord
from fairobd.features.promise.codec import DEBT_LINES
from fairobd.features.promise.settings import PromiseSettings
from fairobd.features.promise.show import decided, words
from fairobd.features.promise.show.present import PresentDebts
from fairobd.ledger.account.account import Account
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.views.charts import chart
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
from fairobd.views.savings import Savings


class PromiseView(PromiseSettings, View):
    concern_kinds = ("promise", "leeway")
    penalties: ClassVar[Mapping[str, str]] = {"promise": "adding to a community's debt"}

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        payload |= decided.promise_payload(decision)

    def marginal_costs(self, explained: Explained) -> dict[str, Vector]:
        return {"promise": explained.problem.priced_by(explained.at.terms[self.key].prices)}

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        decision, at, problem = explained
        held = decided.about_capped_sites(decision, problem, at.terms[self.key])
        return {
            site: Remark(sentence, "promise")
            for site, sentence in held.items()
            if limits[site] in (FREE, "zero")  # Other limits come first.
        }

    def reason(self, explained: Explained, site: int, is_costly: bool) -> Remark:
        if not is_costly:
            return Remark("The debts to other communities steer load toward it")
        decision, at, problem = explained
        words = decided.about_priced_debt(decision, problem, at.terms[self.key], site)
        return Remark(words, "promise")

    def summary(self, decision: Decision) -> list[str]:
        return decided.about_breaches(decision)

    def present(self, books: PastBooks) -> PresentDebts | None:
        line = books.last_line(DEBT_LINES)
        return line and PresentDebts(line, progress_in(books.agenda).alarms)

    def status(self, present: PresentDebts | None) -> Json:
        return {"promise": present and present.as_json()}

    def concerns(self, payload: Json, present: PresentDebts | None, now: float) -> list[Concern]:
        return present.concerns() if present else []

    def gauges(self, payload: Json, present: PresentDebts | None) -> Iterable[Gauge]:
        return present.gauges() if present else ()

    def status_tables(self, state: Json) -> list[Listing]:
        currency = self.settings.fleet.currency
        rows = [
            [name, money(each["debt"], currency), money(each["limit"], currency)]
            for name, each in (state["promise"] or {}).items()
        ]
        return [Listing(["promise to", "debt", "limit"], rows)]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart:
        by_community = {time: each.get("promise", {}) for time, each in rounds.items()}
        unit = f"{self.settings.fleet.currency}, before late readings"
        debts = chart("debt", by_community, shown, "Debt", unit)
        return PagePart("promise/show/status.html", {}, [debts] if debts else [])

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        record = PromiseRecord.of(books, account.totals.span)
        as_json = {"promise": words.as_json(record, account)}
        if not record.by_community:
            return StatementPart(as_json)
        if Savings(account).lacks_rates:
            unknown = ["Without health rates, the promise limits nothing and cannot be checked."]
            return StatementPart(as_json, findings=unknown)
        outcome, *details = words.sentences(record, account)
        listing = Listing(words.HEADERS, words.rows(record, self.settings.fleet.currency))
        page = PagePart("promise/show/statement.html", {"details": details, "listing": listing})
        terminal: list[str | Listing] = [*details, listing]
        if record.is_broken:
            return StatementPart(as_json, page, terminal, alarms=[outcome])
        return StatementPart(as_json, page, terminal, findings=[outcome])

    def describe(self) -> list[str | Listing]:
        if not self.model.wording.is_money:
            return []
        if not self.is_on:
            return ['No promise limits what a community bears. For one, set promise.leeway = "3d".']
        return [
            "The promise: over any span, no community bears more damage than under "
            f"{self.model.wording.reference}, plus {words.worth([self.leeway])}."
        ]
