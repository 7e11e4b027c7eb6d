"""Adds rounds to an episode's sums."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fairobd.core.feasible import Choice, Constraints
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Round, switching_cost
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.extra_power import NO_EXTRA, ExtraPower
from fairobd.models.model import Model
from fairobd.round.standing import Charge, Elapsed, Episode, Standing
from fairobd.round.steering import Situation
from fairobd.times import HOUR

_Elapsed = TypeVar("_Elapsed", bound=tuple[Any, ...])


def empty_episode(model: Model, start: int) -> Episode:
    return Episode(start, 0, np.zeros(len(model.entities)), np.zeros(len(model.limits.capacity)))


def charge_for(
    model: Model, values: Values, choice: Choice, extra: ExtraPower, problem: Round | None = None
) -> Charge:
    """The charge for a whole round at `choice`, with the bill and damage of all other power."""
    action, flows = choice
    problem = problem or model.problem(values, Constraints(action, action))
    damage = model.harm(values) * model.energy * action
    hitting = problem.hitting(action) + (0 if flows is None else float(model.route_costs @ flows))
    if problem.steps:
        hitting += problem.steps.cost(action)
    charge = Charge(hitting, problem.burden_of(action), damage)
    if extra is NO_EXTRA and not model.draws_when_idle:
        return charge
    energy = model.idle_energy
    if extra:
        energy = energy + model.usable(extra.own, action) * (model.settings.round / HOUR)
    damage = model.harm(values) * energy
    return charge + Charge(float(values.of(PRICE) @ energy), model.spread(damage), damage)


def with_elapsed(
    standing: Standing, share: float, model: Model, values: Values, in_force: Standing
) -> Standing:
    """`standing`, with the round up to `share` recorded as elapsed under `in_force`."""
    choice, extra = in_force.policy.choice, in_force.extra
    amounts = Elapsed(share, choice.action, charge_for(model, values, choice, extra), extra.own)
    return replace(standing, elapsed=extended(standing.elapsed, amounts))


def extended(earlier: _Elapsed | None, in_force: _Elapsed) -> _Elapsed | None:
    """Sums over the part of a round that has passed, weighted by time.

    The first field of each tuple is a share of the round. `earlier` has the sums up to its share.
    `in_force` has the amounts for a whole round, and they applied from then until its own share.
    """
    share, *amounts = in_force
    earlier_share, *earlier_sums = earlier or (0,)
    if share <= earlier_share:
        return earlier
    sums = [amount * (share - earlier_share) for amount in amounts]
    if earlier:
        sums = [added + before for added, before in zip(sums, earlier_sums, strict=True)]
    same_kind = type(in_force)
    return same_kind(share, *sums)


def round_charge(before: Standing, at: Situation, choice: Choice, problem: Round) -> Charge:
    """The charge for the whole round, if `choice` is in force for the rest of it."""
    charge = charge_for(at.model, at.inputs.values, choice, at.extra, problem)
    elapsed = before.elapsed
    return elapsed.charge + charge * (1 - elapsed.share) if elapsed else charge


def moved(before: Standing, at: Situation, state: State, charge: Charge) -> Standing:
    """The standing after a round that ends in `state`, including the switching cost."""
    moving = switching_cost(at.model.settings.switching, state.action, before.policy.action)
    episode = before.episode.plus(charge, 1, moving)
    return Standing(state, episode, drift=before.drift, extra=at.extra)


def follow(
    policy: FairOBD, before: Standing, at: Situation, problem: Round
) -> tuple[Standing, Charge]:
    """Run one round of FairOBD. The dual step includes any burden that late facts have changed."""
    choice, settlement = policy.act(before.policy, problem), at.inputs.settlement
    charge = round_charge(before, at, choice, problem)
    seen = charge + settlement.charge if settlement else charge
    state = State.of(choice, policy.learn(before.policy.duals, seen.burden))
    return moved(before, at, state, charge), charge
