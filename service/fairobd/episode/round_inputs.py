"""All that a round is decided on, apart from the overrides and the standing before it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.episode.peak_levels import PeakLevels, hinges_at
from fairobd.episode.settlement import Settlement
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.model import Model


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Values
    degraded: tuple[str, ...] = ()  # The series whose value is a stand-in.
    passed_over: tuple[PassedOver, ...] = ()  # Since the decision before.
    foresight: Foresight | None = None
    settlement: Settlement | None = None  # Since the round before.
    peaks: PeakLevels | None = None  # For a fleet with demand charges.

    def problem(self, model: Model, previous: Vector, overrides: Sequence[Override]) -> Round:
        """The round, for a fleet that stands at `previous`."""
        problem = model.problem(self.values, model.constraints(self.values, previous, overrides))
        return self.shaped(problem, model, self.time)

    def shaped(self, problem: Round, model: Model, start: int) -> Round:
        """With what the demand charges add to it. `start` may be that of a later round."""
        if self.peaks is None:
            return problem
        free_loads = self.peaks.free_loads(model, self.values)
        return replace(problem, hinges=hinges_at(model, free_loads, start))
