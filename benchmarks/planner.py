"""A whole planned round: the forecast, FairOBD beside it, the plan and the guard."""

from collections.abc import Iterator

import numpy as np

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd.control.decider import Decider
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.plans import outlook_of, plan_in_cvxpy

ROUNDS = 168


def measure() -> Iterator[Ratio]:
    settings = fleet_of(10, policy={"kind": "planner"}).settings
    trace, decider = synthetic_trace(settings, ROUNDS), Decider(settings)
    decisions = list(decisions_on(trace, settings))
    outlooks = [outlook_of(decision, decider) for decision in decisions]
    assert np.abs(plan_in_cvxpy(outlooks[50])[1:] - decisions[50].planned.ahead).max() < 5e-3
    ours, theirs = side_by_side(
        lambda: list(decisions_on(trace, settings)),
        lambda: [plan_in_cvxpy(outlook) for outlook in outlooks],
        repeats=5,
    )
    work, figures = "A planned round, 10 sites", versus(ours / ROUNDS, theirs / ROUNDS)
    yield Ratio(work, "The plan alone in CVXPY", theirs / ours, "× faster", figures, at_least=5)
