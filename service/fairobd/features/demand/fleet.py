"""All of a fleet's demand charges, as vectors with an entry for each."""

import math

import numpy as np

from fairobd.config.settings import Settings, Site
from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.features.demand.charge import charges_of
from fairobd.features.demand.settings import SiteKeys, check_charges, check_zone
from fairobd.features.demand.warnings import warnings_about
from fairobd.inputs.tariffs.calendar import Month
from fairobd.inputs.tariffs.pages import Pages
from fairobd.inputs.tariffs.periods import edges_of, seconds_within
from fairobd.models.feature import Feature
from fairobd.models.model import Model


class DemandCharges(Feature):
    key, name = "demand", "demand charges"
    site_keys = SiteKeys

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        settings = model.settings
        self.each = tuple(charge for site in settings.site for charge in charges_of(site))
        self.keys = tuple(charge.key for charge in self.each)
        self.sites = np.array([settings.site_index[c.site] for c in self.each], dtype=np.intp)
        # Each energy charge, with the index of the demand charge that its tiers go by.
        self.energy_charges = [(x, at) for at, c in enumerate(self.each) for x in c.energy_charges]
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

    @property
    def has_tiers(self) -> bool:
        return bool(self.energy_charges) or any(charge.terms.tiers for charge in self.each)

    def doubts(self) -> list[str]:
        return warnings_about(self.each, self.settings)

    def power_at(self, loads: Vector) -> Vector:
        """For each charge, its site's power at this load."""
        return self.model.power(loads, 0, self.sites)

    def loads_at(self, power: Vector) -> Vector:
        return self.model.load_at(power, 0, self.sites)

    def as_loads(self, extra: Vector) -> Vector:
        """For each charge, the load that would draw as much as its site's extra power."""
        return self.model.as_load(extra)[self.sites]

    def months_at(self, moment: float) -> list[Month]:
        return [charge.calendar.month_at(moment) for charge in self.each]

    def needs_power_since(self, moment: float) -> float:
        pairs = zip(self.each, self.months_at(moment), strict=True)
        return min((charge.looks_back_to(month) for charge, month in pairs), default=moment)

    def meter_step(self, moment: float) -> int:
        starts = (month.start for month in self.months_at(moment))
        return math.gcd(self._round, *(charge.interval for charge in self.each), *starts)

    def fit_into_rounds(self, start: int) -> bool:
        """Whether every interval in the months of this round lies within one round."""
        pairs = zip(self.each, self.months_at(start), strict=True)
        return all(math.gcd(self._round, month.start) % each.interval == 0 for each, month in pairs)

    def counts_within(self, starts: Vector, seconds: Vector | float) -> Mask:
        """By span and charge: whether any of the span's time can set a peak."""
        return np.column_stack([c.counts_within(starts, starts + seconds) for c in self.each])

    def energy_seconds(self, starts: Vector, ends: Vector) -> Matrix:
        """By span and energy charge: the time in its periods."""
        charges = ((terms, self.each[index]) for terms, index in self.energy_charges)
        edges = (
            edges_of(terms.periods, charge.calendar.zone, charge.holidays, starts.min(), ends.max())
            for terms, charge in charges
        )
        return np.column_stack([seconds_within(each, starts, ends) for each in edges])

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


class EnergyCharges(Feature):
    """They have a part of the bill to themselves. `DemandCharges` has their settings and plans."""

    key, name = "tiers", "tiered energy charges"

    @property
    def charges(self) -> DemandCharges:
        return DemandCharges.of(self.model)

    @property
    def is_on(self) -> bool:
        return bool(self.charges.energy_charges)
