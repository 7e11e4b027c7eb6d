"""The promise's part in a round, and in a plan."""

from typing import TYPE_CHECKING, Any, cast

from fairobd.core.problem import Round
from fairobd.features.promise import codec
from fairobd.features.promise.debts import Debts, DebtsAfter
from fairobd.features.promise.settings import PromiseSettings
from fairobd.features.promise.steer.keeping import promise_after, promise_before
from fairobd.features.promise.steer.state import PromiseState, state_in
from fairobd.features.promise.steer.terms import Terms, terms_of
from fairobd.inputs.inbox import Inbox
from fairobd.program.planning import Planning
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.preparer import Preparer
from fairobd.round.standing import Standing
from fairobd.round.steering import Situation, Steering

if TYPE_CHECKING:
    from fairobd.program.program import Program


class PromiseSteering(PromiseSettings, Steering, Planning):
    input_key = "debts"
    scopes = ("hindsight", "long range")  # The planner gets the round's own caps and prices.

    def preparer(self, last: Decision | None) -> Preparer:
        return _CorrectedDebts()

    def open(self, last: Decision | None, inputs: RoundInputs, occasion: Occasion) -> PromiseState:
        return promise_before(self.model, last, inputs, occasion)

    def burden_terms(self, at: Situation) -> Terms:
        return terms_of(at.before.features[self.key], at)

    def close(
        self, at: Situation, problem: Round, after: Standing, occasion: Occasion
    ) -> PromiseState:
        return promise_after(cast(Terms, at.terms[self.key]), at, problem, after, occasion)

    def formulate(self, program: "Program") -> None:
        from fairobd.features.promise.plan import keep_the_promise

        keep_the_promise(program)

    def write_input(self, given: Debts) -> dict[str, Any]:
        return codec.write_debts(given)

    def read_input(self, stored: dict[str, Any]) -> Debts:
        return codec.read_debts(stored)

    def write_state(self, state: PromiseState) -> dict[str, Any]:
        return codec.write_promise(state)

    def read_state(self, stored: dict[str, Any]) -> PromiseState:
        return codec.read_promise(stored)


class _CorrectedDebts(Preparer):
    def __init__(self) -> None:
        self._known: DebtsAfter | None = None

    def hear(self, news: DebtsAfter | None) -> None:
        self._known = news

    def input_for(self, start: int, last: Decision | None, inbox: Inbox) -> Debts | None:
        """The ledger's debts after `last`, or None unless they differ from what `last` expected."""
        known, expected = self._known, last and state_in(last.after)
        if not (last and expected and known and known.sequence == last.sequence):
            return None
        return None if known.debts.agrees_with(expected.debts) else known.debts
