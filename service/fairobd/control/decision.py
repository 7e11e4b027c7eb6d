"""A decision, with everything that made it. From these fields alone it can be made again."""

from dataclasses import dataclass

from fairobd.config.settings import Settings
from fairobd.core.policy import State
from fairobd.core.problem import Matrix, Vector
from fairobd.models.limits import Override


@dataclass(frozen=True, slots=True)
class PassedOver:
    """A run of rounds that got no decision. They are charged with the allocation that stood."""

    time: int
    rounds: int
    values: Vector


@dataclass(frozen=True, slots=True)
class Foresight:
    """What the planner expects of the rounds after the present one."""

    values: Matrix
    rounds_seen: int  # How much history that rests on.


@dataclass(frozen=True, slots=True)
class RoundInputs:
    time: int
    values: Vector  # In the order of `Settings.series`.
    degraded: tuple[str, ...] = ()
    passed_over: tuple[PassedOver, ...] = ()  # Since the decision before.
    foresight: Foresight | None = None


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
    guard: "Guard | None" = None


@dataclass(frozen=True, slots=True)
class Guard:
    """The FairOBD that runs beside the planner."""

    fairobd: Standing
    gross_hitting: float = 0.0  # Its hitting costs in this episode, without the negative ones.
    credit: float = 0.0  # The reserve that the episode before has left.


@dataclass(frozen=True, slots=True)
class Planned:
    ahead: Matrix  # The allocations after this round's.
    trust: float  # 1 follows the plan, and 0 follows FairOBD.
    excess: float
    allowance: float
    failure: str | None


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
    planned: Planned | None = None

    @property
    def time(self) -> int:
        return self.inputs.time

    @property
    def allocation(self) -> Vector:
        return self.after.policy.action

    @property
    def mean_burden(self) -> Vector:
        return self.after.episode.burden / self.after.episode.rounds
