"""A round with hinges, against the same problem written out in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from fairobd.core.feasible import Constraints
from fairobd.core.hinges import Hinges
from fairobd.core.solver import RoundSolver
from fairobd.routing.network import Network
from fairobd.routing.routed import Routed
from fairobd.routing.solver import RouteSolver


@pytest.mark.parametrize("has_routes", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_segments_give_the_optimum(seed, has_routes):
    random = np.random.default_rng(seed)
    sites, count = 5, random.integers(1, 12)
    upper = random.choice([0, 1, 2, 3], sites) + np.eye(sites)[0]
    levels = random.choice([0, 0.3, 0.3, 1, 2.5, np.inf], count)
    hinges = Hinges(random.integers(0, sites, count), levels, random.choice([5, 90, 2e4], count))
    curvature, linear = random.choice([0, 20, 1020]), random.normal(60, 80, sites)
    wanted = random.dirichlet([1, 1]) * upper.sum() * random.uniform(0.1, 1)
    x, cost = cp.Variable(sites), 0
    if has_routes:
        network = Network([(0, 0), (0, 1), (0, 2), (1, 0), (1, 2), (1, 3), (1, 4)], 2, sites)
        latency, flows = random.uniform(5, 50, 7), cp.Variable(7, nonneg=True)
        within = Routed.serving(RouteSolver(network, latency, latency), wanted, upper, latency > 0)
        kept = [np.eye(2)[network.origin_of].T @ flows == within.served]
        kept, cost = [*kept, np.eye(sites)[network.site_of].T @ flows == x], latency @ flows
    else:
        within = Constraints(0.05 * upper, upper, wanted.sum())
        kept = [cp.sum(x) == within.total]

    solver = RoundSolver()
    ours = solver.choose(curvature, linear, within, hinges)
    cost += curvature / 2 * cp.sum_squares(x) + linear @ x
    cost += hinges.slopes @ cp.pos(x[hinges.actions] - np.minimum(levels, 9))
    problem = cp.Problem(cp.Minimize(cost), [*kept, x >= within.lower, x <= upper])
    best = problem.solve(solver="CLARABEL")
    x.value = ours.action
    if has_routes:
        flows.value = ours.flows
    assert cost.value == pytest.approx(best, rel=1e-6, abs=1e-3)
    assert max(np.max(each.violation()) for each in problem.constraints) < 1e-7
    assert solver.fallbacks == 0
