"""The [[site.demand_charge]] tables."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Amount, Duration, Section
from fairobd.config.periods import EVERY_MONTH, Months, Period
from fairobd.config.settings import Settings, Site
from fairobd.times import HOUR


class DemandCharge(AddedTable):
    per_kw: Amount
    periods: tuple[Period, ...] = ()  # With none, it covers all hours.
    interval: Duration = 900.0
    ratchet: Annotated[Amount, Field(le=1)] = 0.0
    ratchet_months: Annotated[int, Field(ge=1, le=60)] = 11
    ratchet_season: Months = EVERY_MONTH
    minimum_kw: Amount = 0.0
    peak_so_far_kw: Amount = 0.0

    @model_validator(mode="after")
    def _interval_fits_the_clock(self) -> Self:
        if self.interval < 1 or self.interval % 1 or HOUR % self.interval:
            raise ValueError('interval must divide an hour, as "15m", "30m" and "1h" do')
        return self


class SiteKeys(Section):
    demand_charge: Annotated[tuple[DemandCharge, ...], Field(max_length=50)] = ()


def charges_at(site: Site) -> tuple[DemandCharge, ...]:
    charges: tuple[DemandCharge, ...] = site.added("demand_charge")
    return charges


def check_zone(site: Site) -> None:
    if charges_at(site) and not site.timezone:
        raise ValueError('a demand charge needs a timezone, such as "America/Chicago"')


def check_charges(settings: Settings) -> None:
    for site in filter(charges_at, settings.site):
        if settings.region:
            raise ValueError(
                "a pool cannot have demand charges: it has no other site to move load to, so it "
                "could lower a peak only by leaving demand unserved"
            )
        if any(charge.interval < min(60, settings.round) for charge in charges_at(site)):
            raise ValueError(
                f"site.{site.name}.demand_charge: an interval is at least a minute, or a round"
            )
