"""What the promise carries from one decision to the next.

A load here includes any extra power at its site, as the load that would do the same damage.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from fairobd.core.arrays import Vector
from fairobd.features.promise.debts import BreachCause, Debts
from fairobd.features.promise.settings import PromiseSettings
from fairobd.round.standing import Standing


class ElapsedLoads(NamedTuple):
    """The part of a round that had passed when a decision was made. Loads are weighted by time."""

    share: float
    load: Vector
    baseline: Vector


class Scale(NamedTuple):
    """Running means that scale the promise's price, so that the price needs no tuning."""

    cost: float  # How far the cost of a unit differs between the sites.
    rates: Vector  # For each community, the damage of a unit at the site that harms it most.


@dataclass(frozen=True, slots=True)
class PromiseState:
    debts: Debts
    scale: Scale
    baseline: Vector  # Each site's load under the baseline, in the last round that was decided.
    elapsed: ElapsedLoads | None = None  # Only before a decision that is made within its round.
    # Only after a decision: the communities for which it had to break the promise, and why.
    breaches: Mapping[str, BreachCause] = field(default_factory=dict)


def state_in(standing: Standing) -> PromiseState | None:
    return standing.features.get(PromiseSettings.key)
