"""Plans several rounds at once. The fairness term includes the episode's burden so far.

This is not in the paper.
"""

import math
import time

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import vector
from fairobd.core.fairness import Norm
from fairobd.core.simplex import tidied
from fairobd.models.model import Model
from fairobd.planner.outlook import Outlook
from fairobd.program.planning import planning_features
from fairobd.program.program import Expression, Program
from fairobd.program.rounds import Rounds
from fairobd.round.inputs import Plan

_NEAR_A_BOUND = 5e-5  # As a share of the site's upper bound.
# The memory to compile a program for reuse grows with the square of its size. A larger program is
# compiled anew each round, which then takes less time than solving it.
MOST_LOADS_TO_REUSE = 1000


class Horizon:
    """Keeps the program compiled from round to round, which takes longer than solving it."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._compiled: _Compiled | None = None

    def plan(self, outlook: Outlook, seconds: float) -> Plan:
        deadline = time.perf_counter() + seconds
        if self._compiled and self._compiled.fits(outlook.rounds):
            self._compiled.reuse_for(outlook)
        else:
            self._compiled = _Compiled(self._model, outlook)
        return self._compiled.solve(deadline)


class _Compiled:
    """The program, whose given numbers follow from the latest outlook."""

    def __init__(self, model: Model, outlook: Outlook) -> None:
        self._model, self._outlook, rounds = model, outlook, outlook.rounds
        size = rounds.linear.size + len(rounds.linear) * len(model.routes)
        has_own_terms = planning_features(model, "horizon") or rounds.prices.steps
        is_reused = size <= MOST_LOADS_TO_REUSE and not has_own_terms
        self._program = program = Program(model, rounds, is_reused)
        program.add_features()
        unavoidable = program.given(lambda: self._outlook.unavoidable / program.burden_unit)
        final, unfairness = self._final_burden(program)
        self._within_final = unavoidable + cp.sum(program.burden_of_load, axis=0) <= final
        program.require(self._within_final)
        program.aim_for(program.hitting() + program.switching() + unfairness)

    def fits(self, rounds: Rounds) -> bool:
        compiled = self._program.rounds
        return (
            self._program.is_reused
            and compiled.linear.shape == rounds.linear.shape
            and np.array_equal(compiled.burden.sites, rounds.burden.sites)
            and np.array_equal(compiled.burden.entities, rounds.burden.entities)
        )

    def reuse_for(self, outlook: Outlook) -> None:
        self._outlook = outlook
        self._program.reuse_for(outlook.rounds)

    def solve(self, deadline: float) -> Plan:
        program = self._program
        actions, totals = program.solve(deadline), [each.total for each in program.rounds.bounds]
        near = _NEAR_A_BOUND * program.upper
        dual = vector(self._within_final.dual_value) * program.cost_unit / program.burden_unit
        return Plan(
            tidied(actions, program.lower, program.upper, vector(totals), near),
            self._model.fairness.project(dual),
        )

    def _final_burden(self, program: Program) -> tuple[Expression, Expression]:
        """A bound on each entity's burden at the episode's end, and its fairness cost."""
        fairness, each = self._model.fairness, cp.Variable(len(self._model.entities))
        if not (isinstance(fairness, Norm) and fairness.p == math.inf and fairness.weight):
            return each, program.fairness(each[None]) if fairness.weight else 0
        # The final burdens are uncertain, so any entity may end up worst off, not only the one that
        # is highest now. The maximum is therefore smoothed, which makes the duals more equal.
        level, softness = cp.Variable(), program.given(lambda: math.sqrt(self._softness(program)))
        cost = program.fairness_weight() * level + cp.sum_squares(each) / 2
        return level + softness * each, cost

    def _softness(self, program: Program) -> float:
        """The doubt in the sum of the burdens under an even split, over the weight of fairness."""
        rounds, room = program.rounds, program.upper - program.lower
        missing = vector([each.total for each in rounds.bounds]) - program.lower.sum(axis=1)
        filled = missing / np.maximum(room.sum(axis=1), 1e-12 * program.unit)
        split = program.lower + room * filled[:, None]
        of_the_load = (rounds.burden.rates * split[:, rounds.burden.sites]).sum()
        whole = self._outlook.unavoidable.sum() + of_the_load
        doubt = max(self._outlook.doubt, 1e-6) * float(whole) / program.burden_unit
        return doubt * program.cost_unit / (self._model.fairness.weight * program.burden_unit)
