"""One demand charge's hours in one month, from which its peak and its margin are computed."""

import numpy as np

from fairobd.core.arrays import Indices, Mask, Vector
from fairobd.features.demand.books.bill import Intervals
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.levels import Reached
from fairobd.inputs.tariffs.calendar import Month
from fairobd.times import HOUR

_BUSIEST_HOURS = 24
_FAR_ABOVE = 1 / 3  # A margin, as a share of the real power.
_COMPARABLE_LOAD = 0.5


class PeakHours:
    """Keeps each hour's highest interval, in MW, so that a correction can lower the peak."""

    def __init__(self, charge: SiteCharge, month: Month) -> None:
        self._charge, self._month, hours = charge, month, -(-month.seconds // HOUR)
        self._energy = np.zeros(hours)
        self._highest = np.full(hours, -np.inf)  # Hours that do not count keep this value.
        self._margins = np.zeros(hours)
        self._is_measured = np.zeros(hours, dtype=bool)

    def put(self, starts: Vector, power: Vector, decided: Vector, measured: Vector) -> None:
        """Store whole hours of counted intervals, with their real and their decided power."""
        hours, firsts = self._hours_of(starts)
        self._highest[hours] = np.maximum.reduceat(power, firsts)
        self._margins[hours] = np.maximum.reduceat(power - decided, firsts).round(8)
        self._is_measured[hours] = np.maximum.reduceat(measured, firsts) > 0

    def put_energy(self, starts: Vector, power: Vector) -> None:
        hours, firsts = self._hours_of(starts)
        self._energy[hours] = np.add.reduceat(power, firsts) * self._charge.interval / HOUR

    def reached(self) -> Reached:
        is_usual = np.isfinite(self._highest) & ~self._past_events()
        busiest = np.argsort(-self._highest[is_usual], kind="stable")[:_BUSIEST_HOURS]
        margin = float(self._margins[is_usual][busiest].max()) if len(busiest) else 0.0
        return Reached(float(self._highest.max(initial=0)), margin, float(self._energy.sum()))

    def highest(self) -> dict[tuple[Month, int], float]:
        starts = self._month.start + HOUR * np.arange(float(len(self._highest)))
        return Intervals(self._month, starts, self._highest).highest(self._charge)

    def _hours_of(self, starts: Vector) -> tuple[Indices, Indices]:
        """The hours that these intervals lie in, and the index of each hour's first interval."""
        hour_of = ((starts - self._month.start) // HOUR).astype(int)
        firsts = np.flatnonzero(np.diff(hour_of, prepend=-1))
        return hour_of[firsts], firsts

    def _past_events(self) -> Mask:
        """The hours of one-off events far above the model, such as the test of a chiller.

        Such an hour counts as a one-off if a later hour with a comparable load measured as usual,
        or if it is the only hour that was measured.
        """
        if not self._is_measured.any():
            return self._is_measured
        is_far_above: Mask = self._is_measured & (self._margins > _FAR_ABOVE * self._highest)
        if self._is_measured.sum() == 1 < np.isfinite(self._highest).sum():
            return is_far_above
        decided = self._highest - self._margins
        usual_loads = np.where(self._is_measured & ~is_far_above, decided, -np.inf)
        highest_later = np.maximum.accumulate(usual_loads[::-1])[::-1]
        is_over: Mask = highest_later >= _COMPARABLE_LOAD * decided
        return is_far_above & is_over
