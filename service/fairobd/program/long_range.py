"""The program for the coming weeks, on which features make their slow plans."""

import math

import cvxpy as cp
import numpy as np

from fairobd.models.model import Model
from fairobd.program.program import Expression, Program
from fairobd.program.rounds import Rounds
from fairobd.times import HOUR

_USUAL_SWING = 12 * HOUR  # The period with which a site's load is taken to rise and fall.


def long_range_program(model: Model, rounds: Rounds) -> tuple[Program, Expression]:
    """The program with every feature's terms, and the cost to give to `aim_for`."""
    program = Program(model, rounds)
    program.add_features()
    is_chained = rounds.ramps is not None
    cost = program.hitting() + (program.switching() if is_chained else _swings(program))
    if model.settings.policy.learns:
        cost += program.fairness(rounds.weights[None] @ program.burden)
    return program, cost


def _swings(program: Program) -> Expression:
    """In place of the switching cost: a cost on each site's distance from its own mean load."""
    settings, (rounds, sites) = program.model.settings, program.load.shape
    # With this weight, a sine wave with the period `_USUAL_SWING` costs as much in distance from
    # its mean as it would in switching.
    weight = settings.switching * min(2, (2 * math.pi * settings.round / _USUAL_SWING) ** 2)
    means = np.ones((rounds, 1)) @ cp.Variable((1, sites))
    return program.squares(weight, program.load - means, program.rounds.weights)
