"""Each budget step and each dual update, against the problem that defines it, in CVXPY."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairobd.core.duals import Duals, MirrorDescent
from fairobd.core.fairness import MaxMin, Norm

TERMS = [*(Norm(3.5, p) for p in (1, 1.25, 2, 4, math.inf)), MaxMin(3.5)]
each_term = pytest.mark.parametrize("term", TERMS, ids=repr)
few = settings(max_examples=12)
seeds = st.integers(0, 2**32 - 1)


def draw(seed, term):
    random = np.random.default_rng(seed)
    size = random.integers(1, 7)
    dual = term.sign * random.uniform(0.01, 1, size) * random.choice([0.5, 3, 8])
    return dual, random.uniform(0, 10, size)


def argmin(variable, cost, constraints=()):
    accurate = {"tol_gap_abs": 1e-9, "tol_gap_rel": 1e-9}
    cp.Problem(cp.Minimize(cost), list(constraints)).solve(cp.CLARABEL, **accurate)
    return variable.value


def g(term, z):
    return -term.weight * cp.min(z) if term.sign < 0 else term.weight * cp.pnorm(z, term.p)


def dual_norm(term):
    if term.sign < 0 or term.p == math.inf:
        return 1
    return math.inf if term.p == 1 else term.p / (term.p - 1)


@each_term
@few
@given(seed=seeds)
def test_the_budget_step(term, seed):
    dual, _ = draw(seed, term)
    z, ours = cp.Variable(len(dual)), term.budget(dual, 10)
    best = argmin(z, g(term, z) - dual @ z, [z >= 0, z <= 10])
    assert np.all((ours >= 0) & (ours <= 10))
    assert term(ours) - dual @ ours == pytest.approx(term(best) - dual @ best, abs=1e-6)


@each_term
@pytest.mark.parametrize("mirror", ["euclidean", "entropy"])
@few
@given(seed=seeds)
def test_the_fixed_step_is_mirror_descent(term, mirror, seed):
    dual, burden = draw(seed, term)
    ours = MirrorDescent(term, 0.1, mirror, 10, None).step(Duals(dual), burden).values
    size = cp.Variable(len(dual), nonneg=True)
    if mirror == "entropy":
        distance = cp.sum(cp.kl_div(size, np.abs(dual)))
    else:
        distance = cp.sum_squares(size - np.abs(dual)) / 2
    subgradient = term.budget(dual, 10) - burden
    best = argmin(size, 0.1 * term.sign * subgradient @ size + distance)
    assert ours == pytest.approx(term.sign * best, abs=1e-3)


@each_term
@few
@given(seed=seeds)
def test_the_automatic_step_projects_onto_the_dual_set(term, seed):
    dual, burden = draw(seed, term)
    after = MirrorDescent(term, "auto", "euclidean", "auto", None).step(Duals(dual, 50), burden)
    assert after.squared_burden == pytest.approx(50 + burden @ burden)
    point = dual + 0.6 * 3.5 / math.sqrt(after.squared_burden) * burden
    size, r = cp.Variable(len(dual), nonneg=True), dual_norm(term)
    within = cp.sum(size) == 3.5 if r == 1 else cp.pnorm(size, r) <= 3.5
    best = argmin(size, cp.sum_squares(term.sign * size - point), [within])
    assert after.values == pytest.approx(term.sign * best, abs=1e-3)


@each_term
@few
@given(seed=seeds)
def test_the_automatic_entropy_step_is_scaled_onto_the_edge(term, seed):
    dual, burden = draw(seed, term)
    after = MirrorDescent(term, "auto", "entropy", "auto", None).step(Duals(dual, 50), burden)
    size, rate = cp.Variable(len(dual)), 0.6 / math.sqrt(after.squared_burden)
    free = argmin(size, cp.sum(cp.kl_div(size, np.abs(dual))) - rate * term.sign * burden @ size)
    scaled = term.sign * 3.5 * free / np.linalg.norm(free, dual_norm(term))
    assert after.values == pytest.approx(scaled, abs=1e-3)


@pytest.mark.parametrize("p", [1.0001, 1.01, 50, 1e6])
def test_extreme_norms_stay_finite_and_on_their_dual_set(p):
    term, point = Norm(3.5, p), np.array([0, 0.01, 2, 3.6, 40])
    projected = term.project(point)
    assert term.onto_edge(projected) == pytest.approx(projected, rel=1e-6)
    assert np.isfinite(term.budget(point, 10)).all()
    assert term(1e12 * point) >= 3.5 * 4e13


@pytest.mark.parametrize("rate", ["auto", 1e3])
def test_the_entropy_map_neither_overflows_nor_sticks_at_zero(rate):
    descent, duals = MirrorDescent(Norm(1), rate, "entropy", "auto", None), Duals(np.ones(2))
    for _ in range(2000):
        duals = descent.step(Duals(duals.values), np.array([1e6, 0]))
    assert np.isfinite(duals.values).all()
    assert descent.step(duals, np.array([0, 1e6])).values[1] > 0


def test_the_theory_rate_falls_with_the_cube_root_of_the_episode_and_has_no_units():
    def step(rounds, scale):
        descent = MirrorDescent(Norm(3.5), "theory", "euclidean", "auto", rounds)
        return descent.step(Duals(np.zeros(2)), scale * np.array([3.0, 1])).values

    assert step(8, 1) == pytest.approx(2 * step(64, 1))
    assert step(8, 1) == pytest.approx(step(8, 1000))


@pytest.mark.parametrize("p", [1.5, 3, 7])
def test_a_dual_on_the_edge_of_its_set_stays_there_however_it_is_rounded(p):
    term = Norm(3.5, p)
    for direction in np.random.default_rng(0).uniform(0, 1, (200, 3)):
        edge = term.onto_edge(direction)
        assert term.project(edge) == pytest.approx(edge)
