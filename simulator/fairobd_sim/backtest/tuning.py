"""Searches for the weights with the least bill that meet an operator's two targets.

A coarse grid finds the region, and COBYLA then follows the targets' boundary. Only weights that
were replayed are ever offered, with the very digits that were replayed. A promise holds in every
replay, so the search stays within it.
"""

import math
from contextlib import suppress
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.features.queues.owners import Owners
from fairobd.models.choice import model_for
from fairobd_sim.backtest.promise import PromiseFigures, promise_figures
from fairobd_sim.backtest.replay import Advance, Method, Result, replay
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.traces.trace import Trace

MOST_REPLAYS = 54
_GRID = (-2, -1, 0), (0.3, 1, 1.7)
_BOUNDS = np.array([(-4, 0), (3, 4)])
_MARGIN = 2e-3  # COBYLA nears a boundary from both sides, so it is aimed just inside.


class Targets(NamedTuple):
    burden_cut: float
    moves: float


class Performance(NamedTuple):
    bill: float  # For a round.
    saving: float  # As a share of the baseline's bill, less the allowance for work put off.
    burden_cut: float
    moves: float

    @classmethod
    def of(cls, run: Run, baseline: Run, rounds: slice = slice(None)) -> "Performance":
        bill, usual = (float(each.bills[rounds].mean()) for each in (run, baseline))
        usual -= float(run.allowances[rounds].mean())
        worst, theirs = (float(each.burden[rounds].mean(axis=0).max()) for each in (run, baseline))
        steps = np.diff(run.allocation[rounds], axis=0)
        moved = float(np.abs(steps).sum() - np.abs(steps.sum(axis=1)).sum()) / 2
        workload = sum(values.workload for values in run.course.values[rounds][1:])
        cut = 1 - worst / theirs if theirs else 0.0
        return cls(bill, (usual - bill) / (abs(usual) or 1), cut, max(0, moved) / (workload or 1))

    def meets(self, targets: Targets) -> bool:
        return bool(self.slack(targets).min() >= 0)

    def slack(self, targets: Targets) -> Vector:
        """Negative where a target is missed. Moves range over decades, so they count by ratio."""
        moves = math.log((targets.moves + 1e-4) / (self.moves + 1e-4))
        return np.array([10 * (self.burden_cut - targets.burden_cut), moves])


class Trial(NamedTuple):
    weights: dict[str, float]
    point: Vector
    overall: Performance
    episodes: list[Performance]
    promise: PromiseFigures | None
    owners: dict[str, Owners]
    allowance: float  # For a round.

    @property
    def cost(self) -> float:
        """Work that is only put off must not make a trial look cheap."""
        return self.overall.bill + self.allowance


class _Spent(Exception):
    """No replay is left."""


