"""A trial is one replay with some weights, measured against the baseline and the targets."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.features.queues.owners import Owners
from fairobd.times import MEAN_MONTH
from fairobd_sim.backtest.promise import PromiseFigures, promise_figures
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.backtest.unheeding import with_no_regard_for_health
from fairobd_sim.traces.trace import Trace

Weights = dict[str, float]  # By their keys under [cost].


class Targets(NamedTuple):
    burden_cut: float
    moves: float


class Performance(NamedTuple):
    """Money is for a mean round."""

    bill: float
    saving: float  # As a share of the baseline's bill, less the allowance for work put off.
    burden_cut: float
    moves: float
    worst_burden: float
    total_burden: float

    @classmethod
    def of(cls, run: Run, baseline: Run, rounds: slice = slice(None)) -> "Performance":
        bill, usual_bill = (float(each.bills[rounds].mean()) for each in (run, baseline))
        usual_bill -= float(run.allowances[rounds].mean())
        burdens = run.burden[rounds].mean(axis=0)
        worst, usual_worst = float(burdens.max()), float(baseline.burden[rounds].mean(axis=0).max())
        steps = np.diff(run.allocation[rounds], axis=0)
        moved = float(np.abs(steps).sum() - np.abs(steps.sum(axis=1)).sum()) / 2
        workload = sum(values.workload for values in run.course.values[rounds][1:])
        return cls(
            bill=bill,
            saving=(usual_bill - bill) / (abs(usual_bill) or 1),
            burden_cut=1 - worst / usual_worst if usual_worst else 0.0,
            moves=max(0, moved) / (workload or 1),
            worst_burden=worst,
            total_burden=float(burdens.sum()),
        )

    def meets(self, targets: Targets) -> bool:
        return bool(self.slack(targets).min() >= 0)

    def slack(self, targets: Targets) -> Vector:
        """Negative where a target is missed. Moves range over decades, so they count by ratio."""
        moves = math.log((targets.moves + 1e-4) / (self.moves + 1e-4))
        return np.array([10 * (self.burden_cut - targets.burden_cut), moves])


class Trial(NamedTuple):
    testbed: "Testbed"
    weights: Weights
    overall: Performance
    episodes: list[Performance]
    promise: PromiseFigures | None
    owners: dict[str, Owners]
    allowance: float  # For a round.

    @property
    def cost(self) -> float:
        """Work that is only put off must not make a trial look cheap."""
        return self.overall.bill + self.allowance

    @property
    def baseline_bill(self) -> float:
        """For a round, and for only the work that this trial did."""
        return self.testbed.baseline.bill - self.allowance

    @property
    def all_owners(self) -> Owners | None:
        return reduce(Owners.plus, self.owners.values()) if self.owners else None


class Testbed:
    """One trace and its baseline, on which weights are tried."""

    def __init__(self, settings: Settings, trace: Trace, method: Method) -> None:
        self.settings, self.trace, self.method = settings, trace, method
        self.span = trace.extent(settings.round)
        (result,) = replay(settings, trace, ["proportional"], method)
        self.baseline = result.runs[0]
        self.usual = Performance.of(self.baseline, self.baseline)
        self.has_rates = bool(self.baseline.burden.any())
        self.has_several_communities = self.baseline.burden.shape[1] > 1

    def trial(self, weights: Weights, heeds_health: bool = True) -> Trial:
        settings = self.settings.changed(cost=weights)
        if not heeds_health:
            settings = with_no_regard_for_health(settings)
        (result,) = replay(settings, self.trace, [settings.policy.kind], self.method)
        run = result.runs[0]
        overall = Performance.of(run, self.baseline)
        episodes = [Performance.of(run, self.baseline, each) for each in run.course.episodes]
        promise = promise_figures(result.runs) if self.has_rates else None
        return Trial(self, weights, overall, episodes, promise, result.owners, run.allowance)

    def a_month(self, for_a_round: float) -> float:
        return for_a_round * MEAN_MONTH / self.settings.round
