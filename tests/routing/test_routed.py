"""Random maps, against linear and quadratic programs written out in CVXPY."""

import cvxpy as cp
import numpy as np
import pytest

from fairobd.routing.forest import Forest
from fairobd.routing.network import Network
from fairobd.routing.routed import Routed
from fairobd.routing.solver import RouteSolver


def random_map(random, origins, sites, most_listed=4):
    lists = (
        random.permutation(sites)[: random.integers(1, most_listed + 1)] for _ in range(origins)
    )
    network = Network([(o, int(s)) for o, each in enumerate(lists) for s in each], origins, sites)
    latency = random.choice([10.0, 10, 20, 35, 80], len(network.site_of))
    return RouteSolver(network, latency, random.choice([0, 0.5]) * latency)


def flows_within(solver, room):
    flows, network = cp.Variable(len(solver.cost), nonneg=True), solver.network
    sent, loads = (
        np.eye(size)[ends].T @ flows
        for size, ends in ((network.origins, network.origin_of), (network.sites, network.site_of))
    )
    return flows, sent, loads, [loads <= room]


def least(cost, constraints):
    return cp.Problem(cp.Minimize(cost), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("seed", range(25))
def test_limits_yield_in_order_and_the_cheapest_of_what_is_left_is_found(seed):
    random = np.random.default_rng(seed)
    origins, sites = random.integers(1, 7), random.integers(2, 9)
    solver = random_map(random, origins, sites)
    room = random.choice([0, 0.5, 1, 1, 3], sites)
    wanted = random.uniform(0, 2, origins) * random.choice([0, 0.3, 1, 1], origins)
    minimum, previous = random.choice([0, 0, 0.4], sites), random.uniform(0, 1, sites)
    curvature, linear = random.choice([0, 20, 1020]), random.normal(60, 80, sites)
    bounds = Routed.serving(solver, wanted, room, np.ones(len(solver.cost), bool))
    bounds = bounds.narrowed(minimum, bounds.upper).narrowed(previous - 0.2, previous + 0.2)
    ours, our_flows = bounds.own_optimum(curvature, linear, None)
    assert solver.fallbacks == 0
    assert solver.network.by_origin(our_flows) == pytest.approx(bounds.served, abs=1e-9)
    assert solver.network.by_site(our_flows) == pytest.approx(ours, abs=1e-7)

    flows, sent, loads, kept = flows_within(solver, room)
    kept.append(sent <= wanted)
    assert bounds.served.sum() == pytest.approx(-least(-cp.sum(sent), kept), abs=1e-6)
    share, asked = cp.Variable(), wanted > 0
    best_share = -least(-share, [*kept, sent >= share * wanted, share <= 1])
    assert min(bounds.served[asked] / wanted[asked], default=1) == pytest.approx(
        best_share, abs=1e-6
    )
    kept[-1] = sent == bounds.served
    for broken in (lambda x: cp.pos(minimum - x), lambda x: cp.pos(cp.abs(x - previous) - 0.2)):
        amount = least(cp.sum(broken(loads)), kept)
        assert cp.sum(broken(ours)).value == pytest.approx(amount, abs=1e-5)
        kept.append(cp.sum(broken(loads)) <= amount + 1e-7)
    best = least(curvature / 2 * cp.sum_squares(loads) + linear @ loads + solver.cost @ flows, kept)
    cost = curvature / 2 * ours @ ours + linear @ ours + solver.cost @ our_flows
    assert cost == pytest.approx(best, rel=1e-5, abs=2e-3)


@pytest.mark.parametrize(("origins", "sites"), [(5, 6), (25, 10), (150, 40)])
@pytest.mark.parametrize("seed", range(4))
def test_routes_depend_on_no_history_and_move_no_more_than_the_inputs(origins, sites, seed):
    random = np.random.default_rng(seed)
    used, fresh = (random_map(np.random.default_rng(seed), origins, sites) for _ in range(2))

    def flows(solver, wanted, linear):
        bounds = Routed.serving(solver, wanted, np.ones(sites), np.ones(len(solver.cost), bool))
        return bounds.own_optimum(100, linear, None).flows

    for _ in range(4):
        wanted = random.uniform(0, 1.2, origins) * sites / origins
        linear = random.choice([40.0, 60, 60], sites)
        found = flows(used, wanted, linear)
    assert flows(fresh, wanted, linear) == pytest.approx(found, abs=1e-10)
    shaken = flows(used, wanted * random.uniform(1, 1 + 1e-6, origins), linear)
    assert shaken == pytest.approx(found, abs=1e-4)
    assert used.fallbacks == 0


@pytest.mark.parametrize("scale", [1e-6, 1, 1e9])
def test_a_price_spike_or_another_unit_disturbs_no_other_site(scale):
    network = Network([(0, 0), (0, 1), (0, 2)], 1, 3)
    solver = RouteSolver(network, np.ones(3), np.zeros(3))
    bounds = Routed.serving(solver, np.array([scale]), np.full(3, scale), np.ones(3, bool))
    loads, _ = bounds.own_optimum(100 / scale, np.array([50, 70, 1e12]), None)
    assert loads / scale == pytest.approx([0.6, 0.4, 0])


def test_when_every_search_fails_there_is_still_a_decision_within_the_limits(monkeypatch):
    monkeypatch.setattr(Forest, "optimize", lambda _: None)
    solver = random_map(np.random.default_rng(0), 4, 5)
    bounds = Routed.serving(solver, np.full(4, 0.9), np.ones(5), np.ones(len(solver.cost), bool))
    loads, flows = bounds.own_optimum(10, np.arange(5.0), None)
    assert solver.fallbacks == 1
    assert solver.network.by_origin(flows) == pytest.approx(bounds.served)
    assert loads.max() <= 1
