"""A decision's inputs and state, its "workings", as JSON.

Floats keep every digit, so a restart carries on exactly.

The keys here are the stored format, and stay as they are when the code's own names change. A key
that is read with `get` is missing from an older format.
"""

import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

from fairobd.core.arrays import vector
from fairobd.core.duals import Duals
from fairobd.core.policy import State
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.limits import Timetable
from fairobd.inputs.overrides import Override
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import NO_EXTRA, ExtraPower
from fairobd.models.model import Model
from fairobd.round.decision import Costs, Decision, Planned
from fairobd.round.inputs import Plan, RoundInputs
from fairobd.round.settlement import Settlement
from fairobd.round.standing import Charge, Drift, Elapsed, Episode, Guard, Standing
from fairobd.round.steering import Steering
from fairobd.store.corrections import settlement_from

Json = dict[str, Any]
_TIMETABLE = "limits", "later_limits", "scheduled"
_From = TypeVar("_From")
_To = TypeVar("_To")


def dump(value: object) -> str:
    """Compact JSON, with NumPy arrays as lists."""
    return json.dumps(value, default=lambda array: array.tolist(), separators=(",", ":"))


def optional(convert: Callable[[_From], _To], value: _From | None) -> _To | None:
    return None if value is None else convert(value)


def of_features(stored: Json) -> Json:
    """The features' keys. Formats before 0007 have them among the others."""
    found: Json = stored.get("features", stored)
    return found


def write_decision(decision: Decision) -> Json:
    """The model is left out. It follows from the settings, which have a table of their own."""
    costs, model = decision.costs, decision.model
    return {
        "sequence": decision.sequence,
        "revision": decision.revision,
        "at": decision.at,
        "cause": decision.cause,
        "inputs": _write_inputs(decision.inputs, model),
        "overrides": [write_override(each) for each in decision.overrides],
        "before": write_standing(decision.before, model),
        "after": write_standing(decision.after, model),
        "policy": decision.policy,
        "dual": decision.dual,
        "costs": {
            "hitting": costs.hitting,
            "switching": costs.switching,
            "fairness": costs.fairness,
        },
        "planned": optional(_write_planned, decision.planned),
    }


def read_decision(stored: Json, model: Model, decided_at: float) -> Decision:
    before, costs = _read_standing(stored["before"], model), stored["costs"]
    plan = _read_plan(stored)
    return Decision(
        sequence=stored["sequence"],
        revision=stored["revision"],
        at=stored.get("at", decided_at),
        # In format 0001 only overrides revised a round.
        cause=stored.get("cause", "override" if stored["revision"] else "round"),
        model=model,
        inputs=_read_inputs(stored["inputs"], model, before.episode.start, plan),
        overrides=tuple(map(read_override, stored["overrides"])),
        before=before,
        after=_read_standing(stored["after"], model),
        policy=stored["policy"],
        dual=vector(stored["dual"]),
        costs=Costs(costs["hitting"], costs["switching"], costs["fairness"]),
        planned=plan and _read_planned(stored["planned"], plan),
    )


def write_reading(series: str, reading: Reading) -> Json:
    return {
        "series": series,
        "time": reading.time,
        "from_producer": reading.from_producer,
        "value": reading.value,
        "duration": reading.duration,
        "issued": reading.issued,
        "feed": reading.feed,
    }


def write_override(override: Override) -> Json:
    if_set = {
        "issued": override.issued,
        "unit": override.unit,
        "starts": override.starts,
        "cancels": override.cancels,
    }
    return {
        "id": override.id,
        "site": override.site,
        "action": override.action,
        "value": override.value,
        "reason": override.reason,
        "expires": override.expires,
    } | {key: value for key, value in if_set.items() if value is not None}


def read_override(stored: Json) -> Override:
    return Override(
        id=stored["id"],
        site=stored["site"],
        action=stored["action"],
        value=stored["value"],
        reason=stored["reason"],
        expires=stored["expires"],
        issued=stored.get("issued"),
        unit=stored.get("unit"),
        starts=stored.get("starts"),
        cancels=stored.get("cancels"),
    )


def _write_timetable(timetable: Timetable) -> Json:
    parts = zip(_TIMETABLE, timetable, strict=True)
    return {key: [write_override(each) for each in orders] for key, orders in parts}


def _read_timetable(stored: Json) -> Timetable:
    return Timetable(*(tuple(map(read_override, stored.get(key, ()))) for key in _TIMETABLE))


