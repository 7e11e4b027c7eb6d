"""Solves a program with costs that are not convex, such as tiers that get cheaper.

Such a cost is replaced by a convex bound that touches it at an expected power. The answer then
becomes the expected power, until the bound no longer changes. That finds a local optimum, so it is
done from several first guesses.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import cvxpy as cp

from fairobd.core.arrays import Matrix
from fairobd.program.solving import solved

_MOST_STEPS = 5


class Bound(NamedTuple):
    cost: Any  # A convex expression, with its constant.
    slopes: tuple[float, ...]  # Bounds with the same slopes are taken to give the same answer.

    @staticmethod
    def total(bounds: Iterable["Bound"]) -> "Bound":
        parts = list(bounds)
        slopes = (slope for each in parts for slope in each.slopes)
        return Bound(sum(each.cost for each in parts), tuple(slopes))


def descend(
    problem: Any, power: Any, bound_near: Callable[[Matrix], Bound], guesses: Iterable[Matrix]
) -> None:
    """Leave the variables at the best answer. Its bound is the last that `bound_near` gave."""
    tried: set[tuple[float, ...]] = set()
    best: tuple[Any, Matrix] | None = None  # A problem, and the power that its bound is near.
    for expected in guesses:
        for _ in range(_MOST_STEPS):
            bound = bound_near(expected)
            if bound.slopes in tried:
                break
            tried.add(bound.slopes)
            bounded = cp.Problem(problem.objective + cp.Minimize(bound.cost), problem.constraints)
            cost = solved(bounded)
            if best is None or cost < best[0].value:
                best = bounded, expected
            expected = power.value
    assert best
    bounded, expected = best
    bound_near(expected)
    bounded.unpack(bounded.solution)  # Later problems have overwritten the values and the duals.
