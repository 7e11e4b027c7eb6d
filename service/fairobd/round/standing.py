"""What carries over from one round to the next."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, by_name
from fairobd.core.policy import State
from fairobd.models.extra_power import NO_EXTRA, ExtraPower


@dataclass(frozen=True, slots=True)
class Charge:
    """What a stretch of time adds to an episode's sums."""

    hitting: float
    burden: Vector  # By entity.
    site_burden: Vector  # By the site that caused it.

    def __add__(self, other: "Charge") -> "Charge":
        sites = self.site_burden + other.site_burden
        return Charge(self.hitting + other.hitting, self.burden + other.burden, sites)

    def __mul__(self, rounds: float) -> "Charge":
        return Charge(self.hitting * rounds, self.burden * rounds, self.site_burden * rounds)


class Elapsed(NamedTuple):
    """The part of a round that had passed when a decision was made, and what it has cost."""

    share: float
    allocation: Vector  # Weighted by time, like the charge.
    charge: Charge
    extra: Vector  # The features' own power, weighted likewise.


@dataclass(frozen=True, slots=True)
class Drift:
    """Each site's metered and modelled energy, as sums whose weights halve with each day of age."""

    metered: Vector  # In MWh.
    assumed: Vector
    hours: Vector
    until: Vector  # The end of the last round that was metered, or 0.

    def for_sites(self, old: Sequence[str], new: Sequence[str]) -> "Drift":
        return Drift(*(by_name(column, old, new) for column in astuple(self)))

    @property
    def excess(self) -> Vector:
        """The mean metered power less the model's, in MW."""
        excess: Vector = (self.metered - self.assumed) / np.maximum(self.hours, 1e-9)
        return excess


class Episode(NamedTuple):
    """Sums over the rounds of the episode so far."""

    start: int
    rounds: int
    burden: Vector  # By entity.
    site_burden: Vector  # By the site that caused it.
    hitting: float = 0.0
    switching: float = 0.0

    def plus(self, charge: Charge, rounds: int, switching: float = 0.0) -> "Episode":
        return Episode(
            self.start,
            self.rounds + rounds,
            self.burden + charge.burden,
            self.site_burden + charge.site_burden,
            self.hitting + charge.hitting,
            self.switching + switching,
        )


@dataclass(frozen=True, slots=True)
class Standing:
    policy: State
    episode: Episode
    guard: "Guard | None" = None
    elapsed: Elapsed | None = None  # Only before a decision that is made within its round.
    drift: Drift | None = None
    extra: ExtraPower = NO_EXTRA  # In force with the policy's action, used or not.
    features: Mapping[str, Any] = field(default_factory=dict)  # Their states, by key.

    def with_features(self, states: Mapping[str, Any]) -> "Standing":
        """Like `dataclasses.replace`, which is too slow for every round."""
        return Standing(
            self.policy, self.episode, self.guard, self.elapsed, self.drift, self.extra, states
        )


@dataclass(frozen=True, slots=True)
class Guard:
    """The state of the FairOBD policy that runs alongside the planner, for comparison."""

    fairobd: Standing
    gross_hitting: float = 0.0  # The sum of its positive hitting costs in this episode.
    # Extra allowance: the previous episode's reserve, plus any allowance that late facts removed.
    credit: float = 0.0