def _write_inputs(inputs: RoundInputs, model: Model) -> Json:
    stored = {
        "time": inputs.time,
        "counts_all_demand": inputs.values.counts_all_demand,
        "values": _write_values(inputs.values),
        "degraded": inputs.degraded,
        "passed_over": [_write_passed_over(run) for run in inputs.passed_over],
        "foresight": optional(_write_foresight, inputs.foresight),
        "settlement": optional(write_settlement, inputs.settlement),
    }
    if any(inputs.timetable):
        stored["timetable"] = _write_timetable(inputs.timetable)
    if inputs.plan:
        stored["plan"] = _write_plan(inputs.plan)
    if features := model.active(Steering):
        stored["features"] = {
            each.input_key or each.key: optional(each.write_input, inputs.features.get(each.key))
            for each in features
        }
    return stored


def _read_inputs(stored: Json, model: Model, episode_start: int, plan: Plan | None) -> RoundInputs:
    def read_values(values: Any) -> Values:
        counts_all_demand = stored.get("counts_all_demand", True)
        return replace(_read_values(values, model), counts_all_demand=counts_all_demand)

    foresight, settlement = None, None
    if ahead := stored.get("foresight"):
        foresight = Foresight(read_values(ahead["values"]), ahead["rounds_seen"])
    if stored.get("settlement"):
        settlement = read_settlement(stored["settlement"], model.settings.sites, model.entities)
    elif stored.get("corrections"):
        settlement = settlement_from(stored["corrections"], model, episode_start)
    return RoundInputs(
        time=stored["time"],
        values=read_values(stored["values"]),
        degraded=tuple(stored["degraded"]),
        passed_over=tuple(_read_passed_over(run, model) for run in stored["passed_over"]),
        foresight=foresight,
        settlement=settlement,
        plan=plan,
        timetable=_read_timetable(stored.get("timetable", {})),
        features={
            each.key: optional(each.read_input, of_features(stored).get(each.input_key or each.key))
            for each in model.active(Steering)
        },
    )


def _write_foresight(foresight: Foresight) -> Json:
    return {"values": _write_values(foresight.values), "rounds_seen": foresight.rounds_seen}


def _write_passed_over(run: PassedOver) -> Json:
    return {
        "time": run.time,
        "rounds": run.rounds,
        "values": _write_values(run.values),
        "degraded": run.degraded,
    }


def _read_passed_over(stored: Json, model: Model) -> PassedOver:
    # Formats before 0003 do not say which values were stand-ins, so all count as stand-ins.
    degraded = tuple(stored.get("degraded", model.columns.series))
    values = _read_values(stored["values"], model)
    return PassedOver(stored["time"], stored["rounds"], values, degraded)


def _write_values(values: Values) -> Any:
    """A bare array, unless a capacity was lowered or a route closed."""
    if values.capacity is None and values.closed is None:
        return values.array
    return {"array": values.array, "capacity": values.capacity, "closed": values.closed}


def _read_values(stored: Any, model: Model) -> Values:
    if isinstance(stored, list):
        return Values(model.columns, vector(stored))
    capacity, closed = (optional(vector, stored.get(key)) for key in ("capacity", "closed"))
    return Values(model.columns, vector(stored["array"]), capacity, closed)


def write_settlement(settlement: Settlement) -> Json:
    """The sites and entities are left out, and must be passed to `read_settlement`."""
    return {
        "rounds": settlement.rounds,
        "charge": _write_charge(settlement.charge),
        "episode_start": settlement.episode_start,
        "episode_charge": _write_charge(settlement.episode_charge),
        "drift": optional(_write_drift, settlement.drift),
    }


def read_settlement(stored: Json, sites: tuple[str, ...], entities: tuple[str, ...]) -> Settlement:
    return Settlement(
        sites,
        entities,
        rounds=stored["rounds"],
        charge=_read_charge(stored["charge"]),
        episode_start=stored["episode_start"],
        episode_charge=_read_charge(stored["episode_charge"]),
        drift=optional(_read_drift, stored["drift"]),
    )


def write_standing(standing: Standing, model: Model) -> Json:
    stored = {
        "policy": _write_state(standing.policy),
        "episode": _write_episode(standing.episode),
        "guard": standing.guard and _write_guard(standing.guard, model),
        "stood": optional(_write_elapsed, standing.elapsed),
        "drift": optional(_write_drift, standing.drift),
    }
    stored |= write_extra(standing.extra)
    if features := model.active(Steering):
        stored["features"] = {
            each.key: optional(each.write_state, standing.features.get(each.key))
            for each in features
        }
    return stored


