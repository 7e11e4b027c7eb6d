"""Decides stored rounds again from their stored inputs and settings, and compares."""

import json
import math
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from fairobd.control.decider import Decider
from fairobd.control.decision import Decision
from fairobd.control.payload import payload_of


class Verifier:
    """Give it the decisions in order. Each must also follow from the one before."""

    def __init__(self) -> None:
        self._previous: Decision | None = None
        self._decider: Decider | None = None

    def differences(self, stored: Decision, payload: bytes) -> list[str]:
        decider = self._decider = (self._decider or Decider(stored.settings)).under(stored.settings)
        previous, self._previous = self._previous, stored
        found = []
        if previous and previous.sequence != stored.sequence - 1:
            found.append(f"it follows decision {previous.sequence}, so some are missing")
            previous = None
        if previous is None and stored.sequence > 1:
            before = stored.before  # What led up to it is gone, so it is taken as it stands.
        elif previous and stored.revision:
            before = previous.before
        else:
            before = decider.open(previous, stored.inputs)
        again = decider.decide(
            before,
            stored.inputs,
            stored.overrides,
            stored.sequence,
            stored.revision,
            stored.planned.failure if stored.planned else None,
        )
        try:
            published = json.loads(payload)
        except ValueError:
            return [*found, "its payload is not JSON"]
        found += _compare("payload", published, payload_of(again, decider))
        return found + list(_compare("state", _plain(stored.after), _plain(again.after)))


def _compare(path: str, stored: Any, again: Any) -> Iterator[str]:
    """Only what was stored is compared, since a later version may add fields."""
    if isinstance(stored, dict) and isinstance(again, dict):
        for key, value in stored.items():
            yield from _compare(f"{path}.{key}", value, again.get(key))
    elif isinstance(stored, int | float) and isinstance(again, int | float):
        if not math.isclose(
            stored, again, rel_tol=1e-6 if isinstance(again, float) else 0, abs_tol=1e-9
        ):
            yield f"{path} is {stored:.9g}, but comes out as {again:.9g}"
    elif stored != again:
        yield f"{path} is {stored!r:.60}, but comes out as {again!r:.60}"


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    return dict(enumerate(value.tolist())) if isinstance(value, np.ndarray) else value
