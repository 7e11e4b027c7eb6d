"""How the promise shapes a round: a cap on each community's damage, and a price on it.

The cap keeps the promise. The price rises with the debt, so that load eases off before it meets
the cap, and the leeway is spent on the hours in which it saves most.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.episode.debts import MEMORY, Debts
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
_LEVEL_IN_THE_SCALE = 0.1  # Sites that cost the same must still leave the debt a price.
_WILDEST = 50  # A round counts for at most so many times the scale, lest a wild price set it.


class Terms(NamedTuple):
    """The promise in one round. Most vectors have an entry for each community."""

    baseline: Vector  # Each site's load under the baseline.
    most: Vector  # The cap on the damage that the load may do, for a whole round.
    prices: Vector  # For each unit of money of damage.
    scale: Scale  # With this round in it.
    # The damage of the round, apart from what the coming decision's load does.
    settled_burden: Vector
    baseline_burden: Vector  # For the whole round.
    share_left: float  # Of the round.

    def applied_to(self, problem: Round) -> Round:
        return problem.capped(self.most, self.baseline, self.prices)

    def debts_after(self, promise: Promise, model: Model, burden: Vector) -> Debts:
        """`burden` is what the decision's load would do in a whole round."""
        total, length = self.settled_burden + self.share_left * burden, model.settings.round
        return promise.debts.after(total, self.baseline_burden, length, length)


def terms_of(
    promise: Promise, model: Model, values: Values, overrides: Sequence[Override], dual: Vector
) -> Terms:
    problem = model.problem(values, model.constraints(values, None, overrides))
    baseline = model.limits.by_capacity(values, problem.constraints).action
    at_baseline, debts, length = problem.burden_of(baseline), promise.debts, model.settings.round

    # Idle power does the same damage on both sides, so it counts only toward the usual damage.
    idle = model.spread(model.harm(values) * model.idle_energy)
    share_left, settled, settled_baseline = 1.0, idle, idle
    if elapsed := promise.elapsed:
        share_left = 1 - elapsed.share
        settled = idle + problem.burden_of(elapsed.load)
        settled_baseline = idle + problem.burden_of(elapsed.baseline)
    baseline_burden = settled_baseline + share_left * at_baseline

    limits = debts.after(baseline_burden, baseline_burden, length, length).limits(model)
    so_far = debts.debt + (settled - settled_baseline)
    aim = (1 - RESERVE) * limits
    if model.settings.inputs.clock == "wall":
        # The workload may yet vanish within the round, and take a part of the limit with it.
        least_limits = debts.after(settled_baseline, settled_baseline, length, length).limits(model)
        aim = np.where(so_far <= least_limits, aim, 0)
    room = np.maximum(aim, debts.debt) - so_far
    if elapsed:  # What has passed is made up for only as far as the promise itself demands.
        room = np.maximum(room, np.minimum(np.maximum(limits, debts.debt) - so_far, 0))

    scale = _scale_with(promise.scale, debts, model, problem, dual)
    most = at_baseline + room / max(share_left, 1e-6)
    prices = _prices(debts, limits, scale, length)
    return Terms(baseline, most, prices, scale, settled, baseline_burden, share_left)


def _scale_with(scale: Scale, debts: Debts, model: Model, problem: Round, dual: Vector) -> Scale:
    """The running means, with this round in them."""
    length, shares = model.settings.round, model.limits.capacity_shares
    costs = problem.hitting.linear + problem.priced_by(dual)
    spread = float(shares @ np.abs(costs - shares @ costs))
    level = float(shares @ np.abs(costs)) + model.usual_imbalance_cost
    cost = spread + _LEVEL_IN_THE_SCALE * level
    if scale.cost:
        cost = min(cost, _WILDEST * scale.cost)
    rates = problem.burden if problem.burden.ndim == 1 else problem.burden.max(axis=1)
    weights = length / np.maximum(np.minimum(debts.seconds + length, MEMORY), length)
    return Scale(
        scale.cost + (cost - scale.cost) * float(weights.min()),
        scale.rates + (rates - scale.rates) * weights,
    )


def _prices(debts: Debts, limits: Vector, scale: Scale, round_length: int) -> Vector:
    # Against a limit of less than a day, the price would swing from round to round.
    used = np.minimum(debts.debt / (np.maximum(limits, debts.usual * DAY) + 1e-300), 1)
    multiples = _EARLY * np.sqrt(used) + _LATE * used**8
    into_reserve = debts.debt - (1 - RESERVE) * limits
    if into_reserve.max() > 0:
        reserve = RESERVE * np.maximum(limits, debts.usual * round_length) + 1e-300
        multiples += _OVERDUE * np.clip(into_reserve, 0, reserve) / reserve
    prices: Vector = multiples * scale.cost / np.where(scale.rates > 0, scale.rates, np.inf)
    return prices
