"""Adds rounds to an episode's sums."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fairobd.core.feasible import Choice, Constraints
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Round, switching_cost
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import Charge, Elapsed, Episode, Standing

_Elapsed = TypeVar("_Elapsed", bound=tuple[Any, ...])


def empty_episode(model: Model, start: int) -> Episode:
    return Episode(start, 0, np.zeros(len(model.entities)), np.zeros(len(model.limits.capacity)))


def charge_for(
    model: Model, values: Values, choice: Choice, problem: Round | None = None
) -> Charge:
    """The charge for a whole round at `choice`, including the bill and damage of idle power."""
    action, flows = choice
    problem = problem or model.problem(values, Constraints(action, action))
    damage = model.harm(values) * model.energy * action
    hitting = problem.hitting(action) + (0 if flows is None else float(model.route_costs @ flows))
    charge = Charge(hitting, problem.burden_of(action), damage)
    return charge + idle_charge(model, values) if model.draws_when_idle else charge


def idle_charge(model: Model, values: Values) -> Charge:
    damage = model.harm(values) * model.idle_energy
    return Charge(float(values.of(PRICE) @ model.idle_energy), model.spread(damage), damage)


def with_elapsed(
    standing: Standing, share: float, model: Model, values: Values, choice: Choice
) -> Standing:
    """`standing`, with the round up to `share` recorded as elapsed under `choice`."""
    in_force = Elapsed(share, choice.action, charge_for(model, values, choice))
    return replace(standing, elapsed=extended(standing.elapsed, in_force))


def extended(earlier: _Elapsed | None, in_force: _Elapsed) -> _Elapsed | None:
    """Sums over the part of a round that has passed, weighted by time.

    The first field of each tuple is a share of the round. `earlier` has the sums up to its share.
    `in_force` has the amounts for a whole round, and they applied from then until its own share.
    """
    share, *amounts = in_force
    added = share - (earlier[0] if earlier else 0)
    if added <= 0:
        return earlier
    sums = [amount * added for amount in amounts]
    if earlier:
        sums = [new + old for new, old in zip(sums, earlier[1:], strict=True)]
    return type(in_force)(share, *sums)


def round_charge(
    before: Standing, model: Model, values: Values, choice: Choice, problem: Round
) -> Charge:
    """The charge for the whole round, if `choice` is in force for the rest of it."""
    charge, elapsed = charge_for(model, values, choice, problem), before.elapsed
    return elapsed.charge + charge * (1 - elapsed.share) if elapsed else charge


def moved(before: Standing, state: State, charge: Charge, model: Model) -> Standing:
    """The standing after a round that ends in `state`, including the switching cost."""
    moving = switching_cost(model.settings.switching, state.action, before.policy.action)
    return Standing(state, before.episode.plus(charge, 1, moving), drift=before.drift)


def follow(
    policy: FairOBD, before: Standing, model: Model, inputs: RoundInputs, problem: Round
) -> tuple[Standing, Charge]:
    """Run one round of FairOBD. The dual step includes any burden that late facts have changed."""
    choice = policy.act(before.policy, problem)
    charge = round_charge(before, model, inputs.values, choice, problem)
    seen = charge + inputs.settlement.charge if inputs.settlement else charge
    state = State.of(choice, policy.learn(before.policy.duals, seen.burden))
    return moved(before, state, charge, model), charge
