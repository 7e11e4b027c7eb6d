"""Plans each demand charge's ceiling: the peak that is worth paying for in the rest of its month.

A task holds all that it needs, so it may run on any thread. The same task gives the same ceilings.
"""

from dataclasses import dataclass

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.core.solver import SolverError
from fairobd.episode.peak_levels import Ceilings, PeakLevels
from fairobd.models.choice import model_for
from fairobd.planner.peak_program import PeakProgram
from fairobd.planner.typical import WEEK, Past, typical_rounds
from fairobd.times import DAY, HOUR


@dataclass(frozen=True)
class CeilingTask:
    settings: Settings
    start: int  # Of the first round that the ceilings are for.
    past: Past
    levels: PeakLevels  # For that round, with the ceilings so far.
    dual: Vector

    def failed(self, reason: str) -> Ceilings:
        """The ceilings so far, until another try in an hour."""
        return Ceilings(self.levels.ceilings.loads, self.start + self.settings.round + HOUR, reason)


def plan_ceilings(task: CeilingTask) -> Ceilings:
    model, old = model_for(task.settings), task.levels.ceilings
    ends = vector([month.end for month in model.charges.months_of_round(task.start)])
    # Months end hours apart in different zones. One that is about to end is planned as its
    # successor, or the others would count on peaks that it will no longer have paid for.
    is_ending = (ends - task.start < DAY) & (ends.max() - task.start >= DAY)
    seconds_left = np.where(is_ending, ends.max(), ends) - task.start
    paid = np.where(is_ending, 0, task.levels.paid_loads(model))
    try:
        typical = typical_rounds(model, task.past, task.start, ends.max())
        peak_costs = model.charges.per_unit * task.settings.round / seconds_left
        loads = PeakProgram(model, typical, task.dual).best_peaks(peak_costs, paid)
    except SolverError as error:
        return task.failed(str(error))
    loads = np.where(is_ending & ~np.isnan(old.loads), old.loads, loads)
    return Ceilings(loads, until=min(ends.min(), task.start + _lifetime(task)))


def _lifetime(task: CeilingTask) -> float:
    """A week. While less than that is known, a day, and at first only as long as is known."""
    known = task.start - float(task.past.starts[0])
    has_new_settings = not task.levels.ceilings.until  # A new site has no history of its own.
    if known >= WEEK and not has_new_settings:
        return WEEK
    return max(min(known, DAY), task.settings.round)
