"""What a policy sees in one round. Nothing here knows a site, a price or a topic."""

from dataclasses import dataclass

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.core.caps import Caps, Objective
from fairobd.core.feasible import Choice, Constraints
from fairobd.core.hinges import Hinges
from fairobd.core.solver import RoundSolver, SolverError


@dataclass(frozen=True, slots=True)
class Quadratic:
    """The hitting cost f(x) = ½ xᵀPx + q·x + c.

    `curvature` is P: a positive semidefinite matrix, or a number that multiplies the identity.
    """

    curvature: float | Matrix
    linear: Vector
    constant: float = 0.0

    def __call__(self, action: Vector) -> float:
        if isinstance(self.curvature, np.ndarray):
            bend = action.dot(self.curvature).dot(action)
        else:
            bend = self.curvature * action.dot(action)
        return float(bend / 2 + action.dot(self.linear)) + self.constant


@dataclass(frozen=True, slots=True)
class Round:
    """One round's hitting cost f_t, feasible set and burden matrix A_t.

    `burden` has a row for each entity and a column for each action. A vector stands for a
    diagonal matrix, which keeps a fleet of thousands of sites linear in time and memory.
    """

    hitting: Quadratic
    constraints: Constraints
    burden: Matrix
    # These four influence the decision, but are not counted in the round's cost.
    hinges: Hinges | None = None
    surcharge: Vector | None = None  # A price on each entity's burden, added to its dual.
    caps: Caps | None = None
    adder: Vector | None = None  # A price on each action.
    steps: Hinges | None = None  # Hinges that are a part of the round's cost.

    def capped(self, most: Vector, reference: Vector, surcharge: Vector) -> "Round":
        """This round, with a surcharge on each burden and a cap of `most` where bounds allow.

        `reference` is an action that usually meets those caps.
        """
        within, caps = self.constraints, None
        if np.count_nonzero(self.burden_of(within.upper) > most):
            if self.burden.ndim == 1:
                highest = np.divide(most, self.burden, out=within.upper + 0, where=self.burden > 0)
                within = within.narrowed(within.lower, highest)
            else:
                caps = Caps(self.burden, most, reference)
        return Round(
            self.hitting, within, self.burden, self.hinges, surcharge, caps, self.adder, self.steps
        )

    def minimum(self, solver: RoundSolver, curvature: float | Matrix, linear: Vector) -> Choice:
        """argmin ½ xᵀPx + q·x, with the hinges and within all the limits."""
        hinges = self.steps.joined(self.hinges) if self.steps else self.hinges
        choice = solver.choose(curvature, linear, self.constraints, hinges)
        if self.caps is None or self.caps.allow(choice.action):
            return choice
        try:
            objective = Objective(float(curvature), linear, hinges)
            return self.caps.optimum(objective, self.constraints)
        except SolverError:
            solver.fallbacks += 1
            return self.caps.fallback(self.constraints)

    def nearest(self, point: Vector) -> Choice:
        """The choice nearest to `point` that meets the constraints and the caps."""
        choice = self.constraints.nearest(point)
        if self.caps is None or self.caps.allow(choice.action):
            return choice
        try:
            return self.caps.optimum(Objective(1, -point, prices_routes=False), self.constraints)
        except SolverError:
            return self.caps.fallback(self.constraints)

    def burden_of(self, action: Vector) -> Vector:
        """A x: the burden on each entity."""
        return self.burden * action if self.burden.ndim == 1 else self.burden @ action

    def priced_by(self, dual: Vector) -> Vector:
        """Aᵀκ: what a unit of each action costs in fairness."""
        return self.burden * dual if self.burden.ndim == 1 else dual @ self.burden


def switching_cost(weight: float, action: Vector, previous: Vector) -> float:
    """d(x, y) = β/2 ‖x − y‖²."""
    move = action - previous
    return 0.5 * weight * float(move.dot(move))
