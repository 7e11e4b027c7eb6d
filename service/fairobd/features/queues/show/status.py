"""Tables, charts and gauges of the queues, for `check`, `status`, its page and the metrics."""

from collections.abc import Iterator, Mapping

from fairobd.errors import plain
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.features.queues.show.decided import UNITS, amount
from fairobd.times import format_duration, parse_time, readable_time
from fairobd.views.charts import Chart, chart
from fairobd.views.feature_view import Gauge, Json
from fairobd.views.figures import COLORS, Listing, money

Queues = Mapping[str, Queue]  # By name.

_MOST_QUEUES_DRAWN = 4
_COLORS = {"running": COLORS[0], "held": COLORS[1], "paused": COLORS[4], "limit": "currentColor"}
_GAUGES = {
    "limit": "The most units that may be in use. It is absent while nothing is kept back.",
    "price": "The price of a MWh at the queue's site in the last decision.",
}


def gauge(name: str, text: str, values: Mapping[str, float | None]) -> Gauge:
    samples = [([queue], value) for queue, value in values.items() if value is not None]
    return Gauge(f"queue_{name}", text, ["queue"], samples)


def gauges_of(parts: Json, queues: Queues) -> Iterator[Gauge]:
    """`parts` is a payload's `queues`."""
    for key, text in _GAUGES.items():
        yield gauge(key, text, {name: part[key] for name, part in parts.items()})
    capacities = {name: queue.capacity for name, queue in queues.items()}
    yield gauge("capacity", "The queue's capacity, in its own units.", capacities)
    failed = {name: "plan_failure" in part for name, part in parts.items()}
    yield gauge("plan_failed", "1 if the queue's plan failed in the last decision.", failed)


def settings_of(feature: QueueSettings) -> Listing:
    rows = [
        (
            queue.name,
            queue.site,
            _capacity(queue),
            queue.capacity * float(per_unit.sum()),
            format_duration(queue.wait),
            _about_pauses(queue),
            f"{plain(100 * queue.patience)}% an hour",
        )
        for queue, per_unit in zip(feature.queues.values(), feature.mw_per_unit, strict=True)
    ]
    headers = ["queue", "site", "capacity", "when full, MW", "wait", "pauses", "patience"]
    return Listing(headers, rows)


def listing_of(parts: Json, reports: Json, queues: Queues, currency: str) -> Listing:
    """`reports` is the `queues` of `status --json`. Its units are newer than the payload's."""
    parts = {name: part | reports.get(name, {}) for name, part in parts.items()}
    rows = [
        [
            name,
            _capacity(queues[name]),
            *(amount(part[key]) for key in ("running", "held", "paused")),
            "none" if part["limit"] is None else amount(part["limit"]),
            money(part["price"], currency),
            part["reason"] or "",
            readable_time(parse_time(part["until"])) if part["until"] else "",
        ]
        for name, part in parts.items()
    ]
    headers = [
        "queue",
        "capacity",
        "running",
        "held",
        "paused",
        "limit",
        "a MWh",
        "reason",
        "until",
    ]
    return Listing(headers, rows)


def charts_of(
    rounds: Mapping[float, Json], queues: Queues, currency: str
) -> list[tuple[Chart, Chart, dict[str, str]]]:
    """For each queue: its units, the price over the same time, and the lines' colors."""
    charts = []
    for name, queue in list(queues.items())[:_MOST_QUEUES_DRAWN]:
        parts = {t: x["queues"][name] for t, x in rounds.items() if name in x.get("queues", ())}
        levels = {time: _levels(part, queue) for time, part in parts.items()}
        units = chart("value", levels, list(_COLORS), name, UNITS[queue.resource])
        prices = chart("value", levels, ["price"], f"Price at {queue.site}", f"{currency} a MWh")
        if units and prices:
            charts.append((units, prices, _COLORS | {"price": COLORS[3]}))
    return charts


def _capacity(queue: Queue) -> str:
    return f"{amount(queue.capacity)} {UNITS[queue.resource]}"


def _about_pauses(queue: Queue) -> str:
    which = "unless a job forbids it" if queue.pause else "only if a job allows it"
    return f"{which}; each loses {format_duration(queue.restart)}" if queue.restart else which


def _levels(part: Json, queue: Queue) -> Json:
    limit = queue.capacity if part["limit"] is None else part["limit"]
    return {key: {"value": value} for key, value in (part | {"limit": limit}).items()}
