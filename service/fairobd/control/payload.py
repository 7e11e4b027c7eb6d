"""A decision as its consumers see it."""

import json
import math
from dataclasses import asdict
from typing import Any

import numpy as np

from fairobd.control.decider import Decider
from fairobd.control.decision import Decision
from fairobd.models.limits import Override
from fairobd.times import format_time

SCHEMA = 1


def payload_of(decision: Decision, decider: Decider) -> dict[str, Any]:
    decider = decider.under(decision.settings)
    settings, allocation = decision.settings, decision.allocation
    workload = decider.model.workload(decision.inputs.values)
    provisioned = float(allocation.sum())
    excess = 0.0 if np.isclose(provisioned, workload, rtol=1e-9, atol=0) else provisioned - workload
    # With no workload, shares follow capacity, but a drained site still gets none.
    basis = allocation if provisioned else decider.model.limits.hard_bounds(decision.overrides)[1]
    columns = {
        "allocation": allocation + 0.0,  # Adding zero turns -0.0 into 0.0.
        "share": basis / (basis.sum() or 1),
        "dual": decision.dual,
        "burden": decision.after.episode.site_burden / decision.after.episode.rounds,
    }
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    sites = {
        n: dict(zip(columns, r, strict=True)) for n, r in zip(settings.sites, rows, strict=True)
    }
    for site in settings.site:
        if site.replicas_per_unit:
            # Rounding first keeps 0.1 × 30 from costing a fourth replica.
            needed = round(sites[site.name]["allocation"] * site.replicas_per_unit, 9)
            sites[site.name]["replicas"] = math.ceil(needed)
    return {
        "schema": SCHEMA,
        "fleet": settings.fleet.name,
        "time": format_time(decision.time),
        "duration": settings.round,
        "sequence": decision.sequence,
        "revision": decision.revision,
        "policy": decision.policy,
        "workload": workload,
        "unserved": max(0.0, -excess),
        "surplus": max(0.0, excess),
        "sites": sites,
        "cost": asdict(decision.costs),
        "degraded": list(decision.inputs.degraded),
        "overrides": [override_payload(override) for override in decision.overrides],
    }


def site_payloads(payload: dict[str, Any]) -> dict[str, bytes]:
    common = {key: payload[key] for key in ("schema", "time", "duration", "sequence", "revision")}
    return {site: encode(common | part) for site, part in payload["sites"].items()}


def override_payload(override: Override) -> dict[str, Any]:
    expires = None if override.expires is None else format_time(override.expires)
    return asdict(override) | {"expires": expires}


def encode(payload: object) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()
