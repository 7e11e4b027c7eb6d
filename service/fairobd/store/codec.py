"""JSON for what both decisions and the ledger store: readings, overrides, settlements and state.

Floats keep every digit, so a restart carries on exactly.

The keys here are the stored format, and stay as they are when the code's own names change. A key
that is read with `get` is missing from an older format.
"""

import json
from collections.abc import Callable
from typing import Any, TypeVar

from fairobd.core.arrays import vector
from fairobd.core.duals import Duals
from fairobd.core.policy import State
from fairobd.inputs.overrides import Override
from fairobd.inputs.series import Reading
from fairobd.models.extra_power import NO_EXTRA, ExtraPower
from fairobd.models.model import Model
from fairobd.round.settlement import Settlement
from fairobd.round.standing import Charge, Drift, Elapsed, Episode, Guard, Standing
from fairobd.round.steering import Steering

Json = dict[str, Any]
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


def read_standing(stored: Json, model: Model) -> Standing:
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
    fairobd = read_standing(stored["fairobd"], model)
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
