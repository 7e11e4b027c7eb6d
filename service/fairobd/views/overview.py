"""The present state of a fleet, as `fairobd status` and the status page show it."""

import json
import math
from typing import Any

from fairobd.control.controller import Controller
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY
from fairobd.models.model import Model
from fairobd.round.decision import Record
from fairobd.views.feature_view import View
from fairobd.views.payload import override_payload
from fairobd.views.verdict import Review, present_in


def overview(
    controller: Controller, last: Record | None, review: Review | None, now: float
) -> dict[str, Any]:
    settings = controller.settings
    due = controller.next_round() + settings.round / 2 + 5 if last else now
    savings, of_features = review and review.savings, dict[str, Any]()
    for view in controller.decider.model.all_that_are(View):
        of_features |= view.status(present_in(review, view))
    return {
        "fleet": settings.fleet.name,
        "account": savings and savings.as_json(),
        **of_features,
        "decision": json.loads(last.payload) if last else None,
        "decision_age_seconds": max(0, now - last.decision.at) if last else None,
        "overdue": settings.inputs.clock == "wall" and now > due,
        "waiting_for": controller.waiting_for(now),
        "inputs": input_states(controller, now),
        "overrides": [override_payload(each) for each in controller.overrides_in_force(now)],
        "scheduled": list(
            map(override_payload, controller.overrides.scheduled(now, settings.sites))
        ),
    }


def input_states(controller: Controller, now: float) -> dict[str, dict[str, Any]]:
    """Each series' present value and its age, on the controller's own clock."""
    last, horizon, states = controller.last, now + 1e-3, {}
    if controller.settings.inputs.clock == "event" and last:
        now, horizon = last.time, last.time + controller.settings.round
    degraded = set(last.inputs.degraded if last else ())
    readings = {
        name: series.last_before(horizon) or series.first_at_or_after(horizon)
        for name, series in controller.inbox.series.items()
    }
    for name, reading in (readings | _optional_readings(controller, now, horizon)).items():
        # A reading with a duration is current until that runs out.
        age = reading and max(0, now - reading.time - (reading.duration or 0))
        value = reading and reading.value
        states[name] = {"value": value, "age_seconds": age, "degraded": name in degraded}
    return states


def units_of(model: Model) -> dict[str, str]:
    """The unit of each series."""
    currency = model.settings.fleet.currency
    return {name: s.unit.format(currency=currency) for name, s in model.columns.signal_of.items()}


def _optional_readings(controller: Controller, now: float, horizon: float) -> dict[str, Reading]:
    """Return the latest measured and capacity readings, for the sites that send them."""
    inbox = controller.inbox
    found = {name: series.last_at_or_before(math.inf) for name, series in inbox.measured.items()}
    for site in controller.settings.sites:
        found[f"{CAPACITY.name}/{site}"] = inbox.capacities.lowest(site, now, horizon)
    return {name: reading for name, reading in sorted(found.items()) if reading}
