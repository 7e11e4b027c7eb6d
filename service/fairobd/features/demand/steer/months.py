"""What the ledger's peaks mean for each charge in one billing month."""

import math
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.history import ChargeHistory
from fairobd.features.demand.levels import PeaksReached, Reached
from fairobd.inputs.tariffs.calendar import Month
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.times import WEEK


class LaterMonth(NamedTuple):
    """A month in which a ratchet will look back to the month that is planned."""

    floor: float  # In MW, from the minimum and from the peaks that are known.
    month: Month


class MonthSoFar(NamedTuple):
    """What a plan needs to know of one charge's month, beside its `PeakLevels`."""

    month: Month
    energy: float  # In MWh, in the time in which the site had energy charges.
    seconds: float  # That time.
    later: list[LaterMonth]
    is_new: bool  # It has a ratchet, and less than a week of history.


class Known(NamedTuple):
    history: ChargeHistory
    peaks: PeaksReached

    def levels(self, charge: SiteCharge, month: Month) -> tuple[float, float, float]:
        """The charge's entries in `PeakLevels`: the peak reached, the floor and the margin."""
        so_far, stated = self._reached(charge, month), self.history.stated_peak(charge, month)
        floor = self.history.floor(charge, month, self.peaks.highest).megawatts
        # The site may never have run at the floor, so a meter that reads low is no reason to allow
        # more load there. Hence this margin is never negative.
        floor_margin = max(0.0, so_far.margin, *self._earlier_margins(charge, month))
        paid = max(so_far.peak - so_far.margin, max(floor, stated) - floor_margin)
        reached = max(so_far.peak, stated)
        return reached, floor, max(reached, floor) - paid

    def new_until(self, charge: SiteCharge, history_start: float | None) -> float:
        """When a charge with a ratchet has a week of history. Readings may precede the rounds."""
        if not charge.terms.ratchet:
            return -math.inf
        since = self.history.site_since(charge.site)
        if since == self.history.first_round and history_start is not None:
            since = min(since, history_start)
        return since + WEEK

    def so_far(
        self, charge: SiteCharge, month: Month, now: int, history_start: float
    ) -> MonthSoFar:
        span = vector([month.start]), vector([np.clip(now, month.start, month.end)])
        tiered = self.history.with_energy_charges(charge).clip(max=month.end)
        seconds = seconds_within(tiered, *span).item()
        is_new = now < self.new_until(charge, history_start)
        energy = self.peaks.by_charge.get(charge.key, {}).get(month, Reached()).energy
        return MonthSoFar(month, energy, seconds, self._later_months(charge, month), is_new)

    def _reached(self, charge: SiteCharge, month: Month) -> Reached:
        by_month = (
            self.peaks.by_charge.get(key, {}) for key in self.history.keys_in(charge, month)
        )
        return max((each.get(month, Reached()) for each in by_month), key=lambda each: each.peak)

    def _earlier_margins(self, charge: SiteCharge, month: Month) -> list[float]:
        if not charge.terms.ratchet:
            return []
        return [
            reached.margin
            for each in self.history.lineage(charge)
            for earlier, reached in self.peaks.by_charge.get(each.key, {}).items()
            if charge.looks_back_to(month) <= earlier.start and earlier != month
        ]

    def _later_months(self, charge: SiteCharge, month: Month) -> list[LaterMonth]:
        following = charge.calendar.month(month.number + 1)
        if month not in charge.ratchet_months(following):
            return []
        numbers = range(following.number, following.number + charge.terms.ratchet_months)
        return [
            LaterMonth(self.history.floor(charge, later, self.peaks.highest).megawatts, later)
            for later in filter(charge.is_billed_in, map(charge.calendar.month, numbers))
        ]
