"""Adds rounds to an episode's sums."""

from dataclasses import replace

import numpy as np

from fairobd.core.feasible import Choice, Constraints
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Round, switching_cost
from fairobd.episode.settlement import corrected
from fairobd.episode.standing import Charge, Episode, Standing, Stood
from fairobd.inputs.inbox import RoundInputs
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.model import Model


def empty_episode(model: Model, start: int) -> Episode:
    return Episode(start, 0, np.zeros(len(model.entities)), np.zeros(len(model.limits.capacity)))


def charge_for(
    model: Model, values: Values, choice: Choice, problem: Round | None = None
) -> Charge:
    """A whole round at `choice`. Idle power moves no marginal cost, but it is paid and borne."""
    action, flows = choice
    problem = problem or model.problem(values, Constraints(action, action))
    damage = model.harm(values) * model.energy * action
    hitting = problem.hitting(action) + (0 if flows is None else float(model.route_costs @ flows))
    charge = Charge(hitting, problem.burden_of(action), damage)
    return charge + idle_charge(model, values) if model.draws_when_idle else charge


def idle_charge(model: Model, values: Values) -> Charge:
    damage = model.harm(values) * model.idle_energy
    return Charge(float(values.of(PRICE) @ model.idle_energy), model.spread(damage), damage)


def stood_until(
    share: float, opened: Standing, model: Model, values: Values, choice: Choice
) -> Standing:
    """A round's opening standing, once `choice` has stood until this share of it."""
    earlier = opened.stood
    more = share - (earlier.share if earlier else 0)
    if more <= 0:
        return opened
    allocation, charge = more * choice.action, charge_for(model, values, choice) * more
    if earlier:
        allocation, charge = allocation + earlier.allocation, charge + earlier.charge
    return replace(opened, stood=Stood(share, allocation, charge))


def round_charge(
    before: Standing, model: Model, values: Values, choice: Choice, problem: Round
) -> Charge:
    """The round, if `choice` stands for the rest of it."""
    charge, stood = charge_for(model, values, choice, problem), before.stood
    return stood.charge + charge * (1 - stood.share) if stood else charge


def moved(before: Standing, state: State, charge: Charge, model: Model) -> Standing:
    """The standing after a round that ends in `state`, with the move there paid for."""
    moving = switching_cost(model.settings.switching, state.action, before.policy.action)
    return Standing(state, before.episode.plus(charge, 1, moving), drift=before.drift)


def follow(
    policy: FairOBD, before: Standing, model: Model, inputs: RoundInputs, problem: Round
) -> tuple[Standing, Charge]:
    """One round of FairOBD. Its duals step on what stood, and on what the meters have added."""
    choice = policy.act(before.policy, problem)
    charge = round_charge(before, model, inputs.values, choice, problem)
    seen = charge + corrected(model, inputs.corrections) if inputs.corrections else charge
    state = State.of(choice, policy.learn(before.policy.duals, seen.burden))
    return moved(before, state, charge, model), charge
