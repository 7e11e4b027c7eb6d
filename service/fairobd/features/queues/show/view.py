"""The queues' part in what users see, apart from the statement."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from fairobd.errors import plain
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.features.queues.show import decided, status
from fairobd.features.queues.steer.plans import QueuePlan, plans_in
from fairobd.round.decision import Decision
from fairobd.times import format_duration
from fairobd.views.feature_view import Gauge, Json, PagePart, View
from fairobd.views.figures import Listing


class QueueView(QueueSettings, View):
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

    def gauges(self, payload: Json, present: None) -> Iterable[Gauge]:
        return status.gauges_of(payload["queues"], self.queues)

    def status_tables(self, state: Json) -> list[Listing]:
        currency = self.settings.fleet.currency
        return [status.listing_of(state["decision"]["queues"], self.queues, currency)]

    def status_page(self, rounds: Mapping[float, Json], shown: Sequence[str]) -> PagePart | None:
        if not rounds:
            return None
        currency, parts = self.settings.fleet.currency, rounds[max(rounds)].get("queues", {})
        context = {
            "listing": status.listing_of(parts, self.queues, currency),
            "charts": status.charts_of(rounds, self.queues, currency),
        }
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
