"""What an order would add to the bill, if a grid peaked while it holds."""

from collections.abc import Iterator, Sequence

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
    rises = vector([ordered.power - x.power for ordered, x in zip(with_it, without, strict=True)])
    for name, rule in grids.rules.items():
        may_peak = [
            any(rule.counts(rule.local(x).date()) for x in (start, start + settings.round - 1))
            for start in starts
        ]
        costs = rises[may_peak] @ grids.per_mw[name]
        if not len(dear := starts[may_peak][costs >= _LEAST_COST]):
            continue
        outlook = with_it[0].inputs.features[grids.key][name]
        since, until = dear[0], dear[-1] + settings.round
        is_known = outlook.since <= since and until <= outlook.since + HOUR * len(outlook.chances)
        chance = percent(outlook.chance_in(since, until - since)) if is_known else "not known yet"
        yield (
            f"If the grid {name} peaks in that time, the order adds up to "
            f"{money(costs.max(), settings.fleet.currency)} to the charge for that peak, with any "
            f"tax. The chance of a peak then is {chance}."
        )
