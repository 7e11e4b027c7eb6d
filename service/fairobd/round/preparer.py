"""A feature's side of the controller, which works out the feature's input for each round."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

from fairobd.inputs.inbox import Inbox
from fairobd.round.decision import Decision


class PlanResult(Protocol):
    @property
    def failure(self) -> str | None: ...


class SlowPlan(ABC):
    """A plan that takes too long to be made within a decision.

    It holds all that it needs, so it may run on any thread.
    """

    key: str  # That of its feature.
    subject: str  # What is planned, for the log.

    @abstractmethod
    def run(self) -> PlanResult: ...

    @abstractmethod
    def failed(self, reason: str) -> PlanResult:
        """What holds instead, if `run` raises an error."""


class Preparer(ABC):
    """It lasts as long as its controller, so it must be able to carry on from the last decision."""

    @abstractmethod
    def input_for(self, start: int, last: Decision | None, inbox: Inbox) -> Any:
        """The feature's input for the round at `start`, or None."""

    def hear(self, news: Any) -> None:
        """Take the news from the feature's `Watch` in the ledger."""
        return

    def needs_ledger_after(self, decision: Decision) -> bool:
        """Whether the next round must wait for the ledger's news, even if no reading is late."""
        return False


class PlanningPreparer(Preparer):
    """A preparer whose input includes the result of a slow plan."""

    @abstractmethod
    def needs_plan(self, start: int) -> bool: ...

    @abstractmethod
    def plan_for(self, start: int, last: Decision, inbox: Inbox) -> SlowPlan: ...

    @abstractmethod
    def take(self, result: Any) -> None: ...
