"""The planner's problem written out apart from the product, to check its plans against."""

import math

import cvxpy as cp
import numpy as np

from fairobd.planner.outlook import outlook_from
from fairobd.round.steering import Situation


def independent_plan(decision, surcharge):
    """From the decision's forecasts, in plain units. Only the doubt is taken from the product."""
    model, settings, before = decision.model, decision.settings, decision.before
    at, previous = Situation.of(decision), before.policy.action
    later = decision.inputs.foresight.values.rounds()
    rounds = [at.problem(previous), *(model.problem(v, model.constraints(v, None)) for v in later)]
    left, fairness = settings.episode_rounds - before.episode.rounds, model.fairness
    lower, upper, totals = (
        np.array([getattr(each.constraints, key) for each in rounds])
        for key in ("lower", "upper", "total")
    )
    prices = [surcharge + before.policy.dual * (t >= left) for t in range(len(rounds))]
    linear = np.array(
        [r.hitting.linear + r.priced_by(p) for r, p in zip(rounds, prices, strict=True)]
    )
    burdens = [np.diag(r.burden) if r.burden.ndim == 1 else r.burden for r in rounds[:left]]
    weight, matrix, borne = max(1, left / len(rounds)), np.hstack(burdens), before.episode.burden
    outlook = outlook_from(at, rounds[0], surcharge)

    x = cp.Variable(lower.shape)
    moves = cp.diff(cp.vstack([previous[None], x]), axis=0)
    running = cp.sum(cp.multiply(linear, x)) + settings.convexity / 2 * cp.sum_squares(x)
    running += settings.switching / 2 * cp.sum_squares(moves)
    final = borne + weight * matrix @ cp.vec(x[:left], order="C")
    constraints = [x >= lower, x <= upper, cp.sum(x, axis=1) == totals]
    if model.limits.has_ramp:
        constraints.append(cp.abs(moves[1:]) <= np.minimum(outlook.rounds.ramps, 1e3))
    if fairness.p == math.inf:
        room = upper - lower
        even = lower + room * ((totals - lower.sum(axis=1)) / room.sum(axis=1))[:, None]
        softness = (borne + weight * matrix @ even[:left].ravel()).sum() * outlook.doubt
        level, above = cp.Variable(), cp.Variable(len(borne))
        constraints.append(final <= level + above)
        unfairness = level + cp.sum_squares(above) / (2 * max(softness, 1e-6))
    else:
        unfairness = cp.pnorm(final, fairness.p)
    cost = running + fairness.weight / weight * unfairness
    cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")
    return x.value
