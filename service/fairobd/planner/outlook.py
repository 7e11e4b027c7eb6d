"""What the planner expects of the next rounds, and of the rest of the episode."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.problem import Round
from fairobd.inputs.signals import Values
from fairobd.program.rounds import Rounds, feasible_ramps
from fairobd.round.steering import Situation
from fairobd.times import DAY, HOUR

# The assumed error of a forecast of one hour's burden, as a share of that burden. In the first day
# the daily pattern is still unknown, so up to `_FIRST_DAY_DOUBT` is added.
_DOUBT, _FIRST_DAY_DOUBT = 0.5, 10.0


class Outlook(NamedTuple):
    """The rounds stand for all the rest of the episode, so `unavoidable` is scaled to match."""

    rounds: Rounds  # The present one first. Those beyond this episode cause no burden.
    unavoidable: Vector  # Each entity's burden in this episode that no load can change.
    doubt: float  # How far an entity's final burden may miss the plan, as a share of it.


def outlook_from(at: Situation, first: Round, surcharge: Vector) -> Outlook:
    """`first` is the present round. `surcharge` is a price on burden in every round."""
    model, settings, before, foresight = at.model, at.model.settings, at.before, at.inputs.foresight
    assert foresight
    starts = at.inputs.time + settings.round * np.arange(1.0 + len(foresight.values.array))
    # The features' prices are added to all the rounds at once, below.
    unpriced = model.problem(at.inputs.values, first.constraints)
    problems, ahead = [unpriced], foresight.values.rounds()
    extra = at.extra_in(starts)
    for index, values in enumerate(ahead, 1):
        start = int(starts[index])
        problem = model.problem(values, at.later_bounds(values, start, extra.at(index)))
        problems.append(within_hinges(at.with_hinges(problem, start, extra.at(index))))
    values = Values.stacked([at.inputs.values, *ahead], model.limits.capacity)
    rounds = Rounds.of("horizon", values, problems, starts)
    rounds = rounds.with_prices(at.prices_in(values, starts), model)

    if (adders := at.adders_in(starts)) is not None:
        rounds = replace(rounds, linear=rounds.linear + adders)

    left = settings.episode_rounds - before.episode.rounds
    if first.surcharge is not None:
        surcharge = surcharge + first.surcharge
    # Burden in the next episode is priced by FairOBD's dual, and is no part of this one's sum.
    in_episode, later_prices = np.arange(len(problems)) < left, surcharge + before.policy.dual
    prices = [x.priced_by(surcharge if t < left else later_prices) for t, x in enumerate(problems)]
    rounds = replace(
        rounds,
        linear=rounds.linear + prices,
        burden=rounds.burden._replace(rates=rounds.burden.rates * in_episode[:, None]),
        previous=before.policy.action,
        ramps=feasible_ramps(rounds, model),
    )

    unseen = max(0, 1 - foresight.rounds_seen * settings.round / DAY)
    # Hourly misses add up like a random walk, over what is left of the episode.
    walk = math.sqrt((left - 1) * settings.round / HOUR) / (settings.fleet.episode / HOUR)
    unavoidable = _unavoidable(at, foresight.values, left) / max(1.0, left / len(problems))
    if extra:
        damage = model.harm(values) * extra.own * (settings.round / HOUR)
        unavoidable = np.maximum(unavoidable + model.spread(damage[:left].sum(axis=0)), 0)
    return Outlook(rounds, unavoidable, doubt=(_DOUBT + _FIRST_DAY_DOUBT * unseen) * walk)


def within_hinges(problem: Round, allowed: Vector | float = 0.0) -> Round:
    """Turn the hinges into upper bounds, as far as the other constraints allow.

    Each bound is the lowest level of the site's hinges, or `allowed` if that is higher.
    """
    bounds = problem.constraints
    if problem.hinges is None or not problem.hinges.can_bind(bounds.upper):
        return problem
    highest = np.maximum(problem.hinges.lowest_levels(len(bounds.upper)), allowed)
    return replace(problem, constraints=bounds.narrowed(bounds.lower, highest), hinges=None)


def _unavoidable(at: Situation, ahead: Values, left: int) -> Vector:
    """The part of the episode's burden that no load can change.

    This is the burden so far, plus what idle power and the meters' drift will add.
    """
    model, before, length = at.model, at.before, at.model.settings.round
    energy = model.idle_energy * left
    if drift := before.drift:
        unmetered = (at.inputs.time - np.maximum(drift.until, before.episode.start)) / length + left
        energy = energy + drift.excess * unmetered * length / HOUR
    coming = model.spread(energy * model.harm(ahead).mean(axis=0))
    return np.maximum(before.episode.burden + coming, 0)
