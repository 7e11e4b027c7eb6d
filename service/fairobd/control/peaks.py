"""The controller's side of the demand charges: the peaks so far, and when ceilings are due.

The ledger says which peaks were reached. The driver plans the ceilings, since that takes long.
Both go into a round's inputs, so a restart and `verify` use the same ones.
"""

from dataclasses import replace

import numpy as np

from fairobd.control.decision import Decision
from fairobd.core.arrays import by_name, vector
from fairobd.episode.peak_levels import Ceilings, PeakLevels, PeaksReached, Reached
from fairobd.inputs.inbox import NO_SAMPLES, Inbox
from fairobd.models.model import Model
from fairobd.planner.ceilings import CeilingTask
from fairobd.planner.typical import Past
from fairobd.times import round_start

_ROUNDING = 1e-8  # MW.


class Peaks:
    def __init__(self, model: Model, last: Decision | None) -> None:
        self._model, self._charges, self._round = model, model.charges, model.settings.round
        self._reached = PeaksReached({}, first_round=None, is_complete=False)
        self._ceilings = _carried_over(last, model)
        self._levels: PeakLevels | None = None  # They hold until there is news, or a month ends.
        self._month_ends = 0
        self._has_whole_intervals = False
        self.plans_ceilings = bool(model.charges) and model.settings.policy.kind != "proportional"

    def hear(self, reached: PeaksReached) -> None:
        self._reached, self._levels = reached, None

    def take(self, ceilings: Ceilings) -> None:
        self._ceilings, self._levels = ceilings, None

    def levels_for(self, start: int, last: Decision | None) -> PeakLevels | None:
        if not self._charges:
            return None
        if self._levels is None or start + self._round > self._month_ends:
            self._levels = self._worked_out(start)
            self._month_ends = min(month.end for month in self._charges.months_of_round(start))
            self._has_whole_intervals = self._charges.fit_into_rounds(start)
        if last and not self._reached.is_complete:
            return self._at_least_those_of(last, self._levels, start)
        return self._levels

    def may_have_changed_by(self, decision: Decision) -> bool:
        """Whether the ledger must be asked before the next round."""
        levels, settings = decision.inputs.peaks, decision.settings
        if levels is None:
            return False
        is_first = self._reached.first_round is None
        if settings.inputs.clock == "wall" or decision.inputs.passed_over or is_first:
            return True
        if not self._has_whole_intervals:
            return True
        # One allocation held for whole intervals, so its own power is all that can have changed.
        power = self._model.power(decision.allocation)[self._charges.sites]
        is_counted = self._charges.rounds_until_counted(decision.time) == 0
        return bool((is_counted & (power > levels.reached + _ROUNDING)).any())

    def needs_ceilings(self, start: int) -> bool:
        return start + self._round > self._ceilings.until

    def task_for(self, start: int, last: Decision, inbox: Inbox) -> CeilingTask:
        model, levels = self._model, self.levels_for(start, last)
        assert levels
        dual = by_name(last.after.policy.dual, last.model.entities, model.entities)
        return CeilingTask(model.settings, start, self._past(start, last, inbox), levels, dual)

    def _past(self, start: int, last: Decision, inbox: Inbox) -> Past:
        """The history, and the last decided round, which has not joined it yet."""
        columns, last_start = inbox.columns, round_start(last.time, self._round)
        # A series that a reload has added has only its present value, or a stand-in.
        present = inbox.values(start, NO_SAMPLES)[0].array
        latest = by_name(
            last.inputs.values.array, last.model.columns.series, columns.series, present
        )
        history = inbox.history.before(last_start)
        starts = last_start + self._round * np.arange(-len(history), 1.0)
        values = np.vstack([history + inbox.fees.of_rounds(starts[:-1]), latest])

        has_demand = ~np.isnan(values[:, columns.is_demand]).all(axis=1)
        values, starts = values[has_demand], starts[has_demand]
        return Past(starts, np.where(np.isnan(values), np.nanmean(values, axis=0), values))

    def _worked_out(self, start: int) -> PeakLevels:
        first_round = start if self._reached.first_round is None else self._reached.first_round
        lines = []
        for charge, month in zip(
            self._charges.each, self._charges.months_of_round(start), strict=True
        ):
            by_month = self._reached.by_charge.get(charge.key, {})
            own = by_month.get(month.number, Reached())
            peaks = {number: each.peak for number, each in by_month.items()}
            reached = max(own.peak, charge.stated_peak(month, first_round))
            lines.append([reached, charge.floor(month, peaks, first_round).megawatts, own.margin])
        reached_peaks, floors, margins = vector(lines).T
        return PeakLevels(reached_peaks, floors, margins, self._ceilings)

    def _at_least_those_of(self, last: Decision, levels: PeakLevels, start: int) -> PeakLevels:
        """The ledger has read only its latest rows so far, but the last decision knew the rest."""
        if last.inputs.peaks is None:
            return levels
        earlier, old = last.inputs.peaks, last.model.charges
        then = list(zip(old.keys, old.months_of_round(last.time), strict=True))
        now = list(zip(self._charges.keys, self._charges.months_of_round(start), strict=True))
        return replace(
            levels,
            reached=np.maximum(levels.reached, by_name(earlier.reached, then, now)),
            floor=np.maximum(levels.floor, by_name(earlier.floor, then, now)),
            margin=np.maximum(levels.margin, by_name(earlier.margin, then, now)),
        )


def _carried_over(last: Decision | None, model: Model) -> Ceilings:
    """Under new settings the old ceilings hold only until new ones are ready."""
    none = np.full(len(model.charges.keys), np.nan)
    if last is None or last.inputs.peaks is None:
        return Ceilings(none, until=0)
    ceilings = last.inputs.peaks.ceilings
    if last.settings == model.settings:
        return ceilings
    return Ceilings(by_name(ceilings.loads, last.model.charges.keys, model.charges.keys, none), 0)
