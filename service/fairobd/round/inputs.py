"""Everything that a round is decided on, except the overrides and the state before the round."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.features.demand.levels import PeakLevels
from fairobd.features.promise.debts import Debts
from fairobd.features.promise.steer.terms import Terms, terms_of
from fairobd.inputs.inbox import Foresight, PassedOver
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.round.settlement import Settlement
from fairobd.round.standing import Standing


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Values
    degraded: tuple[str, ...] = ()  # The series whose value is a stand-in.
    passed_over: tuple[PassedOver, ...] = ()  # Rounds skipped since the previous decision.
    foresight: Foresight | None = None
    settlement: Settlement | None = None  # What late facts have changed since the previous round.
    peaks: PeakLevels | None = None  # For a fleet with demand charges.
    # The ledger's debts after the previous round, if they differ from what its decision expected.
    debts: Debts | None = None

    def promise_terms(
        self, model: Model, before: Standing, overrides: Sequence[Override]
    ) -> Terms | None:
        if before.promise is None:
            return None
        return terms_of(before.promise, model, self.values, overrides, before.policy.dual)

    def problem(
        self, model: Model, previous: Vector, overrides: Sequence[Override], promise: Terms | None
    ) -> Round:
        """The round's problem, for a fleet whose last allocation is `previous`."""
        problem = model.problem(self.values, model.constraints(self.values, previous, overrides))
        problem = self.with_hinges(problem, model, self.time)
        return promise.applied_to(problem) if promise else problem

    def with_hinges(self, problem: Round, model: Model, start: int) -> Round:
        """Add the hinges of any demand charges. `start` may be the start of a later round."""
        if self.peaks is None:
            return problem
        return replace(problem, hinges=self.peaks.hinges(model, self.values, self.time, start))
