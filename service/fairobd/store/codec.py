"""A decision's workings as JSON. Floats keep every digit, so a restart carries on exactly.

The keys are the dataclasses' field names, so renaming a field needs a migration.
"""

import json
from dataclasses import fields, is_dataclass
from functools import cache
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from fairobd.control.decision import Decision
from fairobd.core.arrays import vector
from fairobd.inputs.signals import Values
from fairobd.models.model import Model

_types_in = cache(get_type_hints)


def dump(value: object) -> str:
    return json.dumps(value, default=_plain, separators=(",", ":"))


def _plain(value: Any) -> Any:
    if isinstance(value, Values):
        parts = {"capacity": value.capacity, "closed": value.closed}
        more = {key: part for key, part in parts.items() if part is not None}
        return {"array": value.array} | more if more else value.array
    if isinstance(value, np.ndarray):
        return value.tolist()
    # A model follows from the settings, which rarely change and have a table of their own.
    return {f.name: getattr(value, f.name) for f in fields(value) if f.name != "model"}


def load_decision(text: str, model: Model, decided_at: float) -> Decision:
    """A field that an older version did not store takes its default."""

    def load(kind: Any, stored: Any) -> Any:
        if not isinstance(stored, list | dict):
            return stored
        if isinstance(kind, UnionType):  # Only ever with None.
            kind = get_args(kind)[0]
        if kind is Values:
            parts = stored if isinstance(stored, dict) else {"array": stored}
            return Values(model.columns, **{key: vector(part) for key, part in parts.items()})
        if is_dataclass(kind) and isinstance(kind, type) and isinstance(stored, dict):
            return kind(**{key: load(_types_in(kind)[key], item) for key, item in stored.items()})
        if get_origin(kind) is tuple:
            return tuple(load(get_args(kind)[0], item) for item in stored)
        return vector(stored)

    workings = json.loads(text)
    # In format 0001 only overrides revised a round.
    implied = {"at": decided_at, "cause": "override" if workings["revision"] else "round"}
    decision: Decision = load(Decision, {**implied, **workings, "model": model})
    return decision
