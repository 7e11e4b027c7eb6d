"""What an order would add to the bill, if a grid peaked while it holds."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from fairobd.control.decider import Decider
from fairobd.control.rehearsal import rises_in_power
from fairobd.core.arrays import vector
from fairobd.features.grid.settings import GridSettings
from fairobd.features.grid.show.status import percent
from fairobd.round.decision import Decision
from fairobd.times import HOUR
from fairobd.views.figures import money

_LEAST_COST = 1


def costs_in_a_peak(with_it: Sequence[Decision], without: Sequence[Decision]) -> Iterator[str]:
    grids, settings = GridSettings.of(with_it[0].model), with_it[0].settings
    starts = vector([each.time for each in with_it])
    for name, rule in grids.rules.items():
        may_peak = [
            any(rule.counts(rule.local(x).date()) for x in (start, start + settings.round - 1))
            for start in starts
        ]
        if not any(may_peak):
            continue
        # An order that moves no work on a usual day may still keep work from leaving in a peak.
        warned = _warned(with_it, name), _warned(without, name)
        rises = rises_in_power(with_it, without), rises_in_power(*warned)
        costs = np.maximum(*(each[may_peak] @ grids.per_mw[name] for each in rises))
        if not len(dear := starts[may_peak][costs >= _LEAST_COST]):
            continue
        outlook = with_it[0].inputs.features[grids.key][name]
        since, until = dear[0], dear[-1] + settings.round
        is_known = outlook.since <= since and until <= outlook.since + HOUR * len(outlook.chances)
        chance = percent(outlook.chance_in(since, until - since)) if is_known else "not known yet"
        if is_known and outlook.trouble:
            chance += f", but that is rough: {outlook.trouble}"
        yield (
            f"If the grid {name} peaks in that time, the order adds up to "
            f"{money(costs.max(), settings.fleet.currency)} to the charge for that peak, with any "
            f"tax. The chance of a peak then is {chance}."
        )


def _warned(decisions: Sequence[Decision], grid: str) -> list[Decision]:
    """The same rounds, decided by a controller that is sure of a peak of this grid in each."""
    made, decider, key = [decisions[0]], Decider(decisions[0].settings), GridSettings.key
    certain = [1.0] * math.ceil(decider.settings.round / HOUR)
    for each in decisions:
        given = each.inputs.features
        outlooks = {**given[key], grid: given[key][grid]._replace(since=each.time, chances=certain)}
        inputs = replace(each.inputs, features={**given, key: outlooks})
        made.append(decider.next(made[-1], inputs, each.overrides, each.time))
    return made[1:]
