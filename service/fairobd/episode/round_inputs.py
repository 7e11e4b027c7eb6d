"""All that a round is decided on, apart from the overrides and the standing before it."""

from dataclasses import dataclass

from fairobd.episode.settlement import Settlement
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.signals import Values


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Values
    degraded: tuple[str, ...] = ()  # The series whose value is a stand-in.
    passed_over: tuple[PassedOver, ...] = ()  # Since the decision before.
    foresight: Foresight | None = None
    settlement: Settlement | None = None  # Since the round before.
