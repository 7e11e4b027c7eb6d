"""A whole policy round: its limits, its problem, the solve with its check, and the dual step."""

import multiprocessing
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import psutil
from scipy import sparse

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd.control.decider import Decider
from fairobd.core.solver import set_up
from fairobd.inputs.signals import Values
from fairobd_sim.traces.synthetic import synthetic_trace

ROUNDS = 72
# Bare OSQP gets the fastest of these that is as accurate as we promise to be.
_ACCURACY = 1e-9
_BARE_SETTINGS = [
    *({"eps_abs": eps, "eps_rel": eps, "polishing": True} for eps in (1e-4, 1e-6, 1e-8)),
    *({"eps_abs": eps, "eps_rel": eps} for eps in (1e-10, 1e-12)),
]


class Rounds:
    """The same rounds for every contender: min c/2 ‖x‖² + q·x over a capped simplex."""

    def __init__(self, sites: int) -> None:
        settings = fleet_of(sites).settings
        self.sites, self.decider = sites, Decider(settings)
        self.values = Values(
            self.decider.model.columns, synthetic_trace(settings, ROUNDS).values
        ).rounds()
        self.curvature = settings.convexity + settings.switching
        self.posed, self.answers = [], []
        for before, problem, after in self.steps():
            inertia = settings.switching * before.action
            linear = problem.hitting.linear + problem.priced_by(before.dual) - inertia
            self.posed.append((linear, problem.constraints.total))
            self.answers.append(after.action)

    def steps(self) -> Iterator[tuple]:
        model, policy = self.decider.model, self.decider.policy
        state = policy.start(np.zeros(self.sites), self.sites)
        for values in self.values:
            problem = model.problem(values, model.constraints(values, state.action))
            before, state = state, policy.step(state, problem)
            yield before, problem, state

    def ours(self) -> None:
        for _ in self.steps():
            pass

    def error_of(self, contender: Callable[[], list]) -> float:
        return float(np.abs(np.array(contender()) - self.answers).max())

    def cvxpy(self, *, parameters: bool) -> Callable[[], list]:
        import cvxpy as cp

        def build(linear: object, total: object) -> cp.Problem:
            x = cp.Variable(self.sites)
            cost = self.curvature / 2 * cp.sum_squares(x) + linear @ x
            return cp.Problem(cp.Minimize(cost), [x >= 0, x <= 1, cp.sum(x) == total])

        slope, amount = cp.Parameter(self.sites), cp.Parameter()
        built = build(slope, amount)

        def solve(linear: np.ndarray, total: float) -> np.ndarray:
            if parameters:
                slope.value, amount.value = linear, total
            problem = built if parameters else build(linear, total)
            problem.solve(solver=cp.OSQP)
            return problem.variables()[0].value

        return lambda: [solve(*posed) for posed in self.posed]

    def bare(self, settings: dict) -> Callable[[], list]:
        identity = sparse.identity(self.sites, format="csc")
        rows = sparse.vstack([identity, np.ones((1, self.sites))], format="csc")
        lower, upper = np.r_[np.zeros(self.sites), 1], np.ones(self.sites + 1)
        solver = set_up(self.curvature * identity, self.posed[0][0], rows, lower, upper, **settings)

        def solve(linear: np.ndarray, total: float) -> np.ndarray:
            lower[-1] = upper[-1] = total
            solver.update(q=linear, l=lower, u=upper)
            return solver.solve(raise_error=False).x

        return lambda: [solve(*posed) for posed in self.posed]

    def fastest_bare(self) -> Callable[[], list]:
        accurate = [b for b in map(self.bare, _BARE_SETTINGS) if self.error_of(b) <= _ACCURACY]
        return accurate[int(np.argmin(side_by_side(*accurate, repeats=3)))]


def measure() -> Iterator[Ratio]:
    seven, thousand, myriad = Rounds(7), Rounds(1000), Rounds(10_000)
    for against, parameters, target in (
        ("CVXPY, built each time", False, 60),
        ("CVXPY with parameters", True, 6),
    ):
        contender = seven.cvxpy(parameters=parameters)
        assert seven.error_of(contender) < 1e-3
        ours, theirs = _per_round(seven.ours, contender, repeats=9)
        figures = versus(ours, theirs)
        yield Ratio(
            "A round, 7 sites", against, theirs / ours, "× faster", figures, at_least=target
        )
    for rounds, target in ((seven, 3), (thousand, 1.5)):
        ours, theirs = _per_round(rounds.ours, rounds.fastest_bare(), repeats=15)
        work, figures = f"A round, {rounds.sites:,} sites", versus(ours, theirs)
        yield Ratio(work, "Bare OSQP", ours / theirs, "× the time", figures, at_most=target)

    scaling = partial(Ratio, "A round, 10,000 sites", "1,000 sites")
    large, small = _per_round(myriad.ours, thousand.ours, repeats=5)
    yield scaling(large / small, "× the time", versus(large, small), at_most=15)
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        large, small = pool.map(_resident_megabytes, [10_000, 1000], chunksize=1)
    yield scaling(
        large / small, "× the memory", f"{large:.0f} MB against {small:.0f} MB", at_most=10
    )


def _per_round(*works: Callable[[], object], repeats: int) -> list[float]:
    return [seconds / ROUNDS for seconds in side_by_side(*works, repeats=repeats)]


def _resident_megabytes(sites: int) -> float:
    rounds = Rounds(sites)
    rounds.ours()
    return psutil.Process().memory_info().rss / 1e6
