"""Searches for the weights with the least bill that meet an operator's two targets.

A coarse grid finds the region, and COBYLA then follows the targets' boundary. Only weights that
were replayed are ever offered, with the very digits that were replayed. A promise holds in every
replay, so the search stays within it.

A point has two coordinates, for switching and for fairness. Both are log10 of the weight on the
data's own scale, and the second is shifted so that 0 stands for no fairness at all.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from itertools import product

import numpy as np
from scipy.optimize import minimize

from fairobd.core.arrays import Vector, vector
from fairobd.models.choice import model_for
from fairobd_sim.backtest.replay import Advance
from fairobd_sim.tuning.trial import Targets, Testbed, Trial, Weights

MOST_REPLAYS = 54
_GRID = (-2, -1, 0), (0.3, 1, 1.7)
_BOUNDS = np.array([(-4, 0), (3, 4)])
_MARGIN = 2e-3  # COBYLA nears a boundary from both sides, so it is aimed just inside.

_Key = tuple[float, ...]  # A trial's weights.


class _Spent(Exception):
    """No replay is left."""


class Search:
    """Searches for weights, reusing replays. It calls `advance` after each new replay."""

    def __init__(self, testbed: Testbed) -> None:
        self.testbed = testbed
        self.advance: Advance = lambda _: None
        self._replayed: dict[_Key, Trial] = {}
        self._points: dict[_Key, Vector] = {}
        self._visited: dict[_Key, Trial] = {}  # By the present call of `best`.
        model, rounds = model_for(testbed.settings), testbed.baseline.course.values
        # The scales come from the data, so that no currency or size of fleet is presumed.
        price = float(np.mean([np.abs(model.electricity(each)) for each in rounds]))
        price = price or abs(testbed.baseline.bill) / model.sizes.sum() or 1  # If tiers bill it.
        damage = float(np.mean([model.harm(each) * model.energy for each in rounds]))
        switching = 10 * price / float(model.limits.capacity.mean() or math.inf)
        self._scales = switching, price / damage / 2 if testbed.has_rates else 0.0

    @property
    def trials(self) -> list[Trial]:
        """All that were replayed so far."""
        return list(self._replayed.values())

    def best(self, targets: Targets) -> Trial:
        """Return the trial with the least bill that meets the targets, or else the nearest."""
        self._visited = {}

        def merit(trial: Trial) -> float:
            missed = np.minimum(trial.overall.slack(targets), 0)
            return trial.overall.saving + 0.3 * float(missed.sum())

        with suppress(_Spent):
            start = max((self._visit(vector(point)) for point in product(*_GRID)), key=merit)
            for step in (0.4, 0.2, 0.5, 0.08):
                self._follow(targets, self.point_of(start), step)
                start = best_of(self._visited.values(), targets)
                if not start.overall.meets(targets):  # Go for the most that the moves allow.
                    self._follow(targets, self.point_of(start), step / 2, most_cut=True)
                    start = best_of(self._visited.values(), targets)
        return best_of(self._visited.values(), targets)

    def within_reach(self, targets: Targets) -> Targets | None:
        """Return easier targets that a search has confirmed can be met, or None."""
        results = [trial.overall for trial in self.trials]
        least_moves = min(each.moves for each in results)
        moves = max(targets.moves, math.ceil(1200 * least_moves) / 1000)
        deepest = max(each.burden_cut for each in results if each.moves <= moves)
        deepest = min(deepest, targets.burden_cut)
        # The last points of a cut cost the most, so the advice stays short of the deepest.
        for cut in (0.8 * deepest, 0.5 * deepest, 0) if deepest > 0 else (deepest,):
            step = 100 if abs(cut) >= 0.02 else 1000
            easier = Targets(math.floor(step * cut) / step, moves)
            if self.best(easier).overall.meets(easier):
                return easier
        return None

    def at(self, point: Vector) -> Trial:
        """Return the trial at `point`, and replay it unless that was done before."""
        weights = self._weights_at(point)
        key = _key_of(weights)
        self._points[key] = point.clip(*_BOUNDS)
        if key not in self._replayed:
            self._replayed[key] = self.testbed.trial(weights)
            self.advance(1)
        return self._replayed[key]

    def point_of(self, trial: Trial) -> Vector:
        return self._points[_key_of(trial.weights)]

    def _follow(self, targets: Targets, start: Vector, step: float, most_cut: bool = False) -> None:
        def cost(point: Vector) -> float:
            overall = self._visit(point).overall
            if most_cut:
                return -min(overall.burden_cut, targets.burden_cut + 0.005)
            return -overall.saving

        def slack(point: Vector) -> Vector:
            return self._visit(point).overall.slack(targets)[int(most_cut) :] - _MARGIN

        minimize(
            cost,
            start,
            method="COBYLA",
            bounds=_BOUNDS.T,
            constraints={"type": "ineq", "fun": slack},
            options={"rhobeg": step, "tol": 3e-3, "maxiter": 12 if most_cut else 20},
        )

    def _visit(self, point: Vector) -> Trial:
        """Like `at`, but it counts toward the present search's limit."""
        key = _key_of(self._weights_at(point))
        if key not in self._visited:
            if len(self._visited) + 1 >= MOST_REPLAYS:  # The baseline took one.
                raise _Spent
            self._visited[key] = self.at(point)
        return self._visited[key]

    def _weights_at(self, point: Vector) -> Weights:
        """A weight that has no effect is left out, so that the user's own stays."""
        switching, fairness = 10 ** point.clip(*_BOUNDS)
        weights = {}
        if not self.testbed.settings.is_loadless:
            weights["switching"] = self._scales[0] * switching
        if self.testbed.has_rates:
            weights["fairness"] = self._scales[1] * (fairness - 1)
        return {name: float(f"{weight:.3g}") for name, weight in weights.items()}


def best_of(trials: Iterable[Trial], targets: Targets) -> Trial:
    """Return the trial with the least bill that meets the targets, or else the nearest trial.

    For the nearest trial, missing the limit on moves counts more than missing the cut.
    """

    def rank(trial: Trial) -> tuple[float, float]:
        missed = np.minimum(trial.overall.slack(targets), 0)
        return -float(missed @ (1, 10)), trial.cost

    return min(trials, key=rank)


def _key_of(weights: Weights) -> _Key:
    return tuple(weights.values())
