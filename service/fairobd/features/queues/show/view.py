"""The queues' part in what users see, apart from the statement."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from fairobd.errors import plain
from fairobd.features.queues.books.present import present
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.features.queues.show import decided, reported, status
from fairobd.features.queues.show.reported import Reports
from fairobd.features.queues.steer.plans import QueuePlan, plans_in
from fairobd.ledger.books import PastBooks
from fairobd.round.decision import Decision
from fairobd.times import format_duration
from fairobd.views.feature_view import Concern, Gauge, Json, PagePart, View
from fairobd.views.figures import Listing


class QueueView(QueueSettings, View):
    concern_kinds = ("gate", "wait", "jobs", "queue_plan")

    def add_to_payload(self, payload: Json, decision: Decision) -> None:
        payload["queues"] = {
            queue.name: decided.queue_payload(queue, plan, decision)
            for queue, plan in self._with_plans(decision)
        }

    def summary(self, decision: Decision) -> list[str]:
        return [
            sentence
            for queue, plan in self._with_plans(decision)
            for sentence in decided.sentences(queue, plan, decision)
        ]

    def present(self, books: PastBooks) -> Reports:
        return present(books)

    def status(self, present: Reports | None) -> Json:
        return {"queues": reported.as_json(present)} if present else {}

    def concerns(self, payload: Json, present: Reports | None, now: float) -> list[Concern]:
        found = [
            Concern("queue_plan", f"The plan for the queue {name} failed ({part['plan_failure']}).")
            for name, part in payload.get("queues", {}).items()
            if "plan_failure" in part
        ]
        for name, report in (present or {}).items():
            if name in self.queues:
                found += reported.concerns(name, report, self.settings, now)
        return found

    def gauges(self, payload: Json, present: Reports | None) -> Iterable[Gauge]:
        yield from status.gauges_of(payload["queues"], self.queues)
        yield from reported.gauges_of(present or {})

    def status_tables(self, state: Json) -> list[Listing]:
        parts, reports = state["decision"]["queues"], state.get("queues", {})
        return [status.listing_of(parts, reports, self.queues, self.settings.fleet.currency)]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart | None:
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

    def describe(self) -> list[str | Listing]:
        rows = [
            (
                queue.name,
                queue.site,
                f"{decided.amount(queue.capacity)} {decided.UNITS[queue.resource]}",
                queue.capacity * float(per_unit.sum()),
                format_duration(queue.wait),
                _about_pauses(queue),
                f"{plain(100 * queue.patience)}% an hour",
            )
            for queue, per_unit in zip(self.queues.values(), self.mw_per_unit, strict=True)
        ]
        headers = ["queue", "site", "capacity", "when full, MW", "wait", "pauses", "patience"]
        return [Listing(headers, rows)]

    def _with_plans(self, decision: Decision) -> Iterator[tuple[Queue, QueuePlan]]:
        return ((self.queues[name], plan) for name, plan in plans_in(decision).items())


def _about_pauses(queue: Queue) -> str:
    which = "unless a job forbids it" if queue.pause else "only if a job allows it"
    return f"{which}; each loses {format_duration(queue.restart)}" if queue.restart else which
