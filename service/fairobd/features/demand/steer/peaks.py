"""The controller's side of the demand charges: the peaks so far, and when ceilings are due.

The ledger says which peaks were reached. The driver plans the ceilings, since that takes long.
Peaks and ceilings are both stored in a round's inputs, so a restart and `verify` use the same
values.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import by_name, vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.levels import Ceilings, PeakLevels, PeaksReached, Reached, levels_in
from fairobd.features.demand.steer.ceilings import CeilingTask, planned_moment
from fairobd.inputs.inbox import NO_SAMPLES, Inbox
from fairobd.inputs.tariffs.calendar import Month
from fairobd.models.model import Model
from fairobd.program.typical import Past
from fairobd.round.decision import Decision
from fairobd.round.preparer import PlanningPreparer
from fairobd.times import round_start

_ROUNDING = 1e-8  # MW.


class Peaks(PlanningPreparer):
    def __init__(self, model: Model, last: Decision | None) -> None:
        self._model, self._charges, self._round = (
            model,
            DemandCharges.of(model),
            model.settings.round,
        )
        self._reached = PeaksReached({}, first_round=None, is_complete=False)
        self._ceilings = _carried_over(last, model)
        # Cached until new peaks or ceilings arrive, or a month ends.
        self._levels: PeakLevels | None = None
        self._month_ends = 0
        self._has_whole_intervals = False

    def hear(self, news: PeaksReached) -> None:
        self._reached, self._levels = news, None

    def take(self, result: Ceilings) -> None:
        self._ceilings, self._levels = result, None

    def input_for(self, start: int, last: Decision | None) -> PeakLevels:
        if self._levels is None or start >= self._month_ends:
            self._levels = self._worked_out(start, first_round=start)
            self._month_ends = min(month.end for month in self._charges.months_at(start))
            self._has_whole_intervals = self._charges.fit_into_rounds(start)
        if last and not self._reached.is_complete:
            return self._filled_in_from(last, self._levels, start)
        return self._levels

    def needs_ledger_after(self, decision: Decision) -> bool:
        levels, settings = levels_in(decision.inputs), decision.settings
        assert levels
        is_first = self._reached.first_round is None
        if settings.inputs.clock == "wall" or decision.inputs.passed_over or is_first:
            return True
        if not self._has_whole_intervals or decision.end > self._month_ends:
            return True
        # One allocation applied for whole intervals, so only its power can have set a new peak.
        power = self._model.power(decision.allocation, decision.after.extra.own)[
            self._charges.sites
        ]
        is_counted = self._charges.rounds_until_counted(decision.time) == 0
        return bool((is_counted & (power > levels.reached + _ROUNDING)).any())

    def needs_plan(self, start: int) -> bool:
        has_ceilings = self._model.settings.policy.kind != "proportional"
        return has_ceilings and start + self._round > self._ceilings.until

    def plan_for(self, start: int, last: Decision, inbox: Inbox) -> CeilingTask:
        model, moment = self._model, planned_moment(start, self._round)
        levels = self._worked_out(moment, first_round=last.time)
        if not self._reached.is_complete:
            levels = self._filled_in_from(last, levels, moment)
        # States are indexed as their own settings have it, which a reload may have changed.
        states = last.after.features if last.settings == model.settings else {}
        return CeilingTask(model.settings, start, self._past(start, last, inbox), levels, states)

    def _past(self, start: int, last: Decision, inbox: Inbox) -> Past:
        """The history, plus the last decided round, which is not in the history yet."""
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

    def _worked_out(self, moment: int, first_round: float) -> PeakLevels:
        """The peak levels for the billing months that contain `moment`.

        `first_round` is used only if the ledger is empty.
        """
        if self._reached.first_round is not None:
            first_round = self._reached.first_round
        lines = [
            _levels_of(charge, month, self._reached.by_charge.get(charge.key, {}), first_round)
            for charge, month in zip(
                self._charges.each, self._charges.months_at(moment), strict=True
            )
        ]
        reached, floor, margin = vector(lines).T
        return PeakLevels(reached, floor, margin, self._ceilings)

    def _filled_in_from(self, last: Decision, levels: PeakLevels, moment: int) -> PeakLevels:
        """Raise `levels` to those of the last decision, while the ledger still reads older rows."""
        earlier, last_charges = levels_in(last.inputs), DemandCharges.of(last.model)
        if earlier is None:
            return levels
        last_names = list(zip(last_charges.keys, last_charges.months_at(last.time), strict=True))
        names = list(zip(self._charges.keys, self._charges.months_at(moment), strict=True))
        return replace(
            levels,
            reached=np.maximum(levels.reached, by_name(earlier.reached, last_names, names)),
            floor=np.maximum(levels.floor, by_name(earlier.floor, last_names, names)),
            margin=np.maximum(levels.margin, by_name(earlier.margin, last_names, names)),
        )


def _levels_of(
    charge: SiteCharge, month: Month, by_month: Mapping[int, Reached], first_round: float
) -> tuple[float, float, float]:
    """One charge's entries in `PeakLevels`: the peak reached, the floor and the margin."""
    so_far, stated = by_month.get(month.number, Reached()), charge.stated_peak(month, first_round)
    peaks = {number: each.peak for number, each in by_month.items()}
    floor = charge.floor(month, peaks, first_round).megawatts
    # The site may never have run at the floor, so a meter that reads low is no reason to allow more
    # load there. Hence this margin is never negative.
    months = [month, *charge.ratchet_months(month)]
    floor_margin = max(0.0, *(by_month.get(each.number, Reached()).margin for each in months))
    paid = max(so_far.peak - so_far.margin, max(floor, stated) - floor_margin)
    reached = max(so_far.peak, stated)
    return reached, floor, max(reached, floor) - paid


def _carried_over(last: Decision | None, model: Model) -> Ceilings:
    """The last decision's ceilings. If the settings have changed, new ceilings are due at once."""
    keys = DemandCharges.of(model).keys
    unplanned = np.full(len(keys), np.nan)
    levels = levels_in(last.inputs) if last else None
    if last is None or levels is None:
        return Ceilings(unplanned, np.zeros(len(keys)), unplanned, until=0)
    ceilings, last_keys = levels.ceilings, DemandCharges.of(last.model).keys
    if last.settings == model.settings:
        return ceilings
    return Ceilings(
        loads=by_name(ceilings.loads, last_keys, keys, unplanned),
        month_starts=by_name(ceilings.month_starts, last_keys, keys),
        earlier_loads=by_name(ceilings.earlier_loads, last_keys, keys, unplanned),
        until=0,
    )
