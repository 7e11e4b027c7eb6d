"""All of a fleet's demand charges, as vectors with an entry for each."""

import math

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.features.demand.charge import charges_of
from fairobd.inputs.tariffs.calendar import Month

_ROUNDS_IN_A_PAGE = 256


class DemandCharges:
    def __init__(self, settings: Settings, power_per_unit: Vector) -> None:
        self.each = charges_of(settings)
        self.keys = tuple(charge.key for charge in self.each)
        self.sites = np.array([settings.site_index[c.site] for c in self.each], dtype=np.intp)
        # What a unit of load above the peak adds to the month's bill.
        self.per_unit = vector([c.per_megawatt for c in self.each]) * power_per_unit[self.sites]
        self._round = settings.round
        self._pages: dict[int, Matrix] = {}

    def __bool__(self) -> bool:
        return bool(self.each)

    def months_at(self, moment: float) -> list[Month]:
        return [charge.month_at(moment) for charge in self.each]

    def step_at(self, moment: float) -> int:
        """The longest time that divides a round, and that no charge's interval begins within."""
        starts = (charge.month_at(moment).start for charge in self.each)
        return math.gcd(self._round, *(charge.interval for charge in self.each), *starts)

    def fit_into_rounds(self, start: int) -> bool:
        """Whether every interval in the months of this round lies within one round."""
        pairs = zip(self.each, self.months_at(start), strict=True)
        return all(math.gcd(self._round, month.start) % each.interval == 0 for each, month in pairs)

    def counts_within(self, starts: Vector, seconds: float) -> Mask:
        """By span and charge: whether any of the span's time can set a peak."""
        return np.column_stack([c.counts_within(starts, starts + seconds) for c in self.each])

    def rounds_until_counted(self, start: int) -> Vector:
        """Return, for each charge, the number of rounds until one can set its peak.

        The number is 0 if this round can, and infinity if the next such round is far off.
        """
        page, line = divmod(start // self._round, _ROUNDS_IN_A_PAGE)
        if page not in self._pages:
            # The next page is needed too, to see ahead from the last line of this one.
            rounds = np.arange(2 * _ROUNDS_IN_A_PAGE, dtype=float)
            starts = (page * _ROUNDS_IN_A_PAGE + rounds) * self._round
            counted = np.where(self.counts_within(starts, self._round), rounds[:, None], np.inf)
            following = np.minimum.accumulate(counted[::-1])[::-1]
            self._pages = {p: lines for p, lines in self._pages.items() if abs(p - page) <= 2}
            self._pages[page] = following - rounds[:, None]
        rounds_until: Vector = self._pages[page][line]
        return rounds_until
