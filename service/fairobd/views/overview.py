"""The present state of a fleet, as `fairobd status` and the status page show it."""

import json
from typing import Any

from fairobd.control.controller import Controller
from fairobd.control.decision import Record
from fairobd.views.payload import override_payload


def overview(controller: Controller, last: Record | None, now: float) -> dict[str, Any]:
    settings = controller.settings
    due = last.decision.time + 1.5 * settings.round + 5 if last else now
    return {
        "fleet": settings.fleet.name,
        "decision": json.loads(last.payload) if last else None,
        "decision_age_seconds": max(0, now - last.decided_at) if last else None,
        "overdue": settings.inputs.clock == "wall" and now > due,
        "waiting_for": controller.waiting_for(now),
        "inputs": input_states(controller, now),
        "overrides": [override_payload(each) for each in controller.overrides_in_force(now)],
    }


def input_states(controller: Controller, now: float) -> dict[str, dict[str, Any]]:
    """Each series' present value and its age, on the controller's own clock."""
    last, horizon, states = controller.last, now + 1e-3, {}
    if controller.settings.inputs.clock == "event" and last:
        now, horizon = last.time, last.time + controller.settings.round
    degraded = set(last.inputs.degraded if last else ())
    for name, series in controller.inbox.series.items():
        reading = series.last_before(horizon) or series.first_from(horizon)
        # A reading with a duration is current until that runs out.
        age = reading and max(0, now - reading.time - (reading.duration or 0))
        value = reading and reading.value
        states[name] = {"value": value, "age_seconds": age, "degraded": name in degraded}
    return states
