"""Plans each demand charge's ceiling: the peak that is worth paying for in the rest of its month.

A task holds all that it needs, so it may run on any thread. The same task gives the same ceilings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.core.solver import SolverError
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import Ceilings, PeakLevels
from fairobd.features.demand.steer.months import MonthSoFar
from fairobd.features.demand.tiers import EnergyMonth
from fairobd.models.choice import model_for
from fairobd.models.extra_power import ExtraPower
from fairobd.program.typical import Latest, Past, rounds_ahead, step_of
from fairobd.round.preparer import SlowPlan
from fairobd.times import DAY, HOUR, WEEK

# A month is planned this long before it starts. Months that start hours apart, in different zones,
# are then planned together, and a site with a ramp can start to ramp down in time.
_NOTICE = DAY
_SHORTEST_LIFE_OF_PRICES = 6 * HOUR


def planned_moment(start: int, round_length: int) -> int:
    """A plan from the round at `start` on is for the months that contain this moment."""
    return start + round_length - 1 + _NOTICE


@dataclass(frozen=True)
class CeilingTask(SlowPlan):
    key = DemandCharges.key
    subject = "the ceilings"

    settings: Settings
    start: int  # The start of the first round that the ceilings are for.
    past: Past
    levels: PeakLevels  # For the months that are planned, with the ceilings so far.
    months: Sequence[MonthSoFar]
    latest: Latest

    @property
    def seconds_known(self) -> float:
        return self.start - float(self.past.starts[0])

    def run(self) -> Ceilings:
        return plan_ceilings(self)

    def failed(self, reason: str) -> Ceilings:
        """Keep the present ceilings after a failure, and try again in an hour."""
        until = self.start + self.settings.round + HOUR
        return replace(self.levels.ceilings, until=until, failure=reason)


def plan_ceilings(task: CeilingTask) -> Ceilings:
    from fairobd.features.demand.plan.ahead import Ahead, best_peaks  # It imports CVXPY.

    model = model_for(task.settings)
    charges, step = DemandCharges.of(model), step_of(model)
    month_starts, ends = vector([(each.month.start, each.month.end) for each in task.months]).T
    starts = np.maximum(month_starts, task.start)
    coming = np.arange(starts.min(), ends.max(), step)
    rounds, counts = rounds_ahead(
        model, task.past, task.latest, coming, charges.counts_within(coming, step)
    )
    # All the rounds stand for each charge's own month, which may be a shorter time.
    months_paid = len(coming) * step / (ends - starts)
    # With a supply beside the load, a peak can be lower than an idle site's power.
    supplies = np.minimum(ExtraPower.total(rounds.extras.values()).own.min(axis=0), 0)
    lowest = charges.as_loads(supplies)
    paid = charges.power_at(np.maximum(task.levels.paid_loads(model), lowest))
    try:
        ahead = Ahead(task.months, counts, paid, _caution(task) * months_paid)
        peaks, prices = best_peaks(charges, rounds, ahead)
    except SolverError as error:
        return task.failed(str(error))
    # Rounding makes a ceiling of zero exactly that, so that an idle site keeps no replica.
    unit = model.sizes.max()
    loads = np.maximum(unit * np.round(charges.loads_at(peaks) / unit, 6), lowest)
    # On its last day, a month keeps its ceilings. If it has none they are 0, since a new peak is
    # not worth paying for so late.
    earlier_loads = np.nan_to_num(task.levels.ceilings.at(task.start))
    until = min(ends.min() - _NOTICE, task.start + _lifetime(task))
    ceilings = Ceilings(loads, month_starts, earlier_loads, until, None, float(task.past.starts[0]))
    if not charges.energy_charges:
        return ceilings
    earlier_prices = vector(task.levels.ceilings.prices_at(task.start, charges))
    until = min(until, task.start + _time_to_a_dearer_tier(task, charges, peaks))
    return replace(ceilings, until=until, prices=vector(prices), earlier_prices=earlier_prices)


def _time_to_a_dearer_tier(task: CeilingTask, charges: DemandCharges, peaks: Vector) -> float:
    """The seconds in which a full site could reach one. The planned price would then be too low."""
    seconds, full = math.inf, charges.power_at(charges.model.sizes[charges.sites])
    for terms, index in charges.energy_charges:
        month, energy, covered, *_ = task.months[index]
        share = (covered + month.end - max(month.start, task.start)) / month.seconds
        tiers = EnergyMonth(terms, month, share).tiers(peaks[index])
        left = tiers.ends[(np.diff(tiers.rates) > 0) & (tiers.ends > energy)] - energy
        if len(left) and full[index]:
            seconds = min(seconds, HOUR * left.min() / full[index])
    return max(seconds, _SHORTEST_LIFE_OF_PRICES, task.settings.round)


def _caution(task: CeilingTask) -> float:
    """A factor on the cost of peaks, which is above 1 while less than a day is known.

    A few hours say little about a month, and a peak cannot be undone.
    """
    return max(1.0, math.sqrt(DAY / task.seconds_known))


def _lifetime(task: CeilingTask) -> float:
    """How long the ceilings stay valid, in seconds.

    This is a week once a week of history is known. Before that, and after a change of settings, it
    is the length of the history, but at most a day and at least a round.
    """
    has_new_settings = not task.levels.ceilings.until  # A new site has no history of its own.
    if task.seconds_known >= WEEK and not has_new_settings:
        return WEEK
    return max(min(task.seconds_known, DAY), task.settings.round)
