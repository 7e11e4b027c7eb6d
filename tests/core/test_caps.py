import cvxpy as cp
import numpy as np
import pytest

from fairobd.core import caps
from fairobd.core.feasible import Constraints
from fairobd.core.hinges import Hinges
from fairobd.core.problem import Quadratic, Round
from fairobd.core.solver import RoundSolver, SolverError
from tests.support.soak import seeds

# The first entity bears all of the first action's burden, and half of the second's.
SHARED = np.array([[1, 0.5, 0], [0, 0.5, 1]])
EVEN = np.full(3, 0.5)


def shared_round(lower=(0, 0, 0)):
    within = Constraints(np.array(lower, float), np.ones(3), total=1.5)
    problem = Round(Quadratic(0, np.array([0.0, 9, 5])), within, SHARED)
    return problem.capped(np.array([0.8, 9]), reference=EVEN, surcharge=np.zeros(2))


@pytest.mark.parametrize("seed", seeds(30, quick=5))
def test_a_capped_round_agrees_with_cvxpy(seed):
    random = np.random.default_rng(seed)
    size, scale = 6, 10.0 ** random.integers(-2, 4)
    rates, upper = random.uniform(0, 50, (4, size)), scale * random.uniform(0.5, 2, size)
    reference, linear = 0.6 * upper, random.uniform(-50, 200, size)
    most, curvature = rates @ reference * random.uniform(1, 1.02, 4), 30 / scale
    hinges = Hinges(np.array([0, 2]), 0.5 * upper[[0, 2]], random.uniform(0, 300, 2))
    problem = Round(
        Quadratic(curvature, linear), Constraints(0 * upper, upper, reference.sum()), rates, hinges
    )
    ours = problem.capped(most, reference, np.zeros(4)).minimum(RoundSolver(), curvature, linear)

    x = cp.Variable(size)
    cost = curvature * scale / 2 * cp.sum_squares(x) + linear @ x
    cost += hinges.slopes @ cp.pos(x[hinges.actions] - hinges.levels / scale)
    limits = [x >= 0, x <= upper / scale, cp.sum(x) == reference.sum() / scale]
    cp.Problem(cp.Minimize(cost), [*limits, rates @ x <= most / scale]).solve(solver=cp.CLARABEL)
    np.testing.assert_allclose(ours.action / scale, x.value, atol=1e-4)
    assert (rates @ ours.action <= most * (1 + 1e-8)).all()


def test_an_idle_action_is_exactly_zero():
    problem = shared_round()
    action = problem.minimum(RoundSolver(), 0, problem.hitting.linear).action
    assert action.tolist() == [pytest.approx(0.8), 0, pytest.approx(0.7)]


def test_caps_yield_to_bounds_and_no_further():
    problem = shared_round(lower=(0.9, 0, 0))
    action = problem.minimum(RoundSolver(), 0, problem.hitting.linear).action
    assert action == pytest.approx([0.9, 0, 0.6])


def test_an_inexact_answer_is_moved_within_the_caps(monkeypatch):
    monkeypatch.setattr(caps, "_solve", lambda *_: np.array([0.85, 0, 0.65]))
    problem = shared_round()
    action = problem.minimum(RoundSolver(), 0, problem.hitting.linear).action
    assert action == pytest.approx([0.675, 0.25, 0.575])


def test_the_reference_serves_if_the_solver_fails(monkeypatch):
    def fail(*_, **__):
        raise SolverError("no answer")

    monkeypatch.setattr(caps, "by_clarabel", fail)
    problem, solver = shared_round(), RoundSolver()
    assert problem.minimum(solver, 0, problem.hitting.linear).action == pytest.approx(EVEN)
    assert solver.fallbacks == 1