class Search:
    """Searches for weights, reusing replays. Each search calls `advance` after a new replay."""

    def __init__(self, settings: Settings, trace: Trace, method: Method) -> None:
        self._settings, self._trace, self._method = settings, trace, method
        self._advance: Advance = lambda _: None
        self._replayed: dict[tuple[float, ...], Trial] = {}
        self._trials: dict[tuple[float, ...], Trial] = {}  # The present search's trials.
        self.baseline = self._replay(settings, "proportional").runs[0]
        self._model = model = model_for(settings)
        courses = self.baseline.course.values
        # The scales come from the data, so that no currency or size of fleet is presumed.
        price = float(np.mean([np.abs(model.electricity(each)) for each in courses]))
        price = price or abs(self.baseline.bill) / model.sizes.sum() or 1  # If tiers bill it all.
        damage = float(np.mean([model.harm(each) * model.energy for each in courses]))
        self.has_rates = bool(self.baseline.burden.any())
        switching = 10 * price / float(model.limits.capacity.mean() or math.inf)
        self._scales = switching, price / damage / 2 if self.has_rates else 0.0

    def best(self, targets: Targets, advance: Advance) -> Trial:
        """Return the trial with the least bill that meets the targets, or else the nearest trial.

        For the nearest trial, missing the limit on moves counts more than missing the cut.
        """
        self._trials, self._advance = {}, advance

        def rank(trial: Trial) -> tuple[float, float]:
            missed = np.minimum(trial.overall.slack(targets), 0)
            return -float(missed @ (1, 10)), trial.cost

        def merit(trial: Trial) -> float:
            missed = np.minimum(trial.overall.slack(targets), 0)
            return trial.overall.saving + 0.3 * float(missed.sum())

        with suppress(_Spent):
            start = max((self._at(vector(point)) for point in product(*_GRID)), key=merit)
            for step in (0.4, 0.2, 0.5, 0.08):
                self._follow(targets, start.point, step)
                start = min(self._trials.values(), key=rank)
                if rank(start)[0]:  # Perhaps out of reach: go for the most that the moves allow.
                    self._follow(targets, start.point, step / 2, most_cut=True)
                    start = min(self._trials.values(), key=rank)
        return min(self._trials.values(), key=rank)

    def trade_off(self, most_moves: float) -> list[Trial]:
        """The trials that no other beats in both bill and burden, from the least bill on."""
        allowed = (each for each in self._replayed.values() if each.overall.moves <= most_moves)
        front: list[Trial] = []
        for trial in sorted(allowed, key=lambda each: each.cost):
            if not front or trial.overall.burden_cut > front[-1].overall.burden_cut:
                front.append(trial)
        return front

    def within_reach(self, targets: Targets, advance: Advance) -> Targets | None:
        """Return easier targets that a search has confirmed can be met, or None."""
        least_moves = min(each.overall.moves for each in self._replayed.values())
        moves = max(targets.moves, math.ceil(1200 * least_moves) / 1000)
        deepest = min(self.trade_off(moves)[-1].overall.burden_cut, targets.burden_cut)
        # The last points of a cut cost the most, so the advice stays short of the deepest.
        for cut in (0.8 * deepest, 0.5 * deepest, 0) if deepest > 0 else (deepest,):
            step = 100 if abs(cut) >= 0.02 else 1000
            easier = Targets(math.floor(step * cut) / step, moves)
            if self.best(easier, advance).overall.meets(easier):
                return easier
        return None

    def _follow(self, targets: Targets, start: Vector, step: float, most_cut: bool = False) -> None:
        def cost(point: Vector) -> float:
            overall = self._at(point).overall
            return (
                -min(overall.burden_cut, targets.burden_cut + 0.005)
                if most_cut
                else -overall.saving
            )

        def slack(point: Vector) -> Vector:
            return self._at(point).overall.slack(targets)[int(most_cut) :] - _MARGIN

        minimize(
            cost,
            start,
            method="COBYLA",
            bounds=_BOUNDS.T,
            constraints={"type": "ineq", "fun": slack},
            options={"rhobeg": step, "tol": 3e-3, "maxiter": 12 if most_cut else 20},
        )

    def _at(self, point: Vector) -> Trial:
        """Return the trial at `point`.

        Both axes are log10, shifted so that fairness can reach 0.
        """
        point = point.clip(*_BOUNDS)
        factors = 10 ** point[0], 10 ** point[1] - 1
        key = tuple(float(f"{a * b:.3g}") for a, b in zip(self._scales, factors, strict=True))
        if key not in self._trials:
            if len(self._trials) + 1 >= MOST_REPLAYS:
                raise _Spent
            if key not in self._replayed:
                self._replayed[key] = self._trial(key, point)
            self._trials[key] = self._replayed[key]._replace(point=point)
        return self._trials[key]

    def _trial(self, key: tuple[float, ...], point: Vector) -> Trial:
        weights = dict(zip(("switching", "fairness"), key, strict=True))
        if not self.has_rates:
            del weights["fairness"]  # It has no effect, so the user's own stays.
        if self._settings.is_loadless:
            del weights["switching"]  # The same.
        result = self._replay(self._settings.changed(cost=weights), self._settings.policy.kind)
        run = result.runs[0]
        overall = Performance.of(run, self.baseline)
        parts = [Performance.of(run, self.baseline, each) for each in run.course.episodes]
        promise = promise_figures(result.runs) if self.has_rates else None
        return Trial(weights, point, overall, parts, promise, result.owners, run.allowance)

    def _replay(self, settings: Settings, policy: str) -> Result:
        (result,) = replay(settings, self._trace, [policy], self._method)
        self._advance(1)
        return result
