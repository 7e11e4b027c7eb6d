"""A decision with its inputs and state, its "workings", as JSON. `codec.py` has the rules."""

from dataclasses import replace
from typing import Any

from fairobd.core.arrays import vector
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.limits import Timetable
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.round.decision import Costs, Decision, Planned
from fairobd.round.inputs import Plan, RoundInputs
from fairobd.round.steering import Steering
from fairobd.store.codec import (
    Json,
    of_features,
    optional,
    read_override,
    read_settlement,
    read_standing,
    write_override,
    write_settlement,
    write_standing,
)
from fairobd.store.corrections import settlement_from

_TIMETABLE = "limits", "later_limits", "scheduled"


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
    before, costs = read_standing(stored["before"], model), stored["costs"]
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
        after=read_standing(stored["after"], model),
        policy=stored["policy"],
        dual=vector(stored["dual"]),
        costs=Costs(costs["hitting"], costs["switching"], costs["fairness"]),
        planned=plan and _read_planned(stored["planned"], plan),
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
