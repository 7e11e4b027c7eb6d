"""The limits' part in what users see."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from fairobd.core.arrays import Vector
from fairobd.errors import plain
from fairobd.features.limits import decided, words
from fairobd.features.limits.books import Outcome, outcomes_in
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.recent import recent_seconds
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.times import Span, parse_time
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
from fairobd.views.override_words import why_impossible

Recent = list[Outcome] | None  # Of the last two days. None until the ledger has been read.


class LimitsView(View):
    key, name = "limits", "limits at the meter"
    concern_kinds = ("limit",)

    @property
    def is_on(self) -> bool:
        return True  # Any fleet may be given one at any time.

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        if decision.overrides or any(decision.inputs.timetable):
            for site, part in decided.limit_parts(decision):
                payload["sites"][site] |= part

    def remarks(
        self, explained: Explained, marginal: dict[str, Vector], limits: Sequence[str]
    ) -> dict[int, Remark]:
        return decided.remarks(explained)

    def present(self, books: PastBooks) -> Recent:
        span = Span(books.end - recent_seconds(self.settings.round), books.end)
        return outcomes_in(books, span, self.settings.sites, self.settings)

    def status(self, present: Recent) -> Json:
        return {"limits": [each.as_json() for each in present or ()]}

    def concerns(self, payload: Json, present: Recent, now: float) -> list[Concern]:
        impossible = [
            f"{site} cannot keep its limit of {plain(limit['mw'])} MW: {why_impossible(limit)}."
            for site, limit in _parts(payload, "limit")
            if not limit["possible"]
        ]
        missed = map(words.about_a_miss, _worst_misses(present).values())
        return [Concern("limit", text) for text in (*impossible, *missed)]

    def gauges(self, payload: Json, present: Recent) -> Iterable[Gauge]:
        def gauge(name: str, text: str, values: Mapping[str, float]) -> Gauge:
            return Gauge(f"limit_{name}", text, ["site"], [([k], v) for k, v in values.items()])

        now, later = dict(_parts(payload, "limit")), dict(_parts(payload, "next_limit"))
        for name, key, text in (
            ("megawatts", "mw", "The most that a site's meter may read now."),
            ("load", "load", "The load that a site's limit allows, in units."),
            ("possible", "possible", "0 if a site draws more than its limit even with no load."),
        ):
            yield gauge(name, text, {site: limit[key] for site, limit in now.items()})
        yield gauge(
            "next_megawatts", "A site's next limit.", {k: v["mw"] for k, v in later.items()}
        )
        starts = {site: parse_time(limit["from"]) for site, limit in later.items()}
        yield gauge("next_timestamp_seconds", "When a site's next limit starts.", starts)
        missed = {each.limit.site: 0.0 for each in present or () if each.highest}
        missed |= {site: each.missed_by for site, each in _worst_misses(present).items()}
        yield gauge(
            "missed_megawatts", "The most by which a meter recently exceeded a limit.", missed
        )

    def status_tables(self, state: Json) -> list[Listing]:
        rows = [
            [site, limit["mw"], limit.get("from", "now"), limit["until"] or "cleared"]
            for key in ("limit", "next_limit")
            for site, limit in _parts(state["decision"], key)
        ]
        return [Listing(["limit at", "MW", "from", "until"], rows)]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart:
        return PagePart("limits/status.html", {"listing": words.listing})

    def statement(self, account: Account, books: PastBooks) -> StatementPart:
        everywhere = {site: None for model in account.models for site in model.settings.sites}
        sites = [account.site] if account.site else list(everywhere)
        outcomes = outcomes_in(books, account.totals.span, sites, self.settings)
        as_json = {"limits": [each.as_json() for each in outcomes]}
        if not outcomes:
            return StatementPart(as_json)
        if account.site:
            return StatementPart(as_json, notes=list(map(words.sentence, outcomes)))
        finding, listing = words.finding(outcomes), words.listing(outcomes)
        page = PagePart("limits/statement.html", {"listing": listing})
        if any(each.missed_by for each in outcomes):
            return StatementPart(as_json, page, [listing], alarms=[finding])
        return StatementPart(as_json, page, [listing], findings=[finding])


def _parts(payload: Json, key: str) -> Iterator[tuple[str, dict[str, Any]]]:
    return ((name, site[key]) for name, site in payload["sites"].items() if key in site)


def _worst_misses(outcomes: Recent) -> dict[str, Outcome]:
    missed = (each for each in outcomes or () if each.missed_by)
    return {each.limit.site: each for each in sorted(missed, key=lambda each: each.missed_by)}
