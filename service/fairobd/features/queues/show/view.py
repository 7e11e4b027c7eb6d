"""The queues' part in what users see, apart from the statement."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from fairobd.features.queues.settings import QueueSettings
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.views.feature_view import Concern, Gauge, Json, PagePart, View
from fairobd.views.figures import Listing

if TYPE_CHECKING:
    from fairobd.features.queues.show.reported import Reports


class QueueView(QueueSettings, View):
    concern_kinds = ("gate", "wait", "jobs", "queue_plan")

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        from fairobd.features.queues.show import decided

        payload["queues"] = decided.payload(self.queues, decision)

    def summary(self, decision: Decision) -> list[str]:
        from fairobd.features.queues.show import decided

        return decided.summary(self.queues, decision)

    def present(self, books: PastBooks) -> Reports:
        from fairobd.features.queues.books.present import present

        return present(books)

    def status(self, present: Reports | None) -> Json:
        if not present:
            return {}
        from fairobd.features.queues.show import reported

        return {"queues": reported.as_json(present)}

    def concerns(self, payload: Json, present: Reports | None, now: float) -> list[Concern]:
        found = [
            Concern("queue_plan", f"The plan for the queue {name} failed ({part['plan_failure']}).")
            for name, part in payload.get("queues", {}).items()
            if "plan_failure" in part
        ]
        for name, report in (present or {}).items():
            if name in self.queues:
                from fairobd.features.queues.show import reported

                found += reported.concerns(name, report, self.settings, now)
        return found

    def gauges(self, payload: Json, present: Reports | None) -> Iterable[Gauge]:
        from fairobd.features.queues.show import reported, status

        yield from status.gauges_of(payload["queues"], self.queues)
        yield from reported.gauges_of(present or {})

    def status_tables(self, state: Json) -> list[Listing]:
        from fairobd.features.queues.show import status

        parts, reports = state["decision"]["queues"], state.get("queues", {})
        return [status.listing_of(parts, reports, self.queues, self.settings.fleet.currency)]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart | None:
        from fairobd.features.queues.show import status

        if not rounds:
            return None
        charts = status.charts_of(rounds, self.queues, self.settings.fleet.currency)
        context = {"tables": self.status_tables, "charts": charts}
        return PagePart("queues/show/status.html", context)

    def caveats(self, site: str | None) -> list[str]:
        queues = [queue for queue in self.queues.values() if site in (None, queue.site)]
        if not queues:
            return []
        return [
            "A queue's saving assumes that a busy unit adds its kw_per_unit, that a paused unit "
            "draws no more than an idle one, and that a pause costs a job only the queue's restart."
        ]

    def dry_run(
        self, with_it: Sequence[Decision], without: Sequence[Decision]
    ) -> list[str | Listing]:
        from fairobd.features.queues.show.dry_run import about_the_jobs

        return list(about_the_jobs(self, with_it, without))

    def describe(self) -> list[str | Listing]:
        if not self.is_on:
            return []
        from fairobd.features.queues.show import status

        return [status.settings_of(self)]
