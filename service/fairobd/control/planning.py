"""A round under the planner: plan ahead, then go as far that way as the guard allows."""

import math
from dataclasses import replace

import numpy as np

from fairobd.config.settings import Settings
from fairobd.control.decision import Foresight, Guard, Planned, RoundInputs, Standing
from fairobd.control.forecast import forecast
from fairobd.control.guard import GuardRule
from fairobd.control.inbox import Inbox
from fairobd.control.ledger import moved
from fairobd.core import planner, simplex
from fairobd.core.fairness import Norm
from fairobd.core.policy import FairOBD, State
from fairobd.core.problem import Constraints, Matrix, Round, Vector
from fairobd.core.solver import SolverError
from fairobd.models.choice import Model
from fairobd.models.limits import Override
from fairobd.times import DAY, HOUR

# An hour's burden is taken to miss its forecast by this share of itself; in a first day, when the
# daily swing is still unknown, by up to the second share.
_DOUBT, _FIRST_DAY_DOUBT = 0.5, 10.0


def foresee(inbox: Inbox, settings: Settings, start: int, values: Vector) -> Foresight:
    """Forecasts for the rounds after `start`, except where their readings have arrived."""
    history = inbox.history.before(start)
    seen = np.flatnonzero(~np.isnan(history).all(axis=1))
    past = np.vstack([history[seen[0] if len(seen) else len(history) :], values])
    ahead = forecast(past, settings.planner.horizon - 1, settings.round)
    health = 1 + len(settings.site)
    ahead[:, health:] = np.maximum(ahead[:, health:], 0)
    for column, series in enumerate(inbox.series.values()):
        if series.overlapping(start + settings.round, math.inf):
            for row in range(len(ahead)):
                known = series.mean(start + (row + 1) * settings.round)
                if known is not None:
                    ahead[row, column] = known
    return Foresight(ahead, len(seen))


class Planning:
    def __init__(self, settings: Settings, model: Model, fairobd: FairOBD) -> None:
        self.rule = GuardRule(settings, model)
        self._settings, self._model, self._fairobd = settings, model, fairobd

    def step(
        self,
        before: Standing,
        inputs: RoundInputs,
        overrides: tuple[Override, ...],
        failure: str | None,
    ) -> tuple[Standing, Vector, Planned]:
        """The standing after the round, its duals and its plan. A `failure` skips the planning."""
        assert before.guard
        guard = self._follow_fairobd(before.guard, inputs.values, overrides)
        bounds = self._model.constraints(inputs.values, before.policy.action, overrides)
        # Ramps run from our own last action, so FairOBD's may be out of reach.
        safe = _nearest(guard.fairobd.policy.action, bounds)
        actions, dual = safe[None], before.policy.dual
        if failure is None:
            try:
                outlook = self.outlook(before, inputs, bounds, overrides)
                actions, dual = planner.plan(outlook, self._seconds())
            except SolverError as error:
                failure = str(error)
        wished = _nearest(actions[0], bounds)

        def standing_at(trust: float) -> Standing:
            action = np.clip(safe + trust * (wished - safe), bounds.lower, bounds.upper)
            state = State(action, guard.fairobd.policy.duals)
            return replace(self._moved(before, state, inputs.values), guard=guard)

        trust = 0.0 if failure else self.rule.trust(standing_at, guard)
        after = standing_at(trust)
        excess, allowance = self.rule.excess(after, guard.fairobd), self.rule.allowance(guard)
        return after, dual, Planned(actions[1:], trust, excess, allowance, failure)

    def _follow_fairobd(
        self, guard: Guard, values: Vector, overrides: tuple[Override, ...]
    ) -> Guard:
        state = guard.fairobd.policy
        problem = self._model.problem(
            values, self._model.constraints(values, state.action, overrides)
        )
        after = self._moved(guard.fairobd, self._fairobd.step(state, problem), values)
        gross = guard.gross_hitting + max(0, problem.hitting(after.policy.action))
        return Guard(after, gross, guard.credit)

    def _moved(self, before: Standing, state: State, values: Vector) -> Standing:
        return moved(before, state, self._model, values, self._settings.cost.switching)

    def _seconds(self) -> float:
        settings = self._settings
        on_time = settings.round / 4 if settings.inputs.clock == "wall" else math.inf
        return min(settings.planner.time_limit, on_time)

    def outlook(
        self,
        before: Standing,
        inputs: RoundInputs,
        bounds: Constraints,
        overrides: tuple[Override, ...],
    ) -> planner.Outlook:
        settings, model, foresight = self._settings, self._model, inputs.foresight
        assert foresight
        assert isinstance(model.fairness, Norm)
        rounds, holds = [model.problem(inputs.values, bounds)], []
        for index, values in enumerate(foresight.values, 1):
            start = inputs.time + index * settings.round
            holds.append([o for o in overrides if o.expires is None or o.expires > start])
            rounds.append(model.problem(values, model.constraints(values, None, holds[-1])))

        left = settings.episode_rounds - before.episode.rounds
        unseen = max(0, 1 - foresight.rounds_seen * settings.round / DAY)
        # Hourly misses add up like a random walk, over what is left of the episode.
        walk = math.sqrt((left - 1) * settings.round / HOUR) / (settings.fleet.episode / HOUR)
        return planner.Outlook(
            rounds=rounds,
            previous=before.policy.action,
            switching=settings.cost.switching,
            fairness=model.fairness,
            borne=before.episode.burden,
            rounds_left=left,
            later_dual=before.policy.dual,
            surcharge=self.rule.surcharge(before),
            doubt=(_DOUBT + _FIRST_DAY_DOUBT * unseen) * walk,
            ramps=self._ramps(rounds[0], foresight.values, holds)
            if model.limits.has_ramp
            else None,
        )

    def _ramps(self, present: Round, ahead: Matrix, holds: list[list[Override]]) -> Matrix:
        """Ramps yield to other limits. They are widened to fit one path, so that a plan exists."""
        limits = self._model.limits
        path = [limits.by_capacity(present.constraints)]
        for values, overrides in zip(ahead, holds, strict=True):
            path.append(limits.by_capacity(self._model.constraints(values, path[-1], overrides)))
        return np.maximum(limits.ramp, np.abs(np.diff(path, axis=0)))


def _nearest(action: Vector, bounds: Constraints) -> Vector:
    total = bounds.total or 0
    within = (bounds.lower <= action).all() and (action <= bounds.upper).all()
    if within and math.isclose(action.sum(), total, rel_tol=1e-12):
        return action  # A projection would smear the rounding error over idle sites.
    return simplex.project(action, bounds.lower, bounds.upper, total)
