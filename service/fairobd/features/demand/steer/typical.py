"""Reduces the rounds of recent weeks to a few typical rounds that represent the time ahead.

Each hour to come is taken to be like the same hour of the earlier weeks. Hours in which the same
charges count are then grouped by their workload and rates, and each group becomes one round.
"""

import heapq
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Mask, Matrix, Vector
from fairobd.features.demand.fleet import DemandCharges
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.times import DAY, HOUR

WEEK = 7 * DAY
_GROUPS = 96
_DAYS_FOR_EACH_SURGE = 8  # More than a week, so that the busiest day of the week is no surge.


class Past(NamedTuple):
    starts: Vector
    values: Matrix  # A line for each round, without gaps.


class Typical(NamedTuple):
    """The typical rounds. Each field has a row for each round."""

    values: Matrix
    counted: Mask  # A column for each charge.
    # Each round's share of the time ahead. It is 0 for a round that is included only for its high
    # workload.
    shares: Vector


class _Group(NamedTuple):
    pattern: int  # The index of the set of charges that count in these rounds.
    rounds: Indices
    shares: Vector


def typical_rounds(model: Model, past: Past, start: int, end: float) -> Typical:
    past = _without_rare_surges(past, model.columns.is_demand)
    step = max(HOUR, model.settings.round)
    coming = np.arange(start, end, step, dtype=float)
    patterns, pattern_of = np.unique(
        DemandCharges.of(model).counts_within(coming, step), axis=0, return_inverse=True
    )
    past_slots, coming_slots = _slots(past.starts, coming, step)
    hours = np.zeros((len(patterns), max(past_slots.max(), coming_slots.max()) + 1))
    np.add.at(hours, (pattern_of.ravel(), coming_slots), 1 / len(coming))
    shares = hours[:, past_slots] / np.bincount(past_slots)[past_slots]
    whole = [_Group(at, np.flatnonzero(each), each[each > 0]) for at, each in enumerate(shares)]

    groups = _divided(whole, _features(model, past.values))
    means = [each.shares @ past.values[each.rounds] / each.shares.sum() for each in groups]
    # A mean hides the highest workload, which the ceilings must leave room for.
    demand = past.values[:, model.columns.is_demand]
    demand = np.column_stack([demand, demand.sum(axis=1)])
    busiest = [
        (each.pattern, index)
        for each in whole
        for index in np.unique(each.rounds[demand[each.rounds].argmax(axis=0)]).tolist()
    ]
    return Typical(
        np.array(means + [past.values[index] for _, index in busiest]),
        patterns[[each.pattern for each in groups] + [pattern for pattern, _ in busiest]],
        np.append([each.shares.sum() for each in groups], np.zeros(len(busiest))),
    )


def _without_rare_surges(past: Past, is_demand: Mask) -> Past:
    """Cap the demand at the highest level that occurs about once a week.

    A ceiling that is too low can still be exceeded when a surge comes. A ceiling that is too high
    is used at once, and paid for even if no surge comes.
    """
    firsts = np.flatnonzero(np.diff(past.starts // DAY, prepend=-1))
    daily_highs = np.sort(np.maximum.reduceat(past.values, firsts), axis=0)
    usual_high = daily_highs[-1 - len(firsts) // _DAYS_FOR_EACH_SURGE]
    return past._replace(values=np.minimum(past.values, np.where(is_demand, usual_high, np.inf)))


def _slots(past: Vector, coming: Vector, step: int) -> tuple[Indices, Indices]:
    """Assign each past and coming time to a slot, which is its hour of the week.

    If the past does not cover all the coming slots, the hour of the day is used. If that fails too,
    all times share one slot.
    """
    for cycle in (WEEK, DAY, step):
        past_slots, coming_slots = ((times % cycle // step).astype(int) for times in (past, coming))
        if np.isin(coming_slots, past_slots).all():
            break
    return past_slots, coming_slots


def _features(model: Model, values: Matrix) -> Matrix:
    """The features by which rounds are grouped: the sites' relative costs, and the demand."""
    rounds = Values(model.columns, values)
    dual = model.fairness.weight / len(model.entities)
    costs = model.electricity(rounds) + dual * model.harm(rounds) * model.energy
    costs = costs - costs.mean(axis=1, keepdims=True)
    demand = rounds.of(model.columns.demand)
    # Scale the demand so that it weighs as much as all the costs together.
    scale = np.sqrt((costs.var(axis=0).sum() or 1) / (demand.var(axis=0).sum() or 1))
    return np.column_stack([costs, scale * demand])


def _divided(groups: list[_Group], features: Matrix) -> list[_Group]:
    """Halve the group that varies most, along its widest feature, until there are enough."""

    def entry(group: _Group, order: int) -> tuple[float, int, _Group, Mask]:
        own = features[group.rounds]
        departures = own - group.shares @ own / group.shares.sum()
        spreads = group.shares @ departures**2
        is_above = departures[:, spreads.argmax()] > 0
        can_be_halved = 0 < np.count_nonzero(is_above) < len(is_above)
        return -float(spreads.sum()) if can_be_halved else 0.0, order, group, is_above

    heap = sorted(entry(group, order) for order, group in enumerate(groups))
    while len(heap) < _GROUPS and heap[0][0] < 0:
        order = 2 * len(heap)
        _, _, (pattern, rounds, shares), is_above = heapq.heappop(heap)
        for index, half in enumerate((is_above, ~is_above)):
            heapq.heappush(heap, entry(_Group(pattern, rounds[half], shares[half]), order + index))
    return [group for _, _, group, _ in heap]
