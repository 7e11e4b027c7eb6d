"""The actions that a round allows, and the operations on that set that need no solver."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from fairobd.core import simplex
from fairobd.core.arrays import Matrix, Vector
from fairobd.core.hinges import Hinges


class Choice(NamedTuple):
    action: Vector
    flows: Vector | None = None  # The flow on each route, if the round has routes.

    def toward(self, other: "Choice", share: float) -> "Choice":
        ends = np.minimum(self.action, other.action), np.maximum(self.action, other.action)
        action = np.clip(self.action + share * (other.action - self.action), *ends)
        if self.flows is None or other.flows is None:
            return Choice(action)
        return Choice(action, (1 - share) * self.flows + share * other.flows)


class Equations(NamedTuple):
    """A feasible set's equalities, for a general solver: rows · (action, other variables) = due."""

    rows: Any
    due: Vector
    costs: Vector  # The costs of the other variables. Those variables must not be negative.
    fixed: Vector  # A nonzero entry fixes that action's value, whatever the rows imply.


@dataclass(frozen=True, slots=True)
class Constraints:
    """lower ≤ x ≤ upper and, where given, Σx = total and at_least ≤ matrix · x ≤ at_most."""

    lower: Vector
    upper: Vector
    total: float | None = None
    rows: tuple[Matrix, Vector, Vector] | None = None  # matrix, at_least, at_most

    def own_optimum(
        self, curvature: float | Matrix, linear: Vector, hinges: Hinges | None
    ) -> Choice | None:
        """The optimum, if this kind of set has its own solver. Otherwise None."""
        return None

    def equations(self) -> Equations:
        """The set's equality constraints. The set must have a total."""
        size = len(self.upper)
        rows = scipy.sparse.csr_matrix(np.ones((1, size)))
        return Equations(rows, np.array([self.total]), costs=np.zeros(0), fixed=np.zeros(size))

    def carried(self, choice: Choice) -> Vector:
        """The part of the action to which these bounds apply."""
        return choice.action

    def nearest(self, point: Vector) -> Choice:
        if self.total is None:
            return Choice(np.clip(point, self.lower, self.upper))
        within = np.count_nonzero((self.lower <= point) & (point <= self.upper)) == len(point)
        if within and math.isclose(point.sum(), self.total, rel_tol=1e-12):
            return Choice(point)  # A projection would spread the rounding error to idle sites.
        return Choice(simplex.project(point, self.lower, self.upper, self.total))

    def split(self, weights: Vector) -> Choice:
        """Split the total in proportion to the weights, then adjust it to fit the bounds."""
        if self.total is None:
            return Choice(self.upper)
        return self.nearest(weights * (self.total / (weights.sum() or 1)))

    def narrowed(self, wished_lower: Vector, wished_upper: Vector) -> "Constraints":
        """Tighten the bounds to the wished ones, as far as the present bounds and total allow.

        If the wished bounds cannot all be met, they are broken by the least total amount.
        """
        lower = np.clip(wished_lower, self.lower, self.upper)
        upper = np.clip(wished_upper, self.lower, self.upper)
        if self.total is None:
            return Constraints(lower, upper)
        if lower.sum() > self.total:
            return Constraints(self.lower, lower, self.total)
        if upper.sum() < self.total:
            return Constraints(upper, self.upper, self.total)
        return Constraints(lower, upper, self.total)
