"""The controller's side of the demand charges: the peaks so far, and when ceilings are due.

The ledger says which peaks were reached. The driver plans the ceilings, since that takes long.
Peaks and ceilings are both stored in a round's inputs, so a restart and `verify` use the same
values.
"""

from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector, by_name, vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.history import ChargeHistory
from fairobd.features.demand.levels import (
    Ceilings,
    PeakLevels,
    PeaksReached,
    baseline_loads,
    levels_in,
)
from fairobd.features.demand.steer.ceilings import CeilingTask, planned_moment
from fairobd.features.demand.steer.months import Known
from fairobd.inputs.inbox import NO_SAMPLES, Inbox
from fairobd.inputs.tariffs.calendar import Month
from fairobd.ledger.agenda import SiteEdit
from fairobd.models.model import Model
from fairobd.program.typical import Latest, Past
from fairobd.round.decision import Decision
from fairobd.round.preparer import PlanningPreparer
from fairobd.times import round_start

_ROUNDING = 1e-8  # MW.


class Peaks(PlanningPreparer):
    def __init__(self, model: Model, last: Decision | None) -> None:
        self._model, self._charges = model, DemandCharges.of(model)
        self._round = model.settings.round
        self._reached = PeaksReached(None, {}, {}, is_complete=False)
        self._ceilings = _carried_over(last, model)
        # Cached until new peaks or ceilings arrive, or a month ends.
        self._levels: PeakLevels | None = None
        self._month_ends = 0
        self._has_whole_intervals = False
        self._new_until = np.zeros(0)  # For each charge, as `Known.new_until` has it.

    def hear(self, news: PeaksReached) -> None:
        self._reached, self._levels = news, None

    def take(self, result: Ceilings) -> None:
        self._ceilings, self._levels = result, None

    def input_for(self, start: int, last: Decision | None, inbox: Inbox) -> PeakLevels:
        if self._levels is None or start >= self._month_ends:
            known, history_start = (
                self._known(start, first_round=start),
                self._ceilings.history_start,
            )
            self._levels = self._worked_out(known, start)
            self._month_ends = min(month.end for month in self._charges.months_at(start))
            self._has_whole_intervals = self._charges.fit_into_rounds(start)
            self._new_until = vector(
                [known.new_until(c, history_start) for c in known.history.present]
            )
        levels = self._levels
        if last and not self._reached.is_complete:
            levels = self._filled_in_from(last, levels, start)
        if self._has_ceilings and start < self._new_until.max():
            peaks = np.where(start < self._new_until, self._baseline_peaks(last), np.inf)
            levels = replace(levels, baseline_peaks=peaks)
        return levels

    def needs_ledger_after(self, decision: Decision) -> bool:
        levels, settings = levels_in(decision.inputs), decision.settings
        assert levels
        is_first = self._reached.history is None
        if settings.inputs.clock == "wall" or decision.inputs.passed_over or is_first:
            return True
        if not self._has_whole_intervals or decision.end > self._month_ends:
            return True
        if self._charges.energy_charges and self.needs_plan(decision.end):
            return True  # The plan goes by the month's energy so far.
        # One allocation applied for whole intervals, so only its power can have set a new peak.
        power = decision.power[self._charges.sites]
        is_counted = self._charges.rounds_until_counted(decision.time) == 0
        return bool((is_counted & (power > levels.reached + _ROUNDING)).any())

    def needs_plan(self, start: int) -> bool:
        return self._has_ceilings and start + self._round > self._ceilings.until

    def plan_for(self, start: int, last: Decision, inbox: Inbox) -> CeilingTask:
        model, moment = self._model, planned_moment(start, self._round)
        known = self._known(start, first_round=last.time)
        levels = self._worked_out(known, moment)
        if not self._reached.is_complete:
            levels = self._filled_in_from(last, levels, moment)
        # States are indexed as their own settings have it, which a reload may have changed.
        states = last.after.features if last.settings == model.settings else {}
        latest = Latest(states, last.inputs.features)
        past, pairs = self._past(start, last, inbox), self._with_months(known, moment)
        months = [known.so_far(charge, month, start, past.starts[0]) for charge, month in pairs]
        return CeilingTask(model.settings, start, past, levels, months, latest)

    @property
    def _has_ceilings(self) -> bool:
        return self._model.settings.policy.kind != "proportional"

    def _with_months(self, known: Known, moment: int) -> list[tuple[SiteCharge, Month]]:
        return list(zip(known.history.present, self._charges.months_at(moment), strict=True))

    def _known(self, start: int, first_round: float) -> Known:
        """For the round at `start`. `first_round` is used only if the ledger is empty."""
        reached = self._reached
        if start >= reached.expires:  # A floor that is too high would invite a real peak.
            reached = reached._replace(highest={})
        return Known(
            reached.history or ChargeHistory([SiteEdit(first_round, self._model)]), reached
        )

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

        leading = [columns.index[name] for name in columns.leading]
        is_known = ~np.isnan(values[:, leading]).all(axis=1)
        values, starts = values[is_known], starts[is_known]
        return Past(starts, np.where(np.isnan(values), np.nanmean(values, axis=0), values))

    def _worked_out(self, known: Known, moment: int) -> PeakLevels:
        """The peak levels for the billing months that contain `moment`."""
        pairs, charges = self._with_months(known, moment), self._charges
        reached, floor, margin = vector([known.levels(*pair) for pair in pairs]).T
        levels = np.fmax(np.maximum(reached, floor), charges.power_at(self._ceilings.at(moment)))
        rates = vector(
            [
                charge.weight_in(month) * charge.tiers.rate_at(level)
                for (charge, month), level in zip(pairs, levels, strict=True)
            ]
        )
        of_tiers = np.nan_to_num(self._ceilings.prices_at(moment, charges).demand)
        for (_, index), rate in zip(charges.energy_charges, of_tiers, strict=True):
            rates[index] += rate
        return PeakLevels(reached, floor, margin, self._ceilings, rates)

    def _baseline_peaks(self, last: Decision | None) -> Vector:
        """The baseline's highest load in each charge's hours, up to the last decision."""
        levels = last and levels_in(last.inputs)
        if not (last and levels) or levels.baseline_peaks is None:
            return np.zeros(len(self._charges.each))
        charges = DemandCharges.of(last.model)
        loads = baseline_loads(last.model, last.inputs.values, last.after.extra)
        loads[charges.rounds_until_counted(last.time) > 0] = 0
        peaks = np.maximum(np.nan_to_num(levels.baseline_peaks, posinf=0), loads)
        return by_name(peaks, charges.keys, self._charges.keys)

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
        history_start=ceilings.history_start,
    )
