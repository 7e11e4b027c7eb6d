"""The present state of a fleet, as `fairobd status` and the status page show it."""

import json
from typing import Any

from fairobd.adapters.store.reader import Record
from fairobd.control.controller import Controller
from fairobd.control.payload import override_payload


def overview(controller: Controller, last: Record | None, now: float) -> dict[str, Any]:
    ages, settings = controller.input_ages(now), controller.settings
    degraded = set(last.decision.inputs.degraded if last else ())
    overdue = (
        last is not None
        and settings.inputs.clock == "wall"
        and now > last.decision.time + 1.5 * settings.round + 5
    )
    return {
        "fleet": settings.fleet.name,
        "decision": json.loads(last.payload) if last else None,
        "decision_age_seconds": max(0, now - last.decided_at) if last else None,
        "overdue": overdue,
        "waiting_for": controller.waiting_for(now),
        "inputs": {
            name: {
                "value": ages[name][0] if name in ages else None,
                "age_seconds": ages[name][1] if name in ages else None,
                "degraded": name in degraded,
            }
            for name in controller.inbox.series
        },
        "overrides": [override_payload(each) for each in controller.overrides_in_force(now)],
    }
