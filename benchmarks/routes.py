"""A whole policy round with origins, on random maps."""

import tracemalloc
from collections.abc import Callable, Iterator

import cvxpy as cp
import numpy as np
from scipy import sparse

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd.control.decider import Decider
from fairobd.core.solver import set_up
from fairobd.inputs.signals import Values
from fairobd.routing.routed import Routed
from fairobd_sim.traces.synthetic import synthetic_trace


class RoutedRounds:
    def __init__(self, origins: int, sites: int, listed: int, rounds: int) -> None:
        random = np.random.default_rng(0)
        tables = [
            {
                "name": f"o{origin}",
                "latency": {
                    f"s{s}": int(random.integers(5, 110))
                    for s in random.permutation(sites)[:listed]
                },
            }
            for origin in range(origins)
        ]
        settings = fleet_of(sites, origin=tables, cost={"latency": 0.5}).settings
        self.decider, self.rounds = Decider(settings), rounds
        self.values = Values(self.decider.model.columns, synthetic_trace(settings, rounds).values)
        self.curvature = settings.convexity + settings.switching

    def steps(self) -> Iterator[tuple]:
        model, policy = self.decider.model, self.decider.policy
        state = policy.start(np.zeros(len(model.entities)), len(model.entities))
        for values in self.values.rounds():
            problem = model.problem(values, model.constraints(values, state.action))
            before, state = state, policy.step(state, problem)
            yield before, problem, state

    def ours(self) -> None:
        for _ in self.steps():
            pass

    def contender(self, solve: Callable) -> Callable[[], list]:
        """It gets each round's slopes and served demand for nothing. Its answers are checked."""
        steps, inertia = list(self.steps()), self.decider.settings.switching
        posed = [
            (p.hitting.linear + p.priced_by(s.dual) - inertia * s.action, p.constraints)
            for s, p, _ in steps
        ]
        answers = [after.action for _, _, after in steps]
        assert np.abs(np.array([solve(*each) for each in posed]) - answers).max() < 1e-2
        assert self.decider.fallbacks == 0
        return lambda: [solve(*each) for each in posed]

    def by_cvxpy(self, linear: np.ndarray, bounds: Routed) -> np.ndarray:
        network, cost = bounds.solver.network, bounds.solver.cost
        flows, ends = cp.Variable(len(cost)), network.balance[:, network.sites :]
        loads = ends[network.origins :] @ flows
        total = self.curvature / 2 * cp.sum_squares(loads) + linear @ loads + cost @ flows
        limits = [flows >= 0, loads <= 1, ends[: network.origins] @ flows == bounds.served]
        cp.Problem(cp.Minimize(total), limits).solve()
        return loads.value

    def by_osqp(self) -> Callable:
        """Set up once, at the accuracy at which its answers are as exact as ours."""
        _, problem, _ = next(self.steps())
        network, cost = problem.constraints.solver.network, problem.constraints.solver.cost
        balances, size = network.balance.shape
        lower, upper = np.zeros(balances + size), np.r_[np.zeros(balances), np.ones(size)]
        solver = set_up(
            sparse.diags(np.r_[np.ones(network.sites), 0 * cost], format="csc"), np.zeros(size),
            sparse.vstack([network.balance, sparse.identity(size)], format="csc"), lower, upper,
            eps_abs=1e-8, eps_rel=1e-8, polishing=True,
        )  # fmt: skip

        def solve(linear: np.ndarray, bounds: Routed) -> np.ndarray:
            lower[: network.origins] = upper[: network.origins] = bounds.served
            solver.update(q=np.r_[linear, cost] / self.curvature, l=lower, u=upper)
            return solver.solve(raise_error=False).x[: network.sites]

        return solve


def measure() -> Iterator[Ratio]:
    for shape, target in (((5, 10, 4, 72), 30), ((200, 100, 8, 24), 5)):
        rounds = RoutedRounds(*shape)
        ours, theirs = side_by_side(rounds.ours, rounds.contender(rounds.by_cvxpy), repeats=7)
        work = f"A round, {shape[0] * shape[2]:,} routes"
        figures = versus(ours / rounds.rounds, theirs / rounds.rounds)
        yield Ratio(
            work, "CVXPY, built each time", theirs / ours, "× faster", figures, at_least=target
        )
    few = RoutedRounds(5, 10, 4, 72)

    def solve(linear: np.ndarray, bounds: Routed) -> np.ndarray:
        return bounds.own_optimum(few.curvature, linear, None).action

    ours, theirs = side_by_side(few.contender(solve), few.contender(few.by_osqp()), repeats=15)
    figures = versus(ours / few.rounds, theirs / few.rounds)
    yield Ratio(
        "The solve alone, 20 routes",
        "Bare OSQP",
        ours / theirs,
        "× the time",
        figures,
        at_most=1.25,
    )
    large, small = (_peak_megabytes(200 * size, 100 * size) for size in (10, 1))
    figures = f"{large:.1f} MB against {small:.1f} MB"
    work = "Ten times the origins, sites and routes"
    yield Ratio(work, "1,600 routes", large / small, "× the memory", figures, at_most=12)


def _peak_megabytes(origins: int, sites: int) -> float:
    """What Python and NumPy allocate, from reading the configuration on."""
    tracemalloc.start()
    RoutedRounds(origins, sites, 8, 3).ours()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6
