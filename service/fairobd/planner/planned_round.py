"""One round of the planner: make a plan, then follow it as far as the guard allows."""

import math
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.core.fairness import Norm
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Round
from fairobd.core.solver import SolverError
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.planner.guard import GuardRule
from fairobd.planner.horizon import Outlook, plan
from fairobd.round.decision import Planned
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import Guard, Standing
from fairobd.round.steering import Situation
from fairobd.round.sums import follow, moved, round_charge
from fairobd.times import DAY, HOUR

# The assumed error of a forecast of one hour's burden, as a share of that burden. In the first day
# the daily pattern is still unknown, so up to `_FIRST_DAY_DOUBT` is added.
_DOUBT, _FIRST_DAY_DOUBT = 0.5, 10.0


class Planner:
    def __init__(self, model: Model, fairobd: FairOBD) -> None:
        self.rule = GuardRule(model)
        self._settings, self._model, self._fairobd = model.settings, model, fairobd

    def step(self, at: Situation, failure: str | None) -> tuple[Standing, Vector, Planned]:
        """Returns the new standing, the duals and the plan. With a `failure`, no plan is made."""
        before, inputs = at.before, at.inputs
        guard = self._follow_fairobd(at)
        problem = at.problem(before.policy.action)
        # Ramps count from the fleet's last action, so FairOBD's action may be out of reach.
        safe = problem.nearest(guard.fairobd.policy.action)
        # The plan may exceed a hinge only as far as FairOBD does, so a forecast cannot set a peak.
        first = _within_hinges(problem, safe.action)
        actions, dual = safe.action[None], before.policy.dual
        if failure is None:
            try:
                outlook = self.outlook(at, first)
                actions, dual = plan(outlook, self._seconds())
            except SolverError as error:
                failure = str(error)
        wished = first.nearest(actions[0])

        def standing_at(trust: float) -> Standing:
            choice = safe.toward(wished, trust)
            state = State.of(choice, guard.fairobd.policy.duals)
            charge = round_charge(before, self._model, inputs.values, choice, problem)
            return replace(moved(before, state, charge, self._model), guard=guard)

        trust = 0.0 if failure else self.rule.trust(standing_at, guard)
        after = standing_at(trust)
        excess, allowance = self.rule.excess(after, guard.fairobd), self.rule.allowance(guard)
        return after, dual, Planned(actions[1:], trust, excess, allowance, failure)

    def _follow_fairobd(self, at: Situation) -> Guard:
        """The guard's FairOBD gets the fleet's terms, so that its action meets the fleet's caps."""
        guard = at.before.guard
        assert guard
        problem = at.problem(guard.fairobd.policy.action)
        after, charge = follow(self._fairobd, guard.fairobd, self._model, at.inputs, problem)
        return Guard(after, guard.gross_hitting + max(0, charge.hitting), guard.credit)

    def _unavoidable(
        self, before: Standing, inputs: RoundInputs, ahead: Values, left: int
    ) -> Vector:
        """The part of the episode's burden that no decision can change.

        This is the burden so far, plus what idle power and the meters' drift will add.
        """
        model, length, energy = self._model, self._settings.round, self._model.idle_energy * left
        if drift := before.drift:
            unmetered = (
                inputs.time - np.maximum(drift.until, before.episode.start)
            ) / length + left
            energy = energy + drift.excess * unmetered * length / HOUR
        coming = model.spread(energy * model.harm(ahead).mean(axis=0))
        return np.maximum(before.episode.burden + coming, 0)

    def _seconds(self) -> float:
        settings = self._settings
        on_time = settings.round / 4 if settings.inputs.clock == "wall" else math.inf
        return min(settings.planner.time_limit, on_time)

    def outlook(self, at: Situation, first: Round) -> Outlook:
        before, inputs = at.before, at.inputs
        settings, model, foresight = self._settings, self._model, inputs.foresight
        assert foresight
        assert isinstance(model.fairness, Norm)
        rounds = [first]
        for index, values in enumerate(foresight.values.rounds(), 1):
            start = inputs.time + index * settings.round
            holding = [o for o in at.overrides if o.expires is None or o.expires > start]
            problem = model.problem(values, model.constraints(values, None, holding))
            rounds.append(_within_hinges(at.with_hinges(problem, start)))

        left = settings.episode_rounds - before.episode.rounds
        unseen = max(0, 1 - foresight.rounds_seen * settings.round / DAY)
        # Hourly misses add up like a random walk, over what is left of the episode.
        walk = math.sqrt((left - 1) * settings.round / HOUR) / (settings.fleet.episode / HOUR)
        surcharge = self.rule.surcharge(before)
        return Outlook(
            rounds=rounds,
            previous=before.policy.action,
            switching=settings.switching,
            fairness=model.fairness,
            borne=self._unavoidable(before, inputs, foresight.values, left),
            rounds_left=left,
            later_dual=before.policy.dual,
            surcharge=surcharge if first.surcharge is None else surcharge + first.surcharge,
            doubt=(_DOUBT + _FIRST_DAY_DOUBT * unseen) * walk,
            ramps=self._ramps([inputs.values, *foresight.values.rounds()], rounds),
        )

    def _ramps(self, values: list[Values], rounds: list[Round]) -> Matrix | None:
        """The ramp limits for the plan, widened where other limits would leave no feasible path."""
        limits = self._model.limits
        if not limits.has_ramp:
            return None
        path: list[Vector] = []
        for each, problem in zip(values, rounds, strict=True):
            reachable = problem.constraints
            if path:
                reachable = reachable.narrowed(path[-1] - limits.ramp, path[-1] + limits.ramp)
            path.append(reachable.carried(limits.by_capacity(each, reachable)))
        return np.maximum(limits.ramp, np.abs(np.diff(path, axis=0)))


def _within_hinges(problem: Round, allowed: Vector | float = 0.0) -> Round:
    """Turn the hinges into upper bounds, as far as the other constraints allow.

    Each bound is the lowest level of the site's hinges, or `allowed` if that is higher.
    """
    bounds = problem.constraints
    if problem.hinges is None or not problem.hinges.can_bind(bounds.upper):
        return problem
    highest = np.maximum(problem.hinges.lowest_levels(len(bounds.upper)), allowed)
    return replace(problem, constraints=bounds.narrowed(bounds.lower, highest), hinges=None)
