"""The whole trade-off between the bill and the worst burden, within one limit on moves.

A search's trials crowd around its target. So a survey adds a few replays: at the end with no
fairness, at the fairest end, and in the widest gaps between them.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd_sim.tuning.search import Search
from fairobd_sim.tuning.trial import Trial

SURVEY_REPLAYS = 12
_ROWS = 6  # Beside the chosen one.
_PRINTED_STEP = 0.001
_FAIREST = 1.4, 2.0  # As coordinates of a search. Higher weights mostly add moves.
_NARROWEST_GAP = 0.1  # As a share of the way from one end to the other.


class TradeOff(NamedTuple):
    rows: list[Trial]  # The first has no fairness. The burden cuts of the others rise.
    most_moves: float

    @classmethod
    def of(cls, trials: Sequence[Trial], chosen: Trial, most_moves: float) -> "TradeOff":
        """Pick a few trials that are spread evenly from one end to the other, and `chosen`."""
        unfair, front = _without_fairness(trials, most_moves), _front(trials, most_moves)
        places = _places(front)
        between = [front[np.abs(places - x).argmin()] for x in np.linspace(0, 1, _ROWS)[1:-1]]
        rows = [unfair] if chosen is unfair else [unfair, chosen]
        # An end is shown if its cut is printed differently. The others must add more than that.
        apart = max(_PRINTED_STEP, (_cut(front[-1]) - _cut(front[0])) / 20)
        for candidates, least_gap in (([front[0], front[-1]], _PRINTED_STEP), (between, apart)):
            for trial in candidates:
                if all(abs(_cut(trial) - _cut(row)) >= least_gap for row in rows):
                    rows.append(trial)
        return cls([unfair, *sorted(rows[1:], key=_cut)], most_moves)

    @property
    def cheapest(self) -> Trial:
        """Usually the row with no fairness. But an online policy may save more with some."""
        return min(self.rows, key=lambda trial: trial.cost)


class Price(NamedTuple):
    """What a trial pays in a round beyond a cheaper one, and the damage that it avoids for that."""

    bill: float
    worst_avoided: float
    total_avoided: float

    @classmethod
    def of(cls, trial: Trial, cheaper: Trial) -> "Price":
        return cls(
            trial.cost - cheaper.cost,
            cheaper.overall.worst_burden - trial.overall.worst_burden,
            cheaper.overall.total_burden - trial.overall.total_burden,
        )

    def per_unit_of(self, avoided: float) -> float | None:
        """The cost of each unit of money in damage, or None if nothing is paid or avoided."""
        return self.bill / avoided if self.bill > 0 and avoided > 0 else None


def survey(search: Search, most_moves: float) -> None:
    """Add up to SURVEY_REPLAYS trials to the search's. One of those must be within `most_moves`."""
    most_trials = len(search.trials) + SURVEY_REPLAYS

    def explore(switching: float, fairness: float, tries: int, least_moves: float = 0) -> None:
        """Keep this fairness, and steer the switching until the moves lie within both bounds."""
        too_low, too_high = -math.inf, math.inf
        for _ in range(min(tries, most_trials - len(search.trials))):
            moves = search.at(vector([switching, fairness])).overall.moves
            if moves > most_moves:
                too_low = switching
            elif moves < least_moves:
                too_high = switching
            else:
                return
            if math.isfinite(too_high - too_low):
                switching = (too_low + too_high) / 2
            else:  # Ten times the switching weight gives about a quarter of the moves.
                step = math.log((moves + 1e-5) / (0.9 * most_moves + 1e-5), 4)
                switching += min(max(step, -1), 1)

    # All rows are compared with the cheapest, so it should use nearly all the moves that it may.
    switching, _ = search.point_of(_front(search.trials, most_moves)[0])
    explore(switching, 0, tries=3, least_moves=0.8 * most_moves)
    for fairness in _FAIREST:
        switching, _ = search.point_of(_front(search.trials, most_moves)[-1])
        explore(switching + 0.6, fairness, tries=2)
    tried: list[tuple[float, float]] = []
    while len(tried) < SURVEY_REPLAYS:
        middles = _middles_of_gaps(search, most_moves)
        if not (untried := [middle for middle in middles if middle not in tried]):
            return
        tried.append(untried[0])
        explore(*untried[0], tries=2)


def _middles_of_gaps(search: Search, most_moves: float) -> list[tuple[float, float]]:
    """A point between each two neighbours on the front that lie far apart, widest gap first."""
    front = _front(search.trials, most_moves)
    middles = [_middle(search, *neighbours) for neighbours in pairwise(front)]
    gaps = sorted(zip(np.diff(_places(front)), middles, strict=True), reverse=True)
    return [middle for width, middle in gaps if width > _NARROWEST_GAP]


def _middle(search: Search, cheaper: Trial, fairer: Trial) -> tuple[float, float]:
    """Bisects the fairness. Trials that lie off the front narrow its range too."""
    (switching, low), (other_switching, high) = map(search.point_of, (cheaper, fairer))
    halfway = (_cut(cheaper) + _cut(fairer)) / 2
    for trial in search.trials:
        if low < (fairness := search.point_of(trial)[1]) < high:
            low, high = (fairness, high) if _cut(trial) < halfway else (low, fairness)
    return (switching + other_switching) / 2, (low + high) / 2


def _front(trials: Sequence[Trial], most_moves: float) -> list[Trial]:
    """The trials that no other beats in both bill and burden, from the least bill on."""
    allowed = (trial for trial in trials if trial.overall.moves <= most_moves)
    front: list[Trial] = []
    for trial in sorted(allowed, key=lambda each: (each.cost, each.overall.worst_burden)):
        if not front or _cut(trial) > _cut(front[-1]):
            front.append(trial)
    return front


def _places(front: Sequence[Trial]) -> Vector:
    """How far along the front each trial lies, from 0 to 1. Bill and burden count equally."""
    figures = np.array([(trial.cost, _cut(trial)) for trial in front])
    if len(front) == 1:
        return np.zeros(1)
    return vector(((figures - figures[0]) / (figures[-1] - figures[0])).mean(axis=1))


def _cut(trial: Trial) -> float:
    return trial.overall.burden_cut


def _without_fairness(trials: Sequence[Trial], most_moves: float) -> Trial:
    """The cheapest of them within the limit on moves, or else the one with the fewest moves."""
    unfair = (trial for trial in trials if not trial.weights["fairness"])
    return min(unfair, key=lambda trial: (max(trial.overall.moves, most_moves), trial.cost))
