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

    def least_with(bound: Bound) -> float:
        return solved(cp.Problem(problem.objective + cp.Minimize(bound.cost), problem.constraints))

    tried: dict[tuple[float, ...], tuple[float, Matrix]] = {}
    for expected in guesses:
        for _ in range(_MOST_STEPS):
            bound = bound_near(expected)
            if bound.slopes in tried:
                break
            tried[bound.slopes] = least_with(bound), expected
            expected = power.value
    best = min(tried, key=lambda slopes: tried[slopes][0])
    bound = bound_near(tried[best][1])
    if best != next(reversed(tried)):
        least_with(bound)
