"""The rounds of a program, as plain arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Mask, Matrix, Vector
from fairobd.core.feasible import Constraints
from fairobd.core.problem import Round
from fairobd.inputs.curves import Curve
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import ExtraPower
from fairobd.models.model import Model
from fairobd.models.prices import NO_PRICES, Prices

# "hindsight" is a whole run that is known. "long range" is what the coming weeks will be like.
# "horizon" is the next hours or days, for a plan that is made within a decision.
Scope = Literal["hindsight", "long range", "horizon"]


class BurdenRates(NamedTuple):
    """What a unit of load does in each round, for each pair of a site and an entity it touches."""

    sites: Indices
    entities: Indices
    rates: Matrix  # By round and pair.

    @classmethod
    def of(cls, problems: Sequence[Round]) -> "BurdenRates":
        burdens = np.array([each.burden for each in problems])
        if burdens.ndim == 2:  # Each site is an entity of its own.
            return cls(np.arange(burdens.shape[1]), np.arange(burdens.shape[1]), burdens)
        is_touched = np.count_nonzero(burdens, axis=0) > 0
        is_touched[0, 0] = True  # A program needs one pair, even if nothing does any harm.
        entities, sites = np.nonzero(is_touched)
        return cls(sites, entities, burdens[:, entities, sites])


@dataclass(frozen=True)
class Rounds:
    """Arrays have a line for each round."""

    scope: Scope
    values: Values
    bounds: Sequence[Constraints]
    linear: Matrix  # The cost of a unit of load at each site.
    burden: BurdenRates
    weights: Vector  # How many real rounds each stands for.
    starts: Vector  # A typical round has that of one round of its kind, so they have no order.
    previous: Vector | None = None  # The load before the first round, if it matters.
    ramps: Matrix | None = None  # The largest move into each round after the first.
    # False for a round without a decision, in which the last load stays.
    decided: Mask | None = None
    extras: Mapping[str, ExtraPower] = field(default_factory=dict)  # By the key of the feature.
    curves: Mapping[str, Curve] = field(default_factory=dict)  # In hindsight: by series.
    prices: Prices = NO_PRICES  # What the features add. `linear` includes the load's part.

    @classmethod
    def of(
        cls,
        scope: Scope,
        values: Values,
        problems: Sequence[Round],
        starts: Vector,
        weights: Vector | None = None,
    ) -> "Rounds":
        return cls(
            scope,
            values,
            bounds=[each.constraints for each in problems],
            linear=np.array([each.hitting.linear for each in problems]),
            burden=BurdenRates.of(problems),
            weights=np.ones(len(problems)) if weights is None else weights,
            starts=starts,
        )

    def with_prices(self, prices: Prices, model: Model) -> "Rounds":
        return replace(self, prices=prices, linear=self.linear + prices.per_mwh * model.energy)

    @property
    def in_force(self) -> Indices:
        """For each round, the index of the round whose decision is in force."""
        indices = np.arange(len(self.bounds))
        return indices if self.decided is None else np.maximum.accumulate(indices * self.decided)


def problems_in(values: Values, model: Model) -> list[Round]:
    """Each round's problem, with no overrides and no ramps."""
    return [model.problem(each, model.constraints(each, None)) for each in values.rounds()]


def feasible_ramps(rounds: Rounds, model: Model) -> Matrix | None:
    """The ramp limits, widened where the other limits would leave no path through the rounds."""
    limits = model.limits
    if not limits.has_ramp or len(rounds.bounds) < 2:
        return None
    ramps = np.outer(rounds.weights[1:], limits.ramp)
    path: list[Vector] = []
    for index, (values, bounds) in enumerate(
        zip(rounds.values.rounds(), rounds.bounds, strict=True)
    ):
        if path:
            bounds = bounds.narrowed(path[-1] - ramps[index - 1], path[-1] + ramps[index - 1])
        path.append(bounds.carried(limits.by_capacity(values, bounds)))
    return np.maximum(ramps, np.abs(np.diff(path, axis=0)))