def _read_standing(stored: Json, model: Model) -> Standing:
    return Standing(
        policy=_read_state(stored["policy"]),
        episode=_read_episode(stored["episode"]),
        guard=_read_guard(stored["guard"], model) if stored.get("guard") else None,
        elapsed=optional(_read_elapsed, stored.get("stood")),
        drift=optional(_read_drift, stored.get("drift")),
        extra=read_extra(stored.get("extra")),
        features={
            each.key: optional(each.read_state, of_features(stored).get(each.key))
            for each in model.active(Steering)
        },
    )


def write_extra(extra: ExtraPower) -> Json:
    return {"extra": {"own": extra.own, "baseline": extra.baseline}} if extra else {}


def read_extra(stored: Json | None) -> ExtraPower:
    return ExtraPower(vector(stored["own"]), vector(stored["baseline"])) if stored else NO_EXTRA


def _write_state(state: State) -> Json:
    duals = {
        "values": state.duals.values,
        "squared_burden": state.duals.squared_burden,
        "largest_burden": state.duals.largest_burden,
    }
    return {"action": state.action, "duals": duals, "flows": state.flows}


def _read_state(stored: Json) -> State:
    duals = stored["duals"]
    return State(
        action=vector(stored["action"]),
        duals=Duals(vector(duals["values"]), duals["squared_burden"], duals["largest_burden"]),
        flows=optional(vector, stored.get("flows")),
    )


def _write_episode(episode: Episode) -> Json:
    return {
        "start": episode.start,
        "rounds": episode.rounds,
        "burden": episode.burden,
        "site_burden": episode.site_burden,
        "hitting": episode.hitting,
        "switching": episode.switching,
    }


def _read_episode(stored: Json) -> Episode:
    return Episode(
        start=stored["start"],
        rounds=stored["rounds"],
        burden=vector(stored["burden"]),
        site_burden=vector(stored["site_burden"]),
        hitting=stored["hitting"],
        switching=stored["switching"],
    )


def _write_guard(guard: Guard, model: Model) -> Json:
    fairobd = write_standing(guard.fairobd, model)
    return {"fairobd": fairobd, "gross_hitting": guard.gross_hitting, "credit": guard.credit}


def _read_guard(stored: Json, model: Model) -> Guard:
    fairobd = _read_standing(stored["fairobd"], model)
    return Guard(fairobd, stored["gross_hitting"], stored["credit"])


def _write_elapsed(elapsed: Elapsed) -> Json:
    charge = _write_charge(elapsed.charge)
    stored = {"share": elapsed.share, "allocation": elapsed.allocation, "charge": charge}
    return stored | ({"extra": elapsed.extra} if elapsed.extra.any() else {})


def _read_elapsed(stored: Json) -> Elapsed:
    charge, extra = _read_charge(stored["charge"]), vector(stored.get("extra", NO_EXTRA.own))
    return Elapsed(stored["share"], vector(stored["allocation"]), charge, extra)


def _write_charge(charge: Charge) -> Json:
    return {"hitting": charge.hitting, "burden": charge.burden, "site_burden": charge.site_burden}


def _read_charge(stored: Json) -> Charge:
    return Charge(stored["hitting"], vector(stored["burden"]), vector(stored["site_burden"]))


def _write_drift(drift: Drift) -> Json:
    return {
        "metered": drift.metered,
        "assumed": drift.assumed,
        "hours": drift.hours,
        "until": drift.until,
    }


def _read_drift(stored: Json) -> Drift:
    return Drift(
        metered=vector(stored["metered"]),
        assumed=vector(stored["assumed"]),
        hours=vector(stored["hours"]),
        until=vector(stored["until"]),
    )


def _write_plan(plan: Plan) -> Json:
    return {"actions": plan.actions, "dual": plan.dual, "failure": plan.failure}


def _read_plan(decision: Json) -> Plan | None:
    if plan := decision["inputs"].get("plan"):
        return Plan(vector(plan["actions"]), vector(plan["dual"]), plan["failure"])
    if not (planned := decision.get("planned")):
        return None
    # Formats before 0007 have the allocation in place of the plan's first round.
    actions = vector([decision["after"]["policy"]["action"], *planned["ahead"]])
    return Plan(actions, vector(decision["dual"]), planned["failure"], followed=planned["trust"])


def _write_planned(planned: Planned) -> Json:
    return {"trust": planned.trust, "excess": planned.excess, "allowance": planned.allowance}


def _read_planned(stored: Json, plan: Plan) -> Planned:
    guard = stored["trust"], stored["excess"], stored["allowance"]
    return Planned(plan.actions[1:], *guard, plan.failure)
