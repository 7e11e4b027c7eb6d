"""Adds rounds to an episode's sums."""

import numpy as np

from fairobd.core.policy import State
from fairobd.core.problem import Round, Vector, switching_cost
from fairobd.inputs.signals import Values
from fairobd.ledger.standing import Episode, Standing
from fairobd.models.model import Model


def empty_episode(model: Model, start: int) -> Episode:
    return Episode(start, 0, np.zeros(len(model.entities)), np.zeros(len(model.limits.capacity)))


def charge(
    episode: Episode,
    problem: Round,
    damage: Vector,
    action: Vector,
    switching: float = 0.0,
    rounds: int = 1,
) -> Episode:
    """The episode after so many rounds of this problem, standing at `action`."""
    held = rounds * action
    return Episode(
        start=episode.start,
        rounds=episode.rounds + rounds,
        burden=episode.burden + problem.burden_of(held),
        site_burden=episode.site_burden + damage * held,
        hitting=episode.hitting + rounds * problem.hitting(action),
        switching=episode.switching + switching,
    )


def moved(before: Standing, state: State, model: Model, values: Values, problem: Round) -> Standing:
    """The standing after a round that ends in `state`, with the move there paid for."""
    moving = switching_cost(model.settings.cost.switching, state.action, before.policy.action)
    episode = charge(before.episode, problem, model.damage(values), state.action, moving)
    return Standing(state, episode)
