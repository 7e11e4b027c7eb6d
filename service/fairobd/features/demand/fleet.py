"""All of a fleet's demand charges, as vectors with an entry for each."""

import math

import numpy as np

from fairobd.config.settings import Settings, Site
from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.features.demand.charge import charges_of
from fairobd.features.demand.settings import SiteKeys, check_charges, check_zone
from fairobd.inputs.tariffs.calendar import Month
from fairobd.inputs.tariffs.pages import Pages
from fairobd.models.feature import Feature
from fairobd.models.model import Model

_A_YEAR = 2024  # Any year would do.


class DemandCharges(Feature):
    key, name = "demand", "demand charges"
    site_keys = SiteKeys

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        settings, power_per_unit = model.settings, model.power_per_unit
        self.each = charges_of(settings)
        self.keys = tuple(charge.key for charge in self.each)
        self.terms_by_key = {charge.key: charge.terms for charge in self.each}
        self.sites = np.array([settings.site_index[c.site] for c in self.each], dtype=np.intp)
        # What a unit of load above the peak adds to the month's bill.
        self.per_unit = vector([c.per_megawatt for c in self.each]) * power_per_unit[self.sites]
        self._round = settings.round
        self._rounds_until = Pages(settings.round, self._rounds_until_counted)

    @classmethod
    def check(cls, settings: Settings) -> None:
        check_charges(settings)

    @classmethod
    def check_site(cls, site: Site) -> None:
        check_zone(site)

    @property
    def is_on(self) -> bool:
        return bool(self.each)

    def doubts(self) -> list[str]:
        return [
            f"Demand charge {charge.number} of {charge.site} bills nothing, since no whole "
            "interval lies in its periods."
            for charge in self.each
            if not any(charge.is_billed_in(charge.month(12 * _A_YEAR + n)) for n in range(12))
        ]

    def power_at(self, loads: Vector) -> Vector:
        """For each charge, its site's power at this load."""
        return self.model.power(loads, 0, self.sites)

    def loads_at(self, power: Vector) -> Vector:
        return self.model.load_at(power, 0, self.sites)

    def as_loads(self, extra: Vector) -> Vector:
        """For each charge, the load that would draw as much as its site's extra power."""
        return self.model.as_load(extra)[self.sites]

    def months_at(self, moment: float) -> list[Month]:
        return [charge.month_at(moment) for charge in self.each]

    def needs_power_since(self, moment: float) -> float:
        return min((charge.needs_power_since(moment) for charge in self.each), default=moment)

    def meter_step(self, moment: float) -> int:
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
        return self._rounds_until.line(start)

    def _rounds_until_counted(self, starts: Vector) -> Matrix:
        # As many rounds again are needed, to see ahead from the last of these.
        rounds = np.arange(2 * len(starts), dtype=float)[:, None]
        is_counted = self.counts_within(starts[0] + self._round * rounds.ravel(), self._round)
        following = np.minimum.accumulate(np.where(is_counted, rounds, np.inf)[::-1])[::-1]
        return vector(following - rounds)[: len(starts)]
