"""A decision's workings as JSON. Floats keep every digit, so a restart carries on exactly.

The keys are the dataclasses' field names, so renaming a field needs a migration.
"""

import json
from dataclasses import fields
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.control.decision import (
    Costs,
    Decision,
    Episode,
    Foresight,
    Guard,
    PassedOver,
    Planned,
    RoundInputs,
    Standing,
)
from fairobd.core.duals import Duals
from fairobd.core.policy import State
from fairobd.core.problem import vector
from fairobd.models.limits import Override


def dump(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    # Settings rarely change, so they have a table of their own.
    return {f.name: getattr(value, f.name) for f in fields(value) if f.name != "settings"}


def load_decision(text: str, settings: Settings) -> Decision:
    stored = json.loads(text)
    return Decision(
        sequence=stored["sequence"],
        revision=stored["revision"],
        settings=settings,
        inputs=_inputs(stored["inputs"]),
        overrides=tuple(Override(**override) for override in stored["overrides"]),
        before=_standing(stored["before"]),
        after=_standing(stored["after"]),
        policy=stored["policy"],
        dual=vector(stored["dual"]),
        costs=Costs(**stored["costs"]),
        planned=stored["planned"] and Planned(**_with_arrays(stored["planned"])),
    )


def _inputs(stored: dict[str, Any]) -> RoundInputs:
    return RoundInputs(
        time=stored["time"],
        values=vector(stored["values"]),
        degraded=tuple(stored["degraded"]),
        passed_over=tuple(PassedOver(**_with_arrays(run)) for run in stored["passed_over"]),
        foresight=stored["foresight"] and Foresight(**_with_arrays(stored["foresight"])),
    )


def _standing(stored: dict[str, Any]) -> Standing:
    guard = stored["guard"]
    return Standing(
        _state(stored["policy"]),
        Episode(**_with_arrays(stored["episode"])),
        guard and Guard(**guard | {"fairobd": _standing(guard["fairobd"])}),
    )


def _state(stored: dict[str, Any]) -> State:
    return State(vector(stored["action"]), Duals(**_with_arrays(stored["duals"])))


def _with_arrays(stored: dict[str, Any]) -> dict[str, Any]:
    return {key: vector(item) if isinstance(item, list) else item for key, item in stored.items()}
