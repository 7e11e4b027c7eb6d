"""The planner's problem written out in CVXPY, to check it and to time it against."""

import math

import cvxpy as cp
import numpy as np

from fairobd.round.steering import Situation


def outlook_of(decision, decider):
    at = Situation.of(decision)
    return decider.planner.outlook(at, at.problem(decision.before.policy.action))


def plan_in_cvxpy(outlook, **options):
    rounds, left, fairness = outlook.rounds, outlook.rounds_left, outlook.fairness
    lower, upper, totals = (
        np.array([getattr(each.constraints, key) for each in rounds])
        for key in ("lower", "upper", "total")
    )
    prices = [outlook.surcharge + outlook.later_dual * (t >= left) for t in range(len(rounds))]
    linear = np.array(
        [r.hitting.linear + r.priced_by(p) for r, p in zip(rounds, prices, strict=True)]
    )
    burdens = [np.diag(r.burden) if r.burden.ndim == 1 else r.burden for r in rounds[:left]]
    weight, matrix = max(1, left / len(rounds)), np.hstack(burdens)

    x = cp.Variable(lower.shape)
    moves = cp.diff(cp.vstack([outlook.previous[None], x]), axis=0)
    running = cp.sum(cp.multiply(linear, x)) + rounds[0].hitting.curvature / 2 * cp.sum_squares(x)
    running += outlook.switching / 2 * cp.sum_squares(moves)
    final = outlook.borne + weight * matrix @ cp.vec(x[:left], order="C")
    constraints = [x >= lower, x <= upper, cp.sum(x, axis=1) == totals]
    if outlook.ramps is not None:
        constraints.append(cp.abs(moves[1:]) <= np.minimum(outlook.ramps, 1e3))
    if fairness.p == math.inf:
        room = upper - lower
        even = lower + room * ((totals - lower.sum(axis=1)) / room.sum(axis=1))[:, None]
        softness = (outlook.borne + weight * matrix @ even[:left].ravel()).sum() * outlook.doubt
        level, above = cp.Variable(), cp.Variable(len(outlook.borne))
        constraints.append(final <= level + above)
        unfairness = level + cp.sum_squares(above) / (2 * max(softness, 1e-6))
    else:
        unfairness = cp.pnorm(final, fairness.p)
    cost = running + fairness.weight / weight * unfairness
    cp.Problem(cp.Minimize(cost), constraints).solve(**options)
    return x.value
