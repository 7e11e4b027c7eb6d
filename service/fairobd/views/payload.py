"""A decision as its consumers see it."""

import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.config.settings import Settings, Site
from fairobd.core.arrays import Vector
from fairobd.inputs.overrides import Override
from fairobd.models.model import shortfall
from fairobd.round.decision import Decision
from fairobd.round.settlement import deviations
from fairobd.times import format_moment, format_time
from fairobd.views.feature_view import View

SCHEMA = 1


def payload_of(decision: Decision) -> dict[str, Any]:
    settings, allocation, values = decision.settings, decision.allocation, decision.inputs.values
    model, episode = decision.model, decision.after.episode
    workload, provisioned = values.workload, float(allocation.sum())
    choice, needed = decision.after.policy.choice, model.needed(values.of(model.columns.demand))
    unserved = float(shortfall(needed, model.provided(choice)).sum())
    is_exact = math.isclose(provisioned + unserved, workload, rel_tol=1e-9)
    # With no workload, shares follow capacity, but a drained site still gets none.
    basis = allocation if provisioned else most_loads(decision)
    sites = _by_name(
        settings.sites,
        allocation=allocation,
        share=basis / (basis.sum() or 1),
        dual=model.site_duals(values, decision.dual),
        burden=episode.site_burden / episode.rounds,
    )
    _add_what_sites_report(sites, decision)
    groups = {"sites": _with_replicas(sites, settings)}
    if model.group != "sites":
        details = model.entity_details(values, allocation)
        details[model.wording.measure] = decision.mean_burden
        groups[model.group] = _by_name(model.entities, dual=decision.dual, **details)
    payload = {
        **_heading(decision),
        "policy": decision.policy,
        "workload": workload,
        "unserved": unserved,
        "surplus": 0.0 if is_exact else max(0.0, provisioned + unserved - workload),
        **groups,
        **model.own_payload(values, choice),
        "cost": decision.costs._asdict(),
        "degraded": list(decision.inputs.degraded),
        "overrides": [override_payload(override) for override in decision.overrides],
        **_about_the_past(decision),
        **_about_the_plan(decision),
    }
    if scheduled := decision.inputs.timetable.scheduled:
        payload["scheduled"] = [override_payload(override) for override in scheduled]
    for view in model.active(View):
        view.add_to_payload(payload, decision)
    return payload


def most_loads(decision: Decision) -> Vector:
    """What each site's capacity, override and limit allow."""
    return decision.model.limits.hard_bounds(decision.inputs.values, decision.orders_in_units())[1]


def _add_what_sites_report(sites: dict[str, dict[str, Any]], decision: Decision) -> None:
    model, drift, parts = decision.model, decision.after.drift, list(sites.values())
    capacity = model.limits.capacity_in(decision.inputs.values)
    for index in np.flatnonzero((capacity < model.limits.capacity) | (capacity == 0)):
        if model.settings.sites[index] not in model.settings.loadless_sites:
            parts[index]["capacity"] = float(capacity[index])
    if drift:
        shares, excess = deviations(drift, model).tolist(), drift.excess.tolist()
        for index in np.flatnonzero(drift.until):
            until = format_time(drift.until[index])
            meter = {"deviation": shares[index], "excess_mw": excess[index], "until": until}
            parts[index]["meter"] = meter


def _about_the_past(decision: Decision) -> dict[str, Any]:
    settlement = decision.inputs.settlement
    if settlement is None:
        return {}
    bill, damage = settlement.charge.hitting, float(settlement.charge.site_burden.sum())
    return {"settled": {"rounds": settlement.rounds, "bill": bill, "damage": damage}}


def _heading(decision: Decision) -> dict[str, Any]:
    return {
        "schema": SCHEMA,
        "fleet": decision.settings.fleet.name,
        "time": format_time(decision.time),
        "duration": decision.settings.round,
        "sequence": decision.sequence,
        "revision": decision.revision,
        "at": format_moment(decision.at),
        "cause": decision.cause,
    }


def _about_the_plan(decision: Decision) -> dict[str, Any]:
    planned, about = decision.planned, {}
    if planned and decision.settings.planner.guard != "off":
        about["guard"] = {key: getattr(planned, key) for key in ("trust", "excess", "allowance")}
    return about | ({"plan_failure": planned.failure} if planned and planned.failure else {})


def plan_payload(decision: Decision) -> dict[str, Any] | None:
    """The present round and those planned after it. After a failure, only the present one."""
    planned, foresight, settings = decision.planned, decision.inputs.foresight, decision.settings
    if not (planned and foresight):
        return None
    workloads = [values.workload for values in (decision.inputs.values, *foresight.values.rounds())]
    return {
        **_heading(decision),
        "rounds": [
            {
                "time": format_time(decision.time + index * settings.round),
                "workload": workloads[index],
                "sites": _with_replicas(_by_name(settings.sites, allocation=allocation), settings),
            }
            for index, allocation in enumerate([decision.allocation, *planned.ahead])
        ],
    }


def part_payloads(payload: dict[str, Any]) -> dict[str, bytes]:
    """Return each site's and origin's payload, keyed by its topic's suffix, like site/texas."""
    keys = "schema", "time", "duration", "sequence", "revision", "at", "cause"
    common = {key: payload[key] for key in keys if key in payload}  # Old payloads lack some keys.
    return {
        f"{topic}/{name}": encode(common | part)
        for topic, group in (("site", "sites"), ("origin", "origins"))
        for name, part in payload.get(group, {}).items()
    }


def override_payload(override: Override) -> dict[str, Any]:
    shown = {key: getattr(override, key) for key in ("id", "site", "action", "value", "reason")}
    shown["expires"] = None if override.expires is None else format_time(override.expires)
    if override.unit:
        shown["unit"] = override.unit
    if override.starts is not None:
        shown["starts"] = format_time(override.starts)
    return shown


def encode(payload: object) -> bytes:
    return json.dumps(payload, separators=(",", ":"), allow_nan=False).encode()


def _by_name(names: Sequence[str], **columns: Vector) -> dict[str, dict[str, Any]]:
    # Adding zero turns -0.0 into 0.0.
    rows = zip(*((column + 0.0).tolist() for column in columns.values()), strict=True)
    return {n: dict(zip(columns, row, strict=True)) for n, row in zip(names, rows, strict=True)}


def _with_replicas(
    sites: dict[str, dict[str, Any]], settings: Settings
) -> dict[str, dict[str, Any]]:
    for site in settings.site:
        if site.replicas_per_unit:
            sites[site.name]["replicas"] = replicas_for(site, sites[site.name]["allocation"])
    return sites


def replicas_for(site: Site, load: float) -> int:
    """Rounding first keeps 0.1 × 30 from costing a fourth replica."""
    return math.ceil(round(load * (site.replicas_per_unit or 0), 9))


def out_of_service(payload: dict[str, Any]) -> dict[str, str]:
    """The sites that may carry nothing, each with a word for why."""
    down = {name: "down" for name, site in payload["sites"].items() if site.get("capacity") == 0}
    return down | {each["site"]: "drained" for each in payload["overrides"] if not each["value"]}
