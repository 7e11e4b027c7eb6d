"""What carries over from one round to the next."""

from dataclasses import dataclass

from fairobd.core.policy import State
from fairobd.core.problem import Vector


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
    policy: State
    episode: Episode
    guard: "Guard | None" = None


@dataclass(frozen=True, slots=True)
class Guard:
    """The FairOBD that runs beside the planner."""

    fairobd: Standing
    gross_hitting: float = 0.0  # Its hitting costs in this episode, without the negative ones.
    credit: float = 0.0  # The reserve that the episode before has left.
