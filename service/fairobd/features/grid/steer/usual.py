"""When peaks are expected whatever the weather: for plans over weeks, and when readings fail."""

from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Vector, vector
from fairobd.features.grid.rule import GridPeak
from fairobd.inputs.tariffs.calendar import local_seconds
from fairobd.times import HOUR

# With no history, a day is taken to peak between noon and nine.
AFTERNOON = vector([12 <= hour < 21 for hour in range(24)]) / 9
_LIKELY = 0.08  # An hour's share of the days.


class Usual(NamedTuple):
    hours: list[float]  # For each local hour, the share of the days that are highest in it.
    a_day: float  # The chance of a peak on each day that counts, until `until`.
    until: float  # Later periods have all their peaks to come.

    def chances(self, rule: GridPeak, starts: Vector) -> Vector:
        """The chance of a peak in each of these hours."""
        days, hours = days_and_hours(rule, starts)
        return vector(self._on_days(rule, days) * vector(self.hours)[hours])

    def on_candidates(self, rule: GridPeak, starts: Vector, every: int) -> Vector:
        """The same in sum, but all of it in the likely hours of one day in `every`."""
        days, hours = days_and_hours(rule, starts)
        is_likely = vector(self.hours) >= min(_LIKELY, max(self.hours))
        chances = every * self._on_days(rule, days) / is_likely.sum()
        return np.where(is_likely[hours] & (days % every == 0), chances, 0)

    def _on_days(self, rule: GridPeak, days: Indices) -> Vector:
        numbers, places = np.unique(days, return_inverse=True)
        dates = [date(1970, 1, 1) + timedelta(number) for number in numbers.tolist()]
        periods = [rule.period_of(day) if rule.counts(day) else None for day in dates]
        chances = {
            period: self.a_day
            if rule.midnight(period.first) < self.until
            else min(1.0, rule.highest / len(rule.counted_days(*period)))
            for period in set(periods)
            if period
        }
        return vector(vector([chances[period] if period else 0 for period in periods])[places])


WITHOUT_HISTORY = Usual(AFTERNOON.tolist(), 0, 0)


def days_and_hours(rule: GridPeak, starts: Vector) -> tuple[Indices, Indices]:
    """The local day since 1970, and the hour of that day."""
    return np.divmod(local_seconds(rule.zone, starts).astype(int) // HOUR, 24)
