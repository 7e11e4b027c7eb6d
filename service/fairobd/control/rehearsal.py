"""Tries an order before it is sent: decides its rounds with and without it, on expected inputs.

The rounds follow on from the last decision, and use its settings and its features' inputs.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.control.controller import Controller, Memory
from fairobd.control.decider import Decider
from fairobd.control.timetables import rounds_to_ramp
from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.round.decision import Decision
from fairobd.round.inputs import RoundInputs
from fairobd.times import DAY, Span, round_start

DAYS_LOOKED_BACK = 7
LONGEST = 7 * DAY  # Of a longer order, only this much is tried.
_MOST_ROUNDS = 700  # Of more, only every so many are decided.


class Rehearsal(NamedTuple):
    span: Span
    # A decision for each round that was tried. The first may lie before the span, for ramps.
    with_it: list[Decision]
    without: list[Decision]
    seconds: Vector  # How much of the span each stands for.
    has_history: bool  # Else some rounds have the last decision's workload.
    is_whole: bool  # Else the order lasts longer than the span.


def rehearse(order: Override, memory: Memory, now: float) -> Rehearsal:
    """`memory` must have a decision. An order that the daemon would refuse is refused here too."""
    last = memory.last
    assert last
    settings, length = last.settings, last.settings.round
    if settings.policy.kind == "planner":  # It has no forecast that reaches so far.
        settings = settings.changed(policy={"kind": "fairobd"})
    # On the event clock, the present is the last round.
    shift = last.time - now if settings.inputs.clock == "event" and order.starts is None else 0
    ordered, untouched = Controller(settings, now, memory), Controller(settings, now, memory)
    ordered.take_override(order, now)
    start = max(now, order.start)
    successors = (x.start for x in ordered.overrides.scheduled(start, [order.site]))
    end = min([order.end, *successors])
    span = Span(start + shift, min(end, start + LONGEST) + shift)
    step = length * math.ceil((span.end - span.start) / length / _MOST_ROUNDS)
    first = round_start(span.start, length)
    lead_in = min(rounds_to_ramp(settings), _MOST_ROUNDS, int(first - now - shift) // length)
    starts = [*range(first - lead_in * length, first, length)]
    starts += range(first, math.ceil(span.end), step)
    edges = np.clip([*starts, span.end], *span)
    expected = [_expected(untouched.inbox, last, each) for each in starts]

    def decisions(controller: Controller) -> list[Decision]:
        made, decider = [last], Decider(settings)
        for time, moment, (values, _) in zip(starts, edges, expected, strict=False):
            moment = (time if time < first else float(moment)) - shift
            timetable = controller.timetables.of_round(settings, time, moment)
            capacity = controller.inbox.capacities.least(settings, time, time + length)
            values = replace(values, capacity=capacity)
            inputs = RoundInputs(time, values, features=last.inputs.features, timetable=timetable)
            made.append(decider.next(made[-1], inputs, controller.overrides_in_force(moment), time))
        return made[1:]

    has_history = all(is_known for _, is_known in expected)
    both, is_whole = (decisions(ordered), decisions(untouched)), end <= start + LONGEST
    return Rehearsal(span, *both, np.diff(edges), has_history, is_whole)


def rises_in_power(with_it: Sequence[Decision], without: Sequence[Decision]) -> Matrix:
    """By round and site: the MW that an order adds."""
    return vector([ordered.power - x.power for ordered, x in zip(with_it, without, strict=True)])


def _expected(inbox: Inbox, last: Decision, start: int) -> tuple[Values, bool]:
    """A round's values, and whether its demand rests on more than the last decision.

    Readings for the round count first. Else demand is the highest at that time of recent days, and
    a rate is the mean.
    """
    columns, length = inbox.columns, last.settings.round
    history = inbox.history.before(last.time)
    times = last.time - length * np.arange(len(history), 0, -1)
    is_recent = times >= last.time - DAYS_LOOKED_BACK * DAY
    alike = history[is_recent & ((times - start) % DAY < length)]
    array, is_known = last.inputs.values.array - inbox.fees.of_round(last.time), True
    for column, series in enumerate(inbox.series.values()):
        seen = alike[:, column][~np.isnan(alike[:, column])]
        if (given := series.mean(start)) is not None:
            array[column] = given
        elif len(seen):
            array[column] = seen.max() if columns.is_demand[column] else seen.mean()
        elif columns.is_demand[column]:
            is_known = False
    return Values(columns, array + inbox.fees.of_round(start)), is_known
