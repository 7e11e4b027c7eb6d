"""Everything that a round is decided on, except the overrides and the state before the round."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.signals import Values
from fairobd.round.settlement import Settlement


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Values
    degraded: tuple[str, ...] = ()  # The series whose value is a stand-in.
    passed_over: tuple[PassedOver, ...] = ()  # Rounds skipped since the previous decision.
    foresight: Foresight | None = None
    settlement: Settlement | None = None  # What late facts have changed since the previous round.
    features: Mapping[str, Any] = field(default_factory=dict)  # Their inputs, by key.
