"""Hands a CVXPY problem to Clarabel."""

import math
import time
import warnings
from typing import Any

import cvxpy as cp

from fairobd.core.solver import SolverError

# Settings for a solve with a deadline. They trade the last digits for speed.
_QUICK = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-7) | {
    "iterative_refinement_enable": False
}
# They have no common base. For NaN in the data, it raises a `ValueError`.
_ERRORS_OF_CVXPY = (
    cp.SolverError,
    cp.error.DCPError,
    cp.error.DPPError,
    cp.error.ParameterError,
    ValueError,
)


def solved(problem: Any, deadline: float = math.inf) -> float:
    """The least cost. Any failure is a `SolverError`, so that callers can fall back."""
    try:
        _solve(problem, deadline)
    except _ERRORS_OF_CVXPY as error:
        raise SolverError(f"CVXPY failed with: {error}") from error
    return float(problem.value)


def _solve(problem: Any, deadline: float) -> None:
    """It takes CVXPY's three steps itself, so that compiling counts as time too."""
    with warnings.catch_warnings(action="ignore"):  # The status says all that they would.
        data, chain, inverse = problem.get_problem_data(
            cp.CLARABEL, enforce_dpp=True, solver_opts={}
        )
        options = {}
        if deadline < math.inf:
            options = _QUICK | {"time_limit": max(deadline - time.perf_counter(), 0.0)}
        answer = chain.solve_via_data(problem, data, warm_start=False, solver_opts=options)
        if (status := str(answer.status)) not in ("Solved", "AlmostSolved"):
            reason = "its time limit" if status == "MaxTime" else status
            raise SolverError(f"Clarabel ended with: {reason}")
        problem.unpack_results(answer, chain, inverse)
