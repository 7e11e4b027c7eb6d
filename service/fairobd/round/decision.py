"""A decision and all its inputs. These fields are enough to reproduce the decision."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.overrides import Override
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.round.orders import drifts_for, in_units
from fairobd.round.standing import Standing

Cause = Literal["round", "override", "workload", "capacity", "limit"]


class Occasion(NamedTuple):
    sequence: int
    revision: int
    at: float
    cause: Cause
    elapsed: float  # The share of the round that had passed under earlier allocations.


class Costs(NamedTuple):
    hitting: float
    switching: float
    fairness: float


@dataclass(frozen=True, slots=True)
class Planned:
    ahead: Matrix  # The planned allocations for the following rounds.
    trust: float  # 1 follows the plan, and 0 follows FairOBD.
    excess: float
    allowance: float
    failure: str | None


@dataclass(frozen=True, slots=True)
class Decision:
    sequence: int
    revision: int
    at: float  # When it was made.
    cause: Cause
    model: Model
    inputs: RoundInputs
    overrides: tuple[Override, ...]
    before: Standing  # The state at the start of the round. A revision starts from it again.
    after: Standing
    policy: str
    dual: Vector  # The κ that priced this round.
    costs: Costs
    planned: Planned | None = None

    @property
    def settings(self) -> Settings:
        return self.model.settings

    @property
    def time(self) -> int:
        return self.inputs.time

    @property
    def end(self) -> int:
        return self.inputs.time + self.model.settings.round

    @property
    def allocation(self) -> Vector:
        return self.after.policy.action

    @property
    def power(self) -> Vector:
        """Each site's MW by the model, with the features' own."""
        return self.model.power(self.allocation, self.after.extra.own)

    @property
    def orders(self) -> tuple[Override, ...]:
        """The overrides and the limits that it had to keep."""
        return self.overrides + self.inputs.timetable.limits

    def orders_in_units(self, of_the_baseline: bool = False) -> tuple[Override, ...]:
        if not self.orders:
            return ()
        extra = self.after.extra.baseline if of_the_baseline else self.after.extra.own
        drifts = drifts_for(self.before, self.inputs, self.model)
        return in_units(self.orders, self.model, extra, drifts)

    @property
    def occasion(self) -> Occasion:
        elapsed = self.before.elapsed.share if self.before.elapsed else 0.0
        return Occasion(self.sequence, self.revision, self.at, self.cause, elapsed)

    @property
    def mean_allocation(self) -> Vector:
        """The allocation averaged over the round, assuming that no revision follows."""
        elapsed = self.before.elapsed
        if elapsed is None:
            return self.allocation
        return elapsed.allocation + (1 - elapsed.share) * self.allocation

    @property
    def mean_extra(self) -> Vector:
        """The features' own power, averaged like `mean_allocation`."""
        elapsed, own = self.before.elapsed, self.after.extra.own
        return own if elapsed is None else elapsed.extra + (1 - elapsed.share) * own

    @property
    def mean_burden(self) -> Vector:
        return self.after.episode.burden / self.after.episode.rounds


class Record(NamedTuple):
    """A decision as the store keeps it."""

    decision: Decision
    payload: bytes  # The exact bytes to publish. They are the same each time.
