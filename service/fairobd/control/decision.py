"""A decision, with everything that made it. From these fields alone it can be made again."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.episode.standing import Standing
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.overrides import Override
from fairobd.ledger.account import Account
from fairobd.ledger.meters import Booked
from fairobd.models.model import Model
from fairobd.planner.planned_round import Planned

Cause = Literal["round", "override", "workload", "capacity"]


class Occasion(NamedTuple):
    sequence: int
    revision: int
    at: float
    cause: Cause
    elapsed: float  # The share of the round that is charged with the allocations before this one.


@dataclass(frozen=True, slots=True)
class Costs:
    hitting: float
    switching: float
    fairness: float


@dataclass(frozen=True, slots=True)
class Decision:
    sequence: int
    revision: int
    at: float  # When it was made.
    cause: Cause
    model: Model
    inputs: RoundInputs
    overrides: tuple[Override, ...]
    before: Standing  # As the round opened. A revision starts from it again.
    after: Standing
    policy: str
    dual: Vector  # The κ that priced this round.
    costs: Costs
    planned: Planned | None = None
    account: Account | None = None  # Only a daemon keeps one.

    @property
    def settings(self) -> Settings:
        return self.model.settings

    @property
    def time(self) -> int:
        return self.inputs.time

    @property
    def allocation(self) -> Vector:
        return self.after.policy.action

    @property
    def occasion(self) -> Occasion:
        elapsed = self.before.stood.share if self.before.stood else 0.0
        return Occasion(self.sequence, self.revision, self.at, self.cause, elapsed)

    def booked(self) -> Booked:
        """Its round as it is charged, if no revision follows."""
        stood, mean = self.before.stood, self.allocation
        if stood:
            mean = stood.allocation + (1 - stood.share) * mean
        end = self.time + self.model.settings.round
        return Booked(self.time, end, self.model, self.inputs.values, mean)

    @property
    def mean_burden(self) -> Vector:
        return self.after.episode.burden / self.after.episode.rounds


class Record(NamedTuple):
    decision: Decision
    payload: bytes  # Exactly what is published, however often.
