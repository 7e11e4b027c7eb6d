"""The queues in one decision: their part of the payload, and the reasons for their limits."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fairobd.errors import plain
from fairobd.features.queues.settings import Queue
from fairobd.features.queues.steer.plans import QueuePlan, Reason, finite_or_none, plans_in
from fairobd.inputs.signals import PRICE
from fairobd.round.decision import Decision
from fairobd.times import format_duration, format_time, readable_time
from fairobd.views.feature_view import Json
from fairobd.views.figures import in_currency, money

UNITS = {"cpu": "CPUs", "gpu": "GPUs", "node": "nodes"}
# Each follows "because".
_REASONS: dict[Reason, str] = {
    "meter": "of a limit at the meter of {site}",
    "demand": "more would raise a demand charge at {site}",
    "grid": "the grid of {site} may peak",
    "price": "its work is expected to cost less later",
    "health": "power at {site} is expected to do less damage to health later",
    "promise": "more damage from {site} would strain the promise",
    "room": "jobs that start now would run on into more expensive hours",
}
_LEAST_RISE = 0.01  # As a share of the queue's capacity.


class Rise(NamedTuple):
    """A later step whose limit has room for half of the units that do not fit now."""

    start: float
    price: float


def payload(queues: Mapping[str, Queue], decision: Decision) -> Json:
    plans = plans_in(decision).items()
    return {name: _payload_of(queues[name], plan, decision) for name, plan in plans}


def summary(queues: Mapping[str, Queue], decision: Decision) -> list[str]:
    plans = plans_in(decision).items()
    return [each for name, plan in plans for each in _sentences(queues[name], plan, decision)]


def _payload_of(queue: Queue, plan: QueuePlan, decision: Decision) -> Json:
    rise = next(_rises(queue, plan, decision), None)
    return {
        "limit": finite_or_none(plan.limit.units),
        "at_once": finite_or_none(plan.limit.at_once),
        "running": plan.running,
        "held": plan.held,
        "paused": plan.paused,
        "site": queue.site,
        "price": _price(queue, decision),
        "reason": plan.reason,
        "until": format_time(rise.start) if rise else None,
        **({"plan_failure": plan.failure} if plan.failure else {}),
    }


def _sentences(queue: Queue, plan: QueuePlan, decision: Decision) -> Iterator[str]:
    """They say what the decision asks for. A shadow's is not obeyed, and a gate may be down."""
    units = UNITS[queue.resource]
    if plan.failure:
        yield f"The plan for the queue {queue.name} failed ({plan.failure})."
        if plan.reason not in (None, "meter"):
            yield "Its limit is from an earlier plan."
    if plan.held or plan.paused:
        kept = f"{amount(plan.held)} held and {amount(plan.paused)} paused"
    else:
        kept = "and none held or paused"
    state = f"It had {amount(plan.running)} {units} running, {kept}."
    if plan.limit.units == math.inf:
        yield f"The queue {queue.name} has no limit. {state}"
        return
    rise = next(_rises(queue, plan, decision), None)
    until = f" until the limit eases, at about {readable_time(rise.start)}" if rise else ""
    yield (
        f"The queue {queue.name} is limited to {amount(plan.limit.units)} of its "
        f"{amount(queue.capacity)} {units}, because {_why(queue, plan, decision)}. {state} Jobs "
        f"that do not fit are to wait{until}, but none for more than {format_duration(queue.wait)}."
    )
    if plan.running > plan.limit.units:
        yield "A running job is paused for the limit only if it may be, and has wait left."


def amount(units: float) -> str:
    return plain(round(units, 2), 4)


def _why(queue: Queue, plan: QueuePlan, decision: Decision) -> str:
    now, currency = _price(queue, decision), decision.settings.fleet.currency
    cheaper = next((x for x in _rises(queue, plan, decision) if x.price < now - 1), None)
    if plan.reason == "price" and cheaper:
        return (
            f"power at {queue.site} costs {money(now, currency)} a MWh now, and about "
            f"{in_currency(cheaper.price, 0, currency)} from {readable_time(cheaper.start)}"
        )
    return _REASONS[plan.reason].format(site=queue.site) if plan.reason else "of its plan"


def _rises(queue: Queue, plan: QueuePlan, decision: Decision) -> Iterator[Rise]:
    if plan.limit.units == math.inf:
        return
    excess = min(plan.running + plan.held + plan.paused, queue.capacity) - plan.limit.units
    eased = plan.limit.units + max(excess / 2, _LEAST_RISE * queue.capacity)
    steps, start = plan.steps, float(decision.end)
    for end, limit, price in zip(steps.ends.tolist(), steps.limits, steps.prices, strict=True):
        if end > start:
            if limit >= eased:
                yield Rise(start, float(price))
            start = end


def _price(queue: Queue, decision: Decision) -> float:
    return float(decision.inputs.values.of(PRICE)[decision.settings.site_index[queue.site]])
