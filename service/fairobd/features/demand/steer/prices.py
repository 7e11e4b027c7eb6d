"""Each energy charge adds its slope, at the month that is expected, to its site's price."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.demand.fleet import DemandCharges, EnergyCharges
from fairobd.features.demand.levels import PeakLevels, TierPrices, baseline_loads
from fairobd.features.demand.tiers import EnergyMonth
from fairobd.inputs.signals import Values
from fairobd.inputs.tariffs.pages import Pages
from fairobd.models.extra_power import NO_EXTRA
from fairobd.models.prices import NO_PRICES, Prices, Pricing
from fairobd.times import HOUR


class EnergyPricing(EnergyCharges, Pricing):
    def kinds(self, starts: Vector, ends: Vector) -> Matrix:
        """The time in each charge's periods, and the billing months that a span lies in."""
        calendars = {charge.calendar for charge in self.charges.each if charge.energy_charges}
        turns = {x.start for each in calendars for x in each.months_within(starts[0], ends[-1])}
        months = np.searchsorted(sorted(turns), [starts, ends - 1], "right")
        return np.column_stack([self.charges.energy_seconds(starts, ends), *months])

    def prices(self, values: Values, starts: Vector, inputs: Mapping[str, Any]) -> Prices:
        levels: PeakLevels | None = inputs.get(DemandCharges.key)
        if levels is None:
            return NO_PRICES  # A program has the tiers themselves.
        charges, per_mwh = self.charges, np.zeros((len(starts), len(self.model.energy)))
        sites = [charges.sites[index] for _, index in charges.energy_charges]
        for line, start, each in zip(per_mwh, starts.tolist(), values.rounds(), strict=True):
            prices = levels.ceilings.prices_at(start, charges)
            if np.isnan(prices.own_hours).any():
                guessed = self._unplanned(each, start, levels)
                prices = TierPrices(*np.where(np.isnan(prices), guessed, prices))
            np.add.at(
                line, sites, prices.all_hours + prices.own_hours * self._shares.line(int(start))
            )
        return Prices(per_mwh)

    @cached_property
    def _shares(self) -> Pages:
        """The share of a round that lies in each energy charge's periods."""
        length = self.settings.round

        def of_rounds(starts: Vector) -> Matrix:
            return self.charges.energy_seconds(starts, starts + length) / length

        return Pages(length, of_rounds)

    def _unplanned(self, values: Values, start: float, levels: PeakLevels) -> TierPrices:
        """Until there is a plan, the baseline's present power is expected all month."""
        charges, rates = self.charges, []
        power = charges.power_at(baseline_loads(self.model, values, NO_EXTRA))
        billed = np.max([power, levels.reached, levels.floor], axis=0)
        for terms, index in charges.energy_charges:
            charge = charges.each[index]
            month = charge.calendar.month_at(start)
            tiers = EnergyMonth(terms, month, share=1).tiers(billed[index])
            rates.append((1 + charge.tax) * tiers.rate_at(power[index] * month.seconds / HOUR))
        return TierPrices(vector(rates), *np.zeros((2, len(rates))))
