"""One round of the planner: make a plan, then follow it as far as the guard allows."""

import math
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Round
from fairobd.core.solver import SolverError
from fairobd.models.model import Model
from fairobd.planner.guard import GuardRule
from fairobd.planner.outlook import outlook_from, within_hinges
from fairobd.round.decision import Planned
from fairobd.round.inputs import Plan
from fairobd.round.standing import Guard, Standing
from fairobd.round.steering import Situation
from fairobd.round.sums import follow, moved, round_charge

if TYPE_CHECKING:
    from fairobd.planner.horizon import Horizon


class Planner:
    def __init__(self, model: Model, fairobd: FairOBD) -> None:
        self.rule = GuardRule(model)
        self._settings, self._model, self._fairobd = model.settings, model, fairobd

    @cached_property
    def horizon(self) -> "Horizon":
        """Its first use imports CVXPY, which takes about a second."""
        from fairobd.planner.horizon import Horizon

        return Horizon(self._model)

    def step(self, at: Situation) -> tuple[Standing, Plan, Planned]:
        """The new standing, the plan, and how far it was followed. A stored plan is used again."""
        before, inputs = at.before, at.inputs
        guard = self._follow_fairobd(at)
        problem = at.problem(before.policy.action)
        # Ramps count from the fleet's last action, so FairOBD's action may be out of reach.
        safe = problem.nearest(guard.fairobd.policy.action)
        # The plan may exceed a hinge only as far as FairOBD does, so a forecast cannot set a peak.
        first = within_hinges(problem, safe.action)
        plan = inputs.plan or self._plan(at, first)
        # If an older store says that the guard took no step, the plan's first step is unknown.
        is_followed = plan.failure is None and plan.followed != 0
        wished = first.nearest(_first_step(plan, safe.action) if is_followed else safe.action)

        def standing_at(trust: float) -> Standing:
            choice = safe.toward(wished, trust)
            state = State.of(choice, guard.fairobd.policy.duals)
            charge = round_charge(before, at, choice, problem)
            return replace(moved(before, at, state, charge), guard=guard)

        trust = self.rule.trust(standing_at, guard) if is_followed else 0.0
        after = standing_at(trust)
        excess, allowance = self.rule.excess(after, guard.fairobd), self.rule.allowance(guard)
        return after, plan, Planned(plan.actions[1:], trust, excess, allowance, plan.failure)

    def _plan(self, at: Situation, first: Round) -> Plan:
        try:
            outlook = outlook_from(at, first, self.rule.surcharge(at.before))
            return self.horizon.plan(outlook, seconds_to_plan(self._settings))
        except SolverError as error:
            return Plan(np.zeros(0), at.before.policy.dual, str(error))

    def _follow_fairobd(self, at: Situation) -> Guard:
        """The guard's FairOBD gets the fleet's terms, so that its action meets the fleet's caps."""
        guard = at.before.guard
        assert guard
        problem = at.problem(guard.fairobd.policy.action)
        after, charge = follow(self._fairobd, guard.fairobd, at, problem)
        return Guard(after, guard.gross_hitting + max(0, charge.hitting), guard.credit)


def seconds_to_plan(settings: Settings) -> float:
    on_time = settings.round / 4 if settings.inputs.clock == "wall" else math.inf
    return min(settings.planner.time_limit, on_time)


def _first_step(plan: Plan, safe: Vector) -> Vector:
    """An older store has only where the guard ended up, so the plan's step is worked back."""
    step: Vector = plan.actions[0]
    return step if plan.followed in (None, 1) else safe + (step - safe) / plan.followed
