"""How the promise shapes a round: a cap on each community's damage, and a price on it.

The cap keeps the promise. The price rises with the debt, so that load eases off before it meets
the cap, and the leeway is spent on the hours in which it saves most.

This runs in every round. On short vectors, `count_nonzero` and `lowest` are quicker than `any` and
`min`, so they are used instead.
"""

from dataclasses import dataclass

import numpy as np

from fairobd.core.arrays import Vector, lowest
from fairobd.core.problem import Round
from fairobd.features.promise.debts import Debts
from fairobd.features.promise.settings import leeway_of
from fairobd.features.promise.steer.state import PromiseState, Scale
from fairobd.models.model import Model
from fairobd.round.steering import BurdenTerms, Situation
from fairobd.times import DAY

# Decisions leave this share of a limit unused, so that small corrections break nothing.
RESERVE = 0.02
# The price of a unit of load, in multiples of `Scale.cost`, has three parts. `_EARLY` rises gently
# from the first debt on, and `_LATE` rises steeply near the limit. `_OVERDUE` applies once the debt
# enters the reserve.
_EARLY, _LATE, _OVERDUE = 2.0, 4.0, 30.0
_CROWDED = 0.9  # From this `Debts.fullness` on, an overdue debt is reduced more slowly.
# The weight of the mean cost in the scale. It gives debts a price even if all sites cost the same.
_LEVEL_IN_THE_SCALE = 0.1
# A round's cost is capped at this multiple of the scale, so that a price spike cannot dominate it.
_WILDEST = 50
_TINY = 1e-300  # Prevents division by zero.


@dataclass(slots=True)
class Terms(BurdenTerms):
    """The promise in one round. The reference is each site's load under the baseline."""

    baseline: Vector  # The reference, plus the baseline's extra power as load.
    scale: Scale  # Including this round.
    # The debts if the coming decision's load did no damage. They may be negative here.
    debts_without_load: Debts
    share_left: float  # The share of the round that has not passed yet.

    def debts_after(self, burden: Vector) -> Debts:
        """The debts after the round. `burden` is the load's damage over a whole round."""
        return self.debts_without_load.plus(
            burden if self.share_left == 1 else self.share_left * burden
        )


def terms_of(promise: PromiseState, at: Situation) -> Terms:
    model, values, dual = at.model, at.inputs.values, at.before.policy.dual
    problem = at.unramped
    baseline = split = at.baseline()
    if at.extra:
        baseline_extra = model.usable(at.extra.baseline, split)
        baseline = split + model.as_load(baseline_extra)
    debts, length, leeway = promise.debts, model.settings.round, leeway_of(model)

    # `so_far` is the debt at this moment, and `to_come` the baseline's damage in the time left.
    share_left, so_far = 1.0, debts.debt
    whole_round = to_come = problem.burden_of(baseline)
    if elapsed := promise.elapsed:
        share_left, passed = 1 - elapsed.share, problem.burden_of(elapsed.baseline)
        so_far = so_far + (problem.burden_of(elapsed.load) - passed)
        to_come = share_left * to_come
        whole_round = passed + to_come
    # Idle power counts in the usual damage. It adds no debt, since the baseline draws it too.
    if model.draws_when_idle:
        whole_round = whole_round + model.spread(model.harm(values) * model.idle_energy)

    weights = debts.weights(length, length)
    aged = debts.aged(whole_round, length, weights)
    limits = aged.usual * leeway
    reserve_starts = (1 - RESERVE) * limits

    # `highest` is how high each debt may be after this round.
    highest = np.maximum(reserve_starts, debts.debt)
    if model.settings.inputs.clock == "wall":
        # The workload may still drop within the round. That would lower the usual damage, and the
        # limit with it.
        is_at_risk = so_far + to_come * weights * (leeway / length) > limits
        np.copyto(highest, debts.debt, where=is_at_risk)
    # Damage from earlier in the round need only be offset down to the limit, not out of the
    # reserve.
    if elapsed:
        promised = np.maximum(limits, debts.debt)
        highest = np.maximum(highest, np.minimum(so_far, promised))

    scale = _scale_with(promise.scale, weights, model, problem, dual)
    multiples = _rising_multiples(aged, leeway)
    if np.count_nonzero(debts.debt > reserve_starts):
        multiples += _overdue_multiples(aged, limits, model)
    most = to_come + (highest - so_far)
    if elapsed:
        most /= max(share_left, 1e-6)
    if at.extra:
        # A supply is lost if its site gets too little load. So count on no more of it than an idle
        # site uses, or than the baseline has too.
        sure = np.maximum(at.extra.own, np.minimum(baseline_extra, -model.idle_power))
        most = most - problem.burden_of(model.as_load(sure))
    rates = (
        scale.rates if lowest(scale.rates) > 0 else np.where(scale.rates > 0, scale.rates, np.inf)
    )
    return Terms(
        reference=split,
        baseline=baseline,
        most=most,
        prices=multiples * scale.cost / rates,
        scale=scale,
        debts_without_load=Debts(so_far - to_come, aged.usual, aged.seconds),
        share_left=share_left,
    )


def _scale_with(scale: Scale, weights: Vector, model: Model, problem: Round, dual: Vector) -> Scale:
    """The running means, updated with this round."""
    mean_of = model.size_shares.dot
    costs = problem.hitting.linear + problem.priced_by(dual)
    mean = float(mean_of(costs))
    spread = float(mean_of(np.abs(costs - mean)))
    size = mean if lowest(costs) >= 0 else float(mean_of(np.abs(costs)))
    cost = spread + _LEVEL_IN_THE_SCALE * (size + model.usual_imbalance_cost)
    if scale.cost:
        cost = min(cost, _WILDEST * scale.cost)
    rates = problem.burden if problem.burden.ndim == 1 else problem.burden.max(axis=1)
    return Scale(
        scale.cost + (cost - scale.cost) * lowest(weights),
        scale.rates + (rates - scale.rates) * weights,
    )


def _rising_multiples(debts: Debts, leeway: float) -> Vector:
    # Use a limit of at least one day's damage, or the price would swing from round to round.
    limits = debts.usual * max(leeway, DAY)
    used = debts.debt / np.maximum(limits, debts.debt + _TINY)
    to_the_eighth = np.square(np.square(np.square(used)))
    multiples: Vector = _EARLY * np.sqrt(used) + _LATE * to_the_eighth
    return multiples


def _overdue_multiples(debts: Debts, limits: Vector, model: Model) -> Vector:
    reserve = RESERVE * np.maximum(limits, debts.usual * model.settings.round) + _TINY
    into_reserve = np.clip(debts.debt - (1 - RESERVE) * limits, 0, reserve)
    multiples: Vector = _OVERDUE * into_reserve / reserve
    is_within = debts.debt < limits
    if np.count_nonzero(is_within) < 2 or debts.fullness(model) < _CROWDED:
        return multiples
    # The other communities cannot absorb all the overdue debt, and if they reached their limits, no
    # load could move again. So their debts get a higher price too. While half of their limits is
    # free, they can lower their debts by exchanging load in hours of cleaner power.
    used: Vector = debts.debt / np.where(is_within, limits, np.inf)
    return np.maximum(multiples, 2 * float(multiples.max()) * used)
