"""How the promise shapes a round: a cap on each community's damage, and a price on it.

The cap keeps the promise. The price rises with the debt, so that load eases off before it meets
the cap, and the leeway is spent on the hours in which it saves most.

This runs in every round. On short vectors, `count_nonzero` and `argmin` are quicker than `any` and
`min`, which is why they stand in their place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.episode.debts import Debts
from fairobd.episode.standing import Promise, Scale
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.times import DAY

# Decisions leave this share of a limit unused, so that small corrections break nothing.
RESERVE = 0.02
# A unit's price, in multiples of `Scale.cost`, is the sum of three parts. Two rise with the debt:
# one early and gently, the other late and steeply. The third sets in within the reserve.
_EARLY, _LATE, _OVERDUE = 2.0, 4.0, 30.0
_CROWDED = 0.9  # From this `Debts.fullness` on, an overdue debt is worked off more slowly.
_LEVEL_IN_THE_SCALE = 0.1  # Sites that cost the same must still leave the debt a price.
_WILDEST = 50  # A round counts for at most so many times the scale, lest a wild price set it.
_TINY = 1e-300  # Keeps a divisor from 0.


class Terms(NamedTuple):
    """The promise in one round. Most vectors have an entry for each community."""

    baseline: Vector  # Each site's load under the baseline.
    most: Vector  # The cap on the damage that the load may do, for a whole round.
    prices: Vector  # For each unit of money of damage.
    scale: Scale  # With this round in it.
    # As if the coming decision's load did no damage. A debt may be negative here.
    debts_without_load: Debts
    share_left: float  # Of the round.

    def applied_to(self, problem: Round) -> Round:
        return problem.capped(self.most, self.baseline, self.prices)

    def debts_after(self, burden: Vector) -> Debts:
        """`burden` is what the decision's load would do in a whole round."""
        return self.debts_without_load.plus(self.share_left * burden)


def terms_of(
    promise: Promise, model: Model, values: Values, overrides: Sequence[Override], dual: Vector
) -> Terms:
    problem = model.problem(values, model.constraints(values, None, overrides))
    baseline = model.limits.by_capacity(values, problem.constraints).action
    debts, length = promise.debts, model.settings.round

    # `so_far` is the debt at this moment, and `to_come` the baseline's damage in the time left.
    share_left, so_far = 1.0, debts.debt
    whole_round = to_come = problem.burden_of(baseline)
    if elapsed := promise.elapsed:
        share_left, passed = 1 - elapsed.share, problem.burden_of(elapsed.baseline)
        so_far = so_far + (problem.burden_of(elapsed.load) - passed)
        to_come = share_left * to_come
        whole_round = passed + to_come
    if model.draws_when_idle:  # That does the same damage on both sides, so it adds no debt.
        whole_round = whole_round + model.spread(model.harm(values) * model.idle_energy)

    weights = debts.weights(length, length)
    aged = debts.aged(whole_round, length, weights)
    limits = aged.limits(model)
    reserve_starts = (1 - RESERVE) * limits

    # `highest` is how high each debt may stand after this round.
    highest = np.maximum(reserve_starts, debts.debt)
    if model.settings.inputs.clock == "wall":
        # The workload may yet vanish within the round, and take a part of the limit with it.
        at_risk = to_come * weights * (model.settings.leeway / length)
        highest = np.where(so_far + at_risk <= limits, highest, debts.debt)
    if elapsed:  # What has passed is made up for only as far as the promise itself demands.
        promised = np.maximum(limits, debts.debt)
        highest = np.maximum(highest, np.minimum(so_far, promised))

    scale = _scale_with(promise.scale, weights, model, problem, dual)
    multiples = _rising_multiples(aged, model)
    if np.count_nonzero(debts.debt > reserve_starts):
        multiples += _overdue_multiples(aged, limits, model)
    return Terms(
        baseline,
        most=(to_come + (highest - so_far)) / max(share_left, 1e-6),
        prices=multiples * scale.cost / np.where(scale.rates > 0, scale.rates, np.inf),
        scale=scale,
        debts_without_load=Debts(so_far - to_come, aged.usual, aged.seconds),
        share_left=share_left,
    )


def _scale_with(scale: Scale, weights: Vector, model: Model, problem: Round, dual: Vector) -> Scale:
    """The running means, with this round in them."""
    mean_of = model.limits.capacity_shares.dot
    costs = problem.hitting.linear + problem.priced_by(dual)
    spread = float(mean_of(np.abs(costs - mean_of(costs))))
    level = float(mean_of(np.abs(costs))) + model.usual_imbalance_cost
    cost = spread + _LEVEL_IN_THE_SCALE * level
    if scale.cost:
        cost = min(cost, _WILDEST * scale.cost)
    rates = problem.burden if problem.burden.ndim == 1 else problem.burden.max(axis=1)
    return Scale(
        scale.cost + (cost - scale.cost) * float(weights[weights.argmin()]),
        scale.rates + (rates - scale.rates) * weights,
    )


def _rising_multiples(debts: Debts, model: Model) -> Vector:
    # Against a limit of less than a day, the price would swing from round to round.
    limits = debts.usual * max(model.settings.leeway, DAY)
    used = debts.debt / np.maximum(limits, debts.debt + _TINY)
    multiples: Vector = _EARLY * np.sqrt(used) + _LATE * used**8
    return multiples


def _overdue_multiples(debts: Debts, limits: Vector, model: Model) -> Vector:
    reserve = RESERVE * np.maximum(limits, debts.usual * model.settings.round) + _TINY
    into_reserve = np.clip(debts.debt - (1 - RESERVE) * limits, 0, reserve)
    multiples: Vector = _OVERDUE * into_reserve / reserve
    is_within = debts.debt < limits
    if np.count_nonzero(is_within) < 2 or debts.fullness(model) < _CROWDED:
        return multiples
    # The others cannot take all that is overdue, and if they filled up, no load could move again.
    # With half of their limits free, they lower their debts by trading hours of cleaner power.
    used: Vector = debts.debt / np.where(is_within, limits, np.inf)
    return np.maximum(multiples, 2 * float(multiples.max()) * used)
