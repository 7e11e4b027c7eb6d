"""Solves nearly linear programs, on which OSQP is slow, with Clarabel. They come in OSQP's form."""

from typing import Any

import numpy as np
import scipy

from fairobd.core.arrays import Vector, vector
from fairobd.core.solver import SolverError


def by_clarabel(
    hessian: Any,
    linear: Vector,
    rows: Any,
    lower: Vector,
    upper: Vector,
    accuracy: float,
) -> tuple[Vector, Vector]:
    """The answer, and each row's multiplier."""
    import clarabel  # Many fleets never need it.

    is_equality = lower == upper
    equal = np.flatnonzero(is_equality)
    capped = np.flatnonzero(~is_equality & (upper < 1e20))
    floored = np.flatnonzero(~is_equality & (lower > -1e20))
    chosen = np.concatenate([equal, capped, floored])
    signs = np.r_[np.ones(len(equal) + len(capped)), -np.ones(len(floored))]
    pick = scipy.sparse.csc_matrix(
        (signs, (np.arange(len(chosen)), chosen)), (len(chosen), len(lower))
    )
    limits = np.concatenate([upper[equal], upper[capped], -lower[floored]])
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(chosen) - len(equal))]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = accuracy
    # Neither is needed when the problem is already scaled and low accuracy is enough.
    settings.equilibrate_enable = settings.iterative_refinement_enable = accuracy < 1e-6
    answer = clarabel.DefaultSolver(
        hessian, linear, (pick @ rows).tocsc(), limits, cones, settings
    ).solve()
    if str(answer.status) not in ("Solved", "AlmostSolved"):
        raise SolverError(f"Clarabel ended with: {answer.status}")
    return vector(answer.x), pick.T @ vector(answer.z)
