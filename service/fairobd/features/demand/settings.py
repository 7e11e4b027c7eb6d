"""The [[site.demand_charge]] and [[site.energy_charge]] tables."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Amount, Duration, Positive, Section, Value, Whole
from fairobd.config.periods import EVERY_MONTH, Months, Period
from fairobd.config.settings import Settings, Site
from fairobd.times import HOUR

_RISING = "must rise from each tier to the next, since they count from zero"


class DemandTier(AddedTable):
    up_to_kw: Positive
    per_kw: Amount


class DemandCharge(AddedTable):
    per_kw: Amount  # Above the last of the tiers, if there are any.
    tiers: Annotated[tuple[DemandTier, ...], Field(max_length=50)] = ()
    periods: tuple[Period, ...] = ()  # With none, it covers all hours.
    interval: Duration = 900.0
    ratchet: Annotated[Amount, Field(le=1)] = 0.0
    ratchet_months: Annotated[Whole, Field(ge=1, le=60)] = 11
    ratchet_season: Months = EVERY_MONTH
    minimum_kw: Amount = 0.0
    peak_so_far_kw: Amount = 0.0

    @model_validator(mode="after")
    def _interval_fits_the_clock(self) -> Self:
        if self.interval < 1 or self.interval % 1 or HOUR % self.interval:
            raise ValueError('interval must divide an hour, as "15m", "30m" and "1h" do')
        return self

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        if any(lower.up_to_kw >= higher.up_to_kw for lower, higher in pairwise(self.tiers)):
            raise ValueError(f"up_to_kw {_RISING}")
        return self


class EnergyTier(AddedTable):
    """It ends at the first of its limits that the month's energy reaches."""

    up_to_kwh: Positive | None = None
    up_to_kwh_per_kw: Positive | None = None
    daily: bool = False  # The limits are for each day of the billing month.
    per_kwh: Value

    def limits(self, days: float) -> tuple[float, float]:
        """In kWh, and in hours' use of the billed demand, for a month of so many days."""
        factor = days if self.daily else 1
        return factor * (self.up_to_kwh or math.inf), factor * (self.up_to_kwh_per_kw or math.inf)

    @model_validator(mode="after")
    def _has_an_end(self) -> Self:
        if not (self.up_to_kwh or self.up_to_kwh_per_kw):
            raise ValueError(
                "a tier needs up_to_kwh or up_to_kwh_per_kw. The rate above the last limit is the "
                "charge's own per_kwh"
            )
        return self


class EnergyCharge(AddedTable):
    per_kwh: Value  # Above the last of the tiers.
    tiers: Annotated[tuple[EnergyTier, ...], Field(max_length=50)] = ()
    periods: tuple[Period, ...] = ()  # With none, it covers all hours.

    @property
    def rates(self) -> list[float]:
        return [*(tier.per_kwh for tier in self.tiers), self.per_kwh]

    @model_validator(mode="after")
    def _tiers_rise(self) -> Self:
        if any(_never_passes(*pair) for pair in pairwise(each.limits(30) for each in self.tiers)):
            raise ValueError(f"the limits {_RISING}")
        return self


def _never_passes(earlier: Sequence[float], later: Sequence[float]) -> bool:
    return all(limit <= before for before, limit in zip(earlier, later, strict=True))


class SiteKeys(Section):
    demand_charge: Annotated[tuple[DemandCharge, ...], Field(max_length=50)] = ()
    energy_charge: Annotated[tuple[EnergyCharge, ...], Field(max_length=50)] = ()
    seasons: Literal["both", "prorated"] | None = None  # None bills as "both", with a warning.


def charges_at(site: Site) -> tuple[DemandCharge, ...]:
    charges: tuple[DemandCharge, ...] = site.added("demand_charge")
    return charges


def energy_charges_at(site: Site) -> tuple[EnergyCharge, ...]:
    charges: tuple[EnergyCharge, ...] = site.added("energy_charge")
    return charges


def check_zone(site: Site) -> None:
    if (charges_at(site) or energy_charges_at(site)) and not site.timezone:
        kind = "a demand charge" if charges_at(site) else "an energy charge"
        raise ValueError(f'{kind} needs a timezone, such as "America/Chicago"')


def check_charges(settings: Settings) -> None:
    for site in settings.site:
        if settings.region and (charges_at(site) or energy_charges_at(site)):
            raise ValueError(
                "a pool cannot have demand charges or energy charges: it has no other site to move "
                "load to, so it could lower them only by leaving demand unserved"
            )
        if any(charge.interval < min(60, settings.round) for charge in charges_at(site)):
            raise ValueError(
                f"site.{site.name}.demand_charge: an interval is at least a minute, or a round"
            )
