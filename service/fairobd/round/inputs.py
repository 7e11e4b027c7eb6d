"""Everything that a round is decided on, except the overrides and the state before the round."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.limits import NO_TIMETABLE, Timetable
from fairobd.inputs.signals import Values
from fairobd.round.settlement import Settlement


class Plan(NamedTuple):
    """The planner's answer. It is kept as an input, since solvers differ in their last digits."""

    actions: Matrix  # A row for each round, the present one first. It has none after a failure.
    dual: Vector
    failure: str | None = None
    # Releases up to 0.3.0 stored only where the guard ended up. The first row is then that
    # allocation, and this is how far it lay from FairOBD's on the way to the plan.
    followed: float | None = None


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Values
    degraded: tuple[str, ...] = ()  # The series whose value is a stand-in.
    passed_over: tuple[PassedOver, ...] = ()  # Rounds skipped since the previous decision.
    foresight: Foresight | None = None
    settlement: Settlement | None = None  # What late facts have changed since the previous round.
    features: Mapping[str, Any] = field(default_factory=dict)  # Their inputs, by key.
    plan: Plan | None = None  # The decider adds it, if it is not there.
    timetable: Timetable = NO_TIMETABLE
