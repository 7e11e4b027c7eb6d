"""The fairness terms g, each with its own budget step and dual set.

The dual set is the set of duals at which the conjugate of g is finite.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, TypeAlias

import numpy as np

from fairobd.core.arrays import Vector, highest


@dataclass(frozen=True, slots=True)
class Norm:
    """g(y) = weight · ‖y‖_p for a burden y. The default, p = ∞, counts the worst-hit entity."""

    weight: float
    p: float = math.inf
    sign: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not (0 <= self.weight < math.inf and self.p >= 1):
            raise ValueError("a Norm needs a finite weight ≥ 0 and p ≥ 1")

    def __call__(self, burden: Vector) -> float:
        return self.weight * _norm(burden, self.p)

    @property
    def _conjugate(self) -> float:
        """r, where 1/p + 1/r = 1."""
        return math.inf if self.p == 1 else 1 / (1 - 1 / self.p)

    def budget(self, dual: Vector, cap: float) -> Vector:
        """argmin g(z) − κ·z over [0, cap]^M, for κ ≥ 0."""
        if self.p == 1:
            return np.where(dual > self.weight, cap, 0.0)
        if _norm(dual, self._conjugate) <= self.weight:
            return np.zeros(len(dual))
        if self.p == math.inf or self.weight == 0:
            return np.full(len(dual), cap)
        # At the optimum (z_i/‖z‖)^p = min(level, pull_i), and these sum to one.
        pull = np.minimum(dual / self.weight, 1) ** self._conjugate
        smaller = np.concatenate([[0], np.cumsum(np.sort(pull))[:-1]])
        level = ((1 - smaller) / np.arange(len(dual), 0, -1)).max()
        budget: Vector = cap * np.minimum(pull / level, 1) ** (1 / self.p)
        return budget

    def project(self, dual: Vector) -> Vector:
        """Project onto {κ ≥ 0, ‖κ‖_r ≤ weight}, or for p = ∞ onto its face Σκ = weight."""
        if self.p == math.inf:
            return _onto_simplex(dual, self.weight)
        if self.p == 1 or self.weight == 0:
            return np.clip(dual, 0, self.weight)
        dual = np.maximum(dual, 0)
        if _norm(dual, self._conjugate) <= self.weight:
            return dual
        if self.p == 2:
            return self.onto_edge(dual)
        return self.weight * _onto_unit_ball(dual / self.weight, self._conjugate)

    def onto_edge(self, direction: Vector) -> Vector:
        """Scale a positive vector onto the edge of the dual set."""
        return direction * (self.weight / _norm(direction, self._conjugate))


@dataclass(frozen=True, slots=True)
class MaxMin:
    """g(y) = −weight · min y for a benefit y. More is better, so the dual is negative."""

    weight: float
    sign: ClassVar[int] = -1

    def __post_init__(self) -> None:
        if not 0 <= self.weight < math.inf:
            raise ValueError("a MaxMin needs a finite weight ≥ 0")

    def __call__(self, benefit: Vector) -> float:
        return 0.0 - self.weight * float(benefit.min())

    def budget(self, dual: Vector, cap: float) -> Vector:
        """argmin g(z) − κ·z over [0, cap]^M, for κ ≤ 0."""
        return np.full(len(dual), cap if -dual.sum() < self.weight else 0.0)

    def project(self, dual: Vector) -> Vector:
        """The nearest point of {κ ≤ 0, Σκ = −weight}."""
        return 0.0 - _onto_simplex(-dual, self.weight)

    def onto_edge(self, direction: Vector) -> Vector:
        """Scale a positive vector onto the dual set."""
        return direction * (-self.weight / float(direction.sum()))


Fairness: TypeAlias = Norm | MaxMin


def _norm(values: Vector, p: float) -> float:
    sizes = np.abs(values)
    largest = highest(sizes)
    if p == math.inf or largest == 0:
        return largest
    if p == 1:
        return float(sizes.sum())
    # Dividing first keeps a large p from overflowing.
    return largest * float(((sizes / largest) ** p).sum() ** (1 / p))


def _onto_simplex(point: Vector, total: float) -> Vector:
    shifts = (np.sort(point)[::-1].cumsum() - total) / _counts_up_to(len(point))
    nearest: Vector = np.maximum(point - highest(shifts), 0)
    return nearest


@cache
def _counts_up_to(size: int) -> Vector:
    return np.arange(1.0, size + 1)


def _onto_unit_ball(point: Vector, r: float) -> Vector:
    """Solve κ + μ κ^(r−1) = point for the multiplier μ that puts κ on the unit r-sphere."""
    if _norm(point, r) <= 1:  # Dividing by the weight can round a point onto the ball.
        return point
    from scipy.optimize import brentq  # It is slow to import, and most fleets never need it.

    def shrunk(multiplier: float) -> Vector:
        if multiplier == 0:
            return point
        if r >= 2:
            return _convex_root(multiplier, r - 1, 1, point)
        exponent = 1 / (r - 1)
        return _convex_root(1, exponent, multiplier, point) ** exponent

    bound = 2 * float(point.sum())
    return shrunk(brentq(lambda mu: _norm(shrunk(mu), r) - 1, 0, bound, xtol=1e-15, maxiter=200))


def _convex_root(a: float, exponent: float, b: float, target: Vector) -> Vector:
    """Solve a·y^exponent + b·y = target. From above, Newton's method cannot overshoot."""
    root: Vector = np.minimum(target / b, (target / a) ** (1 / exponent))
    for _ in range(100):
        power = a * root ** (exponent - 1)
        step = (root * (power + b) - target) / (exponent * power + b)
        root = root - step
        if np.all(step <= 1e-14 * root):
            break
    return root
