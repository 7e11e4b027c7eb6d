"""The rounds of a long-range plan: each hour to come is like the same hour of the recent weeks.

With ramps or extra power the order of the hours matters, so every hour is a round. Otherwise a few
typical rounds are far quicker to solve. Hours of the same kind are then grouped by their workload
and rates, and each group becomes one round.
"""

import heapq
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Mask, Matrix, Vector, vector
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.models.prices import Prices, Pricing
from fairobd.program.rounds import Rounds, feasible_ramps, problems_in
from fairobd.round.steering import Steering
from fairobd.times import DAY, HOUR, WEEK

_GROUPS = 96
# Ramps chain each hour to the next, which is slow to solve for many sites. This is a month of 12.
_MOST_LOADS_WITH_RAMPS = 10_000
_DAYS_FOR_EACH_SURGE = 8  # More than a week, so that the busiest day of the week is no surge.


class Past(NamedTuple):
    starts: Vector
    values: Matrix  # A line for each round, without gaps.


class Latest(NamedTuple):
    """What the features had in the last decision, by their keys."""

    states: Mapping[str, Any]
    inputs: Mapping[str, Any]


class _Group(NamedTuple):
    pattern: int  # The index of these rounds' kind.
    rounds: Indices
    shares: Vector


def rounds_ahead(
    model: Model, past: Past, latest: Latest, coming: Vector, kinds: Mask
) -> tuple[Rounds, Mask]:
    """The rounds that stand for the `coming` steps, and the kind of each.

    `kinds` has a line for each step. Steps whose lines differ never share a round.
    """
    past, step = _without_rare_surges(past, model.columns.is_demand), step_of(model)
    rounds_in_a_step = step / model.settings.round
    extras, limits = model.extra_powers(latest.states, coming), model.limits
    adders = np.zeros((len(coming), len(limits.capacity)))
    for feature in model.active(Steering):
        if (own := feature.usual_adders(latest.inputs.get(feature.key), coming)) is not None:
            adders += own
    is_chained = (limits.ramp * rounds_in_a_step < limits.capacity).any() and (
        len(coming) * len(limits.capacity) <= _MOST_LOADS_WITH_RAMPS
    )
    if is_chained or extras:
        values, starts = Values(model.columns, _in_order(model, past, coming)), coming
        weights = np.full(len(coming), rounds_in_a_step)
    else:
        of_prices = (each.kinds(coming, coming + step) for each in model.active(Pricing))
        all_kinds = np.hstack([kinds, adders, *of_prices])
        typical, steps, shares = _typical(model, past, coming, all_kinds)
        values, starts, kinds = Values(model.columns, typical), coming[steps], kinds[steps]
        weights, adders = shares * len(coming) * rounds_in_a_step, adders[steps]
    rounds = Rounds.of("long range", values, problems_in(values, model), starts, weights)
    prices = Prices.total([model.added_prices(values, starts, {}), Prices(adders)])
    rounds = rounds.with_prices(prices, model)
    ramps = feasible_ramps(rounds, model) if is_chained else None
    return replace(rounds, ramps=ramps, extras=extras), kinds


def step_of(model: Model) -> int:
    return max(HOUR, model.settings.round)


def _in_order(model: Model, past: Past, coming: Vector) -> Matrix:
    """Repeat the latest whole weeks, or else whole days. A step has its rounds' highest demand."""
    step = step_of(model)
    firsts = np.flatnonzero(np.diff(past.starts // step, prepend=-1))
    means = np.add.reduceat(past.values, firsts) / np.diff(firsts, append=len(past.values))[:, None]
    values = np.where(model.columns.is_demand, np.maximum.reduceat(past.values, firsts), means)

    end = past.starts[-1] + model.settings.round
    known = end - past.starts[0]
    cycle = next((each for each in (WEEK, DAY) if each <= known), known)
    repeated = cycle * min(known // cycle, math.ceil((coming[-1] + step - end) / cycle))
    alike = end - repeated + (coming - end) % repeated
    return vector(values[np.searchsorted(past.starts[firsts], alike, "right") - 1])


def _typical(
    model: Model, past: Past, coming: Vector, kinds: Matrix
) -> tuple[Matrix, Indices, Vector]:
    """The typical rounds' values, a step of the kind of each, and their shares of the time ahead.

    The share is 0 for a round that is included only for its high workload.
    """
    step = step_of(model)
    _, examples, pattern_of = np.unique(kinds, axis=0, return_index=True, return_inverse=True)
    past_slots, coming_slots = _slots(past.starts, coming, step)
    hours = np.zeros((len(examples), max(past_slots.max(), coming_slots.max()) + 1))
    np.add.at(hours, (pattern_of.ravel(), coming_slots), 1 / len(coming))
    shares = hours[:, past_slots] / np.bincount(past_slots)[past_slots]
    whole = [_Group(at, np.flatnonzero(each), each[each > 0]) for at, each in enumerate(shares)]

    groups = _divided(whole, _traits(model, past.values))
    means = [each.shares @ past.values[each.rounds] / each.shares.sum() for each in groups]
    # A mean hides the highest workload, which the plan must leave room for.
    demand = past.values[:, model.columns.is_demand]
    demand = np.column_stack([demand, demand.sum(axis=1)])
    busiest = [
        (each.pattern, index)
        for each in whole
        for index in np.unique(each.rounds[demand[each.rounds].argmax(axis=0)]).tolist()
    ]
    return (
        np.array(means + [past.values[index] for _, index in busiest]),
        examples[[each.pattern for each in groups] + [pattern for pattern, _ in busiest]],
        np.append([each.shares.sum() for each in groups], np.zeros(len(busiest))),
    )


def _without_rare_surges(past: Past, is_demand: Mask) -> Past:
    """Cap the demand at the highest level that occurs about once a week.

    A plan that leaves too little room can still be exceeded when a surge comes. Room that it does
    leave is used at once, and paid for even if no surge comes.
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


def _traits(model: Model, values: Matrix) -> Matrix:
    """The traits by which rounds are grouped: the sites' relative costs, and the demand."""
    rounds = Values(model.columns, values)
    dual = model.fairness.weight / len(model.entities)
    costs = model.electricity(rounds) + dual * model.harm(rounds) * model.energy
    costs = costs - costs.mean(axis=1, keepdims=True)
    demand = rounds.of(model.columns.demand)
    # Scale the demand so that it weighs as much as all the costs together.
    scale = np.sqrt((costs.var(axis=0).sum() or 1) / (demand.var(axis=0).sum() or 1))
    return np.column_stack([costs, scale * demand])


def _divided(groups: list[_Group], traits: Matrix) -> list[_Group]:
    """Halve the group that varies most, along its widest trait, until there are enough."""

    def entry(group: _Group, order: int) -> tuple[float, int, _Group, Mask]:
        own = traits[group.rounds]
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
