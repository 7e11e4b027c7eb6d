import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairobd.core import simplex, solver
from fairobd.core.feasible import Constraints
from fairobd.core.solver import RoundSolver, SolverError
from fairobd.inputs.signals import Values
from tests.support import fleets

seeds = st.integers(0, 2**32 - 1)


def bisected(point, lower, upper, total):
    """The projection by another method than either of those under test."""
    low, high = (point - upper).min(), (point - lower).max()
    for _ in range(200):
        middle = (low + high) / 2
        if np.clip(point - middle, lower, upper).sum() > total:
            low = middle
        else:
            high = middle
    return np.clip(point - high, lower, upper)


@settings(max_examples=150)
@given(
    seed=seeds,
    size=st.sampled_from([1, 2, 3, 7, 50, 1000]),
    scale=st.sampled_from([1e-3, 1, 50, 1e6]),
    curvature=st.sampled_from([0.2, 20, 1020]),
    load=st.sampled_from([0, 1, 1.5]) | st.floats(0, 1),
)
def test_rounds_match_the_exact_solution(seed, size, scale, curvature, load):
    random = np.random.default_rng(seed)
    capacity = scale * random.uniform(0.05, 1, size)
    sites = [{"name": f"s{i}", "capacity": c} for i, c in enumerate(capacity)]
    model, rounds = fleets.config(site=sites).model, RoundSolver()
    for _ in range(2):
        price = random.normal(30, 60, size)
        within = model.constraints(Values(model.columns, np.array([load * capacity.sum()])), None)
        found = rounds.minimize(curvature, price, within)
        exact = bisected(-price / curvature, within.lower, capacity, min(load, 1) * capacity.sum())
        assert np.all(np.abs(found - exact) <= 1e-6 * capacity)
        assert np.all((found >= 0) & (found <= capacity))


@pytest.mark.parametrize("size", [3, 7, 1000])
@pytest.mark.parametrize("scale", [1e-3, 1, 1e6])
def test_osqp_itself_solves_ordinary_rounds(size, scale):
    random, rounds = np.random.default_rng(1), RoundSolver()
    lower, upper = np.zeros(size), np.full(size, scale)
    for _ in range(30):
        point, total = scale * random.normal(0, 0.5, size), random.uniform(0.1, 0.9) * size * scale
        found = rounds.minimize(1.0, -point, Constraints(lower, upper, total))
        assert found == pytest.approx(bisected(point, lower, upper, total), abs=1e-9 * scale)
    assert rounds.fallbacks == 0


@given(seed=seeds, size=st.integers(1, 30), load=st.floats(0, 1))
def test_the_fallback_is_exact(seed, size, load):
    random = np.random.default_rng(seed)
    lower = random.uniform(0, 1, size)
    upper = lower + random.choice([0, 0.5, 2], size)
    point, total = random.normal(0, 3, size).round(1), lower.sum() + load * (upper - lower).sum()
    assert simplex.project(point, lower, upper, total) == pytest.approx(
        bisected(point, lower, upper, total), abs=1e-9
    )


@pytest.mark.parametrize("nonsense", [np.nan, 1e9])
def test_a_wrong_answer_from_osqp_is_replaced_and_counted(monkeypatch, nonsense):
    monkeypatch.setattr(solver._Projection, "shift", lambda *_: nonsense)
    rounds = RoundSolver()
    found = rounds.minimize(1.0, np.array([-0.9, -0.1]), Constraints(np.zeros(2), np.ones(2), 1.2))
    assert found == pytest.approx([1, 0.2])
    assert rounds.fallbacks == 1


def test_without_curvature_the_cheapest_fill_first_and_ties_share():
    within = Constraints(np.zeros(4), np.array([1.0, 1, 3, 1]), 3.0)
    found = RoundSolver().minimize(0.0, np.array([9.0, 5, 5, -1]), within)
    assert found == pytest.approx([0, 0.5, 1.5, 1])


def test_general_problems_match_cvxpy_as_their_matrices_change():
    random, rounds = np.random.default_rng(2), RoundSolver()
    for _ in range(5):
        root, rows = random.normal(size=(4, 4)), random.normal(size=(2, 4))
        for linear in random.normal(0, 5, (2, 4)):
            within = Constraints(
                np.full(4, -1.0), np.full(4, np.inf), 0.5, (rows, np.full(2, -np.inf), np.ones(2))
            )
            x = cp.Variable(4)
            cost = cp.sum_squares(root @ x) / 2 + cp.sum_squares(x) / 2 + linear @ x
            cp.Problem(cp.Minimize(cost), [x >= -1, cp.sum(x) == 0.5, rows @ x <= 1]).solve(
                cp.CLARABEL
            )
            found = rounds.minimize(root.T @ root + np.eye(4), linear, within)
            assert found == pytest.approx(x.value, abs=1e-5)


@pytest.mark.parametrize("curvature", [1.0, np.eye(2)])
def test_an_infeasible_problem_is_an_error(curvature):
    with pytest.raises(SolverError):
        RoundSolver().minimize(curvature, np.zeros(2), Constraints(np.zeros(2), np.ones(2), 3.0))
