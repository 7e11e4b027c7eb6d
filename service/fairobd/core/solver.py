"""Minimizes a round's quadratic cost with OSQP, and checks every answer before returning it."""

from typing import Any

import numpy as np
import scipy  # It loads `sparse` on first use, which keeps commands that solve nothing quick.

from fairobd.core import simplex
from fairobd.core.arrays import Matrix, Vector, highest, lowest, summed
from fairobd.core.feasible import Choice, Constraints
from fairobd.core.hinges import Hinges

# How far an answer may lie from the optimum, as a share of the largest bound.
TOLERANCE = 1e-9


class SolverError(ArithmeticError):
    """A problem has no solution, or none was found."""


class RoundSolver:
    """Keeps OSQP set up between rounds, and counts the rounds that needed a fallback."""

    def __init__(self) -> None:
        self.fallbacks = 0
        self._projection: _Projection | None = None
        self._general = _General()

    def choose(
        self,
        curvature: float | Matrix,
        linear: Vector,
        within: Constraints,
        hinges: Hinges | None = None,
    ) -> Choice:
        if own := within.own_optimum(curvature, linear, hinges):
            return own
        if hinges is None:
            return Choice(self.minimize(curvature, linear, within))
        cut = hinges.segments(float(curvature), linear, within.lower, within.upper)
        pieces = self.minimize(
            curvature, cut.linear, Constraints(cut.lower, cut.upper, within.total)
        )
        return Choice(cut.joined(pieces, within.lower, within.upper))

    def minimize(self, curvature: float | Matrix, linear: Vector, within: Constraints) -> Vector:
        """argmin ½ xᵀPx + q·x, where P is `curvature` and q is `linear`."""
        if within.rows or isinstance(curvature, np.ndarray):
            return self._general.minimize(curvature, linear, within)
        lower, upper, total = within.lower, within.upper, within.total
        scale = max(highest(upper), -lowest(lower))
        if scale == np.inf:
            return self._general.minimize(curvature, linear, within)
        if total is None:
            point = -linear / curvature if curvature else np.where(linear < 0, upper, lower)
            return np.clip(point, lower, upper)
        # OSQP needs a set with an interior and a unique answer. These cases have a closed form.
        least, most, slack = summed(lower), summed(upper), scale * TOLERANCE
        if not least - slack <= total <= most + slack:
            raise SolverError(f"the bounds allow a total from {least:g} to {most:g}, not {total:g}")
        if curvature == 0 or not least + slack < total < most - slack:
            return simplex.fill_cheapest(linear, lower, upper, total)
        return self._project(linear / -curvature, lower, upper, total, scale)

    def _project(
        self, point: Vector, lower: Vector, upper: Vector, total: float, scale: float
    ) -> Vector:
        if self._projection is None or self._projection.size != len(point):
            self._projection = _Projection(len(point))
        shift = scale * self._projection.shift(
            point / scale, lower / scale, upper / scale, total / scale
        )
        action = _polish(point - shift, lower, upper, total, scale * TOLERANCE)
        if action is not None:
            return action
        self.fallbacks += 1
        # A failed solve leaves a warm start that would mislead the next solve.
        self._projection = None
        return simplex.project(point, lower, upper, total)


def _polish(
    point: Vector, lower: Vector, upper: Vector, total: float, slack: float
) -> Vector | None:
    """Meet the total exactly on the active set that OSQP found. Returns None if that fails.

    This replaces OSQP's own polishing, and needs no factorization. It also makes the answer
    independent of the warm start, so that a restart gives the same decision.
    """
    action = np.minimum(np.maximum(point, lower), upper)
    miss = total - summed(action)
    for _ in range(8):
        if free := np.count_nonzero(action == point):
            point = point + miss / free
            action = np.minimum(np.maximum(point, lower), upper)
            miss = total - summed(action)
        # Every entry moves the same way with the shift, so the miss in the total is also the
        # distance to the optimum. NaN fails this test too.
        if abs(miss) <= slack:
            return action
    return None


