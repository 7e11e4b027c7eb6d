"""A decision, with everything that made it. From these fields alone it can be made again."""

from dataclasses import dataclass

from fairobd.config.settings import Settings
from fairobd.core.policy import State
from fairobd.core.problem import Vector
from fairobd.models.limits import Override


@dataclass(frozen=True, slots=True)
class PassedOver:
    """A run of rounds that got no decision. They are charged with the allocation that stood."""

    time: int
    rounds: int
    values: Vector


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Vector  # In the order of the model's series.
    degraded: tuple[str, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()  # Since the decision before.


@dataclass(frozen=True, slots=True)
class Episode:
    """Sums over the rounds of the episode so far."""

    start: int
    rounds: int
    burden: Vector  # By entity.
    site_burden: Vector  # By the site that caused it.
    hitting: float = 0.0
    switching: float = 0.0


@dataclass(frozen=True, slots=True)
class Standing:
    """What carries over from one round to the next."""

    policy: State
    episode: Episode


@dataclass(frozen=True, slots=True)
class Costs:
    hitting: float
    switching: float
    fairness: float


@dataclass(frozen=True, slots=True)
class Decision:
    sequence: int
    revision: int
    settings: Settings
    inputs: RoundInputs
    overrides: tuple[Override, ...]
    before: Standing  # As the round opened. A revision starts from it again.
    after: Standing
    policy: str
    dual: Vector  # The κ that priced this round.
    costs: Costs

    @property
    def time(self) -> int:
        return self.inputs.time

    @property
    def allocation(self) -> Vector:
        return self.after.policy.action

    @property
    def mean_burden(self) -> Vector:
        return self.after.episode.burden / self.after.episode.rounds
