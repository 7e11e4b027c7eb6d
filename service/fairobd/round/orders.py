"""Turns overrides and limits into bounds on the load, now and on the way to later ones.

A limit from a signal is an order like any other: a cap in MW. `in_units` converts every order in
MW, so the models, the baseline and the programs only ever see orders in units.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.feasible import Constraints
from fairobd.inputs.overrides import Override
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import Drift, Standing
from fairobd.times import HOUR


def in_units(
    orders: Sequence[Override], model: Model, extra: Vector, drifts: Sequence[Drift] = ()
) -> tuple[Override, ...]:
    """The same orders, each MW replaced by the load at which the site's meter would read it."""
    if not any(order.unit for order in orders):
        return tuple(orders)
    return tuple(
        replace(order, value=max(0.0, load_under(order, model, extra, drifts)), unit=None)
        if order.unit
        else order
        for order in orders
    )


def load_under(order: Override, model: Model, extra: Vector, drifts: Sequence[Drift]) -> float:
    """The load for an order in MW. It is negative if the site draws more than that when idle.

    A meter that reads above the model may show more idle power or more power for each unit, and
    the load must fit in both cases. A meter that reads below the model allows no more load.
    """
    site = model.settings.site_index[order.site]
    idle, slope = model.idle_power[site], model.power_per_unit[site]
    room = (order.value or 0.0) - idle - np.broadcast_to(extra, model.energy.shape)[site]
    loads = [room / slope]
    for drift in drifts:
        if (excess := drift.excess[site]) > 0 and drift.hours[site] > 0:
            of_the_load = drift.assumed[site] / drift.hours[site] - idle
            # At next to no load the excess says little about the slope, which is at most doubled.
            steeper = slope * (1 + excess / max(of_the_load, excess))
            loads += [(room - excess) / slope, room / steeper]
    return float(min(loads))


def drifts_for(before: Standing, inputs: RoundInputs, model: Model) -> list[Drift]:
    """What the meters have shown: over the last days, and since the round before.

    The second lets a limit follow a site that has only just begun to draw more.
    """
    drifts = [before.drift] if before.drift else []
    if latest := inputs.settlement and inputs.settlement.drift:
        # With fewer new hours, its amounts are mostly corrections of earlier ones.
        is_new = latest.hours > model.settings.round / HOUR / 4
        drifts.append(replace(latest, hours=np.where(is_new, latest.hours, 0)))
    return drifts


def orders_during(
    start: float, end: float, overrides: Sequence[Override], inputs: RoundInputs
) -> list[Override]:
    """The orders and limits that will hold in a later round. `overrides` are in force now."""
    timetable, found = inputs.timetable, []
    for order in (*overrides, *timetable.scheduled):
        successors = (
            each.start
            for each in timetable.scheduled
            if each.site == order.site and each.start > order.start
        )
        if order.action != "clear" and order.start < end and min([order.end, *successors]) > start:
            found.append(order)
    return found + [x for x in timetable.later_limits if x.start < end and x.end > start]


def yet_to_reach(inputs: RoundInputs, model: Model, start: int) -> list[Override]:
    """The orders that ramps must head for in the round at `start`.

    A round that is decided ahead also heads for an order that starts before or with it.
    """
    decided_at = start - model.settings.inputs.lead
    return [each for each in inputs.timetable.coming if each.start > decided_at]


def within_reach_of(
    coming: Sequence[Override], bounds: Constraints, model: Model, start: int
) -> Constraints:
    """Narrow a round's bounds to the loads from which a ramp reaches these orders in time.

    The orders are in units. The new bounds yield to the workload and to all the other limits.
    """
    least, most = np.zeros_like(bounds.upper), np.full_like(bounds.upper, math.inf)
    for order in coming:
        site, (lower, upper) = model.settings.site_index[order.site], reach_of(order, model, start)
        least[site], most[site] = max(least[site], lower), min(most[site], upper)
    if (most < bounds.upper).any():
        bounds = bounds.narrowed(bounds.lower, most)
    return bounds.narrowed(least, bounds.upper) if (least > bounds.lower).any() else bounds


def reach_of(order: Override, model: Model, start: int) -> tuple[float, float]:
    """The least and the most load in the round at `start` from which a ramp meets this order."""
    site = model.settings.site_index[order.site]
    load = min(order.value or 0.0, model.limits.capacity[site])
    # An order that starts within this round takes one step, as one in the next round does.
    way = model.limits.ramp[site] * max(1, (order.start - start) // model.settings.round)
    return load - way if order.action == "pin" else 0.0, load + way
