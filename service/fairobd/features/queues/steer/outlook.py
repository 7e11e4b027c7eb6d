"""What the queues' plan starts from: its steps, the rates expected in them, and the jobs."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues.habits import Backlog
from fairobd.features.queues.settings import QueueSettings
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.series import mean_of
from fairobd.inputs.signals import PRICE, Values
from fairobd.planner.forecast import forecast
from fairobd.round.decision import Decision
from fairobd.round.preparer import Preparer
from fairobd.round.steering import Situation
from fairobd.times import DAY, HOUR

_STEPS = 48  # About so many, if the rounds are short enough.


class Outlook(NamedTuple):
    """It is not stored. The plans that are made from it take its place among the inputs."""

    inbox: Inbox
    backlogs: Mapping[str, Backlog]


class Outlooks(Preparer):
    def __init__(self) -> None:
        self._backlogs: Mapping[str, Backlog] = {}

    def hear(self, news: Mapping[str, Backlog]) -> None:
        self._backlogs = news

    def input_for(self, start: int, last: Decision | None, inbox: Inbox) -> Outlook:
        return Outlook(inbox, self._backlogs)


class Horizon(NamedTuple):
    step: int  # In seconds. It is a whole number of rounds.
    steps: int

    @classmethod
    def of(cls, feature: QueueSettings) -> "Horizon":
        """Two to four times the longest wait. It sees a day if it can still resolve that wait."""
        wait, length = max(queue.wait for queue in feature.queues.values()), feature.settings.round
        seconds = min(max(2 * wait, min(DAY, 4 * wait)), 3 * DAY)
        lengths = range(length, max(length, int(seconds // _STEPS)) + 1, length)
        # Tariffs change on the hour.
        step = max((each for each in lengths if HOUR % each == 0), default=lengths[-1])
        return cls(step, min(max(2, math.ceil(seconds / step)), 2 * _STEPS))

    def edges(self, now: float) -> Vector:
        """The first step is cut short, so that the others start at whole multiples of `step`."""
        return np.append(now, self.step * (now // self.step + np.arange(1.0, self.steps + 1)))


def values_ahead(inbox: Inbox, at: Situation, horizon: Horizon) -> tuple[Values, Values]:
    """The values of the plan's steps, and those of past steps, with NaN for a gap.

    The first step has the round's own values. The others are as published, or else as forecast.
    """
    present, start, columns = at.inputs.values, at.inputs.time, at.model.columns
    edges, length = horizon.edges(start), inbox.history.round
    # After a reload, the running round keeps its series, and the inbox may lack some of them.
    kept = [name for name in columns.series if name in inbox.series]
    own = [columns.index[name] for name in kept]
    steps = _by_step(inbox.history.before(start), start % horizon.step, length, horizon.step)
    past = np.full((len(steps) + 1, len(columns.series)), np.nan)
    past[:-1, own] = steps[:, [inbox.columns.index[name] for name in kept]]
    past[-1] = present.array - at.model.fees.of_round(start)

    expected = forecast(past, columns.is_demand, horizon.steps - 1, horizon.step)
    expected = np.where(columns.signed, expected, np.maximum(expected, 0))
    expected = _as_published(expected, edges[1:], inbox, at)
    fees = at.model.fees.means(edges[1:-1], edges[2:])
    capacity = None if present.capacity is None else np.tile(present.capacity, (horizon.steps, 1))
    usual_fees = np.median(fees, axis=0)
    ahead = Values(columns, np.vstack([present.array, expected + fees]), capacity)
    return ahead, Values(columns, past + usual_fees)


def rise_in_the_first_step(inbox: Inbox, at: Situation, horizon: Horizon) -> Vector:
    """By site: how far that step's mean price is known to lie above this round's."""
    start, fees, present = at.inputs.time, at.model.fees, at.inputs.values
    rest = vector([start + at.model.settings.round, horizon.edges(start)[1]])
    if rest[0] >= rest[1]:
        return np.zeros(len(at.model.energy))
    known = _as_published((present.array - fees.of_round(start))[None], rest, inbox, at)
    later = Values(at.model.columns, known + fees.means(rest[:1], rest[1:]))
    share = (rest[1] - rest[0]) / (rest[1] - start)
    return vector(share * (later.of(PRICE)[0] - present.of(PRICE)))


def _as_published(expected: Matrix, edges: Vector, inbox: Inbox, at: Situation) -> Matrix:
    """Each line is from an edge to the next. Readings take the place of what is expected."""
    for name, column in at.model.columns.index.items():
        if name in inbox.series and inbox.series[name].overlapping(edges[0], math.inf):
            for row, span in enumerate(pairwise(edges.tolist())):
                if published := inbox.series[name].stretches(*span):
                    expected[row, column] = mean_of(published)
    return expected


def _by_step(history: Matrix, into_the_step: int, length: int, step: int) -> Matrix:
    """The means of the whole steps before the present one, from the first that has a reading."""
    rounds, end = max(1, step // length), max(0, len(history) - into_the_step // length)
    steps = history[end % rounds : end].reshape(-1, rounds, history.shape[1])
    counts = np.count_nonzero(~np.isnan(steps), axis=1)
    means = np.nansum(steps, axis=1) / np.where(counts, counts, np.nan)
    return vector(means[np.logical_or.accumulate(counts.any(axis=1))])
