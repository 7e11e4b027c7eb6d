"""The promise in a problem over many rounds."""

import cvxpy as cp
import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.features.promise.history import DebtHistory
from fairobd.models.extra_power import ExtraPower
from fairobd.program.program import SLACK, Program

# The share by which a mean burden may exceed the baseline's. With 0, the baseline could be the only
# feasible answer.
_ROOM_IN_THE_MEAN = 0.01


def keep_the_promise(program: Program) -> None:
    model, rounds = program.model, program.rounds
    splits = np.array([model.baseline(values).action for values in rounds.values.rounds()])
    extra = ExtraPower.total(rounds.extras.values()).at(rounds.in_force)
    baseline = program.burden_of(model.power(splits[rounds.in_force], extra.baseline))
    # The baseline keeps the promise, but ramps or extra power may put the baseline out of reach.
    may_be_impossible = model.limits.has_ramp or bool(extra)
    if rounds.scope == "hindsight":
        _keep_each_debt(program, baseline, may_be_impossible)
        return
    # The leeway is left for the swings about the mean.
    idle = program.burden_of(model.power(0 * splits, extra.baseline))
    of_load = rounds.weights @ (baseline - idle)
    excess = rounds.weights @ program.burden - rounds.weights @ baseline
    share_above = cp.multiply(1 / np.where(of_load > 0, of_load, np.inf), excess)
    # Multiplying by the number of rounds gives each load a coefficient near one.
    program.keep_below_zero(len(splits) * (share_above - _ROOM_IN_THE_MEAN), may_be_impossible)


def _keep_each_debt(program: Program, baseline: Matrix, may_be_impossible: bool) -> None:
    """Keep every debt within its limit. This is slightly stricter than the promise, but convex."""
    limits = DebtHistory.of(baseline, baseline, program.model).limit
    debts = cp.Variable((len(baseline) + 1, baseline.shape[1]), nonneg=True)
    program.require(debts[1:] >= debts[:-1] + program.burden - baseline)
    # The solver may overstep by its tolerance, and needs a little room even at a limit of 0.
    most = np.maximum(limits * (1 - 10 * SLACK), SLACK / 10)
    program.keep_below_zero(debts[1:] - most, may_be_impossible)