class _Projection:
    """OSQP on min ½‖x − point‖² over a capped simplex. Its matrices never change."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lower, self._upper = np.zeros(size + 1), np.ones(size + 1)
        self._lower[-1] = 1  # OSQP tunes itself to the rows that are equalities at setup.
        identity = scipy.sparse.identity(size, format="csc")
        rows = scipy.sparse.vstack([identity, np.ones((1, size))], format="csc")
        # OSQP's Python wrapper takes longer than a small solve, so we call what it wraps.
        self._osqp = set_up(
            identity, np.zeros(size), rows, self._lower, self._upper,
            eps_abs=1e-7, eps_rel=1e-7, eps_prim_inf=1e-15, check_dualgap=False, scaling=0,
            rho=1.0, adaptive_rho_interval=100, check_termination=10, max_iter=2000,
        )._solver  # fmt: skip

    def shift(self, point: Vector, lower: Vector, upper: Vector, total: float) -> float:
        """The multiplier of the total, from which the answer follows."""
        self._lower[:-1], self._upper[:-1] = lower, upper
        self._lower[-1] = self._upper[-1] = total
        center = _center(point, lower, upper, total)
        # Entries this far from the center end on a bound anyway, so clipping changes no answer.
        near = np.minimum(np.maximum(center - point, -4.0), 4.0)
        self._osqp.update_data_vec(q=near, l=self._lower, u=self._upper)
        self._osqp.solve()
        return center + float(self._osqp.solution.y[-1])


def _center(point: Vector, lower: Vector, upper: Vector, total: float) -> float:
    """Estimate the shift to within 1, assuming that all bounds lie within ±1.

    Prices may dwarf capacities, and OSQP needs many steps to cover a large distance.
    """
    top, bottom = highest(point), lowest(point)
    if top - bottom <= 2:
        return (top + bottom) / 2
    order = (-point).argsort()
    filled = (upper - lower)[order].cumsum()
    return float(point[order[filled[:-1].searchsorted(total - lower.sum())]])


class _General:
    """OSQP on any convex quadratic and linear rows. It is set up again when a matrix changes."""

    def __init__(self) -> None:
        self._matrices: tuple[Matrix, Matrix] | None = None
        self._osqp: Any = None

    def minimize(self, curvature: float | Matrix, linear: Vector, within: Constraints) -> Vector:
        size = len(linear)
        hessian = curvature if isinstance(curvature, np.ndarray) else curvature * np.eye(size)
        rows, lower, upper = _as_rows(within)
        if self._matrices and all(map(np.array_equal, self._matrices, (hessian, rows))):
            self._osqp.update(q=linear, l=lower, u=upper)
        else:
            as_sparse = scipy.sparse.csc_matrix
            self._osqp = set_up(
                as_sparse(hessian), linear, as_sparse(rows), lower, upper,
                eps_abs=1e-10, eps_rel=1e-10, max_iter=200_000,
            )  # fmt: skip
            self._matrices = hessian.copy(), rows
        result = self._osqp.solve(raise_error=False)
        if result.info.status != "solved":
            self._matrices = None
            raise SolverError(f"OSQP did not solve the round: {result.info.status}")
        action: Vector = np.clip(result.x, within.lower, within.upper)
        slack = 1e-7 * (1 + np.abs(rows) @ np.abs(action))
        if not np.all((rows @ action >= lower - slack) & (rows @ action <= upper + slack)):
            raise SolverError("OSQP's answer breaks a constraint")
        return action


def _as_rows(within: Constraints) -> tuple[Matrix, Vector, Vector]:
    size = len(within.lower)
    blocks = [(np.eye(size), within.lower, within.upper)]
    if within.total is not None:
        blocks.append((np.ones((1, size)), np.array([within.total]), np.array([within.total])))
    if within.rows:
        blocks.append(within.rows)
    rows, lower, upper = map(np.concatenate, zip(*blocks, strict=True))
    return rows, lower, upper


def set_up(
    hessian: Any, linear: Vector, rows: Any, lower: Vector, upper: Vector, **settings: float
) -> Any:
    # Naming the algebra stops OSQP from searching for CUDA and MKL.
    import osqp  # It is slow to import, and read-only commands do not need it.

    solver = osqp.OSQP(algebra="builtin")
    try:
        solver.setup(hessian, linear, rows, lower, upper, verbose=False, **settings)
    except osqp.OSQPException as error:
        raise SolverError(f"OSQP refused the problem, with error {error}") from None
    return solver
