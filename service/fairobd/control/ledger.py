"""Adds rounds to an episode's sums."""

import numpy as np

from fairobd.control.decision import Episode, Standing
from fairobd.core.policy import State
from fairobd.core.problem import Constraints, Vector, switching_cost
from fairobd.models.choice import Model


def empty_episode(model: Model, start: int) -> Episode:
    return Episode(start, 0, np.zeros(len(model.entities)), np.zeros(len(model.limits.capacity)))


def charge(
    episode: Episode,
    model: Model,
    values: Vector,
    action: Vector,
    switching: float,
    rounds: int = 1,
) -> Episode:
    """The episode after so many rounds with these values, standing at `action`."""
    problem, held = model.problem(values, Constraints(action, action)), rounds * action
    return Episode(
        start=episode.start,
        rounds=episode.rounds + rounds,
        burden=episode.burden + problem.burden_of(held),
        site_burden=episode.site_burden + model.damage(values) * held,
        hitting=episode.hitting + rounds * problem.hitting(action),
        switching=episode.switching + switching,
    )


def moved(before: Standing, state: State, model: Model, values: Vector, beta: float) -> Standing:
    """The standing after a round that ends in `state`, with the move there paid for."""
    moving = switching_cost(beta, state.action, before.policy.action)
    return Standing(state, charge(before.episode, model, values, state.action, moving))
