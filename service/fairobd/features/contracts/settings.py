"""The [[site.contract]] tables, and when each block is delivered."""

from datetime import date, timedelta
from typing import Annotated, Self

import numpy as np
from pydantic import Field, create_model, model_validator

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Date, Positive, Section, Value
from fairobd.config.periods import Period
from fairobd.config.settings import Settings, Site
from fairobd.core.arrays import Vector
from fairobd.errors import plain
from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.inputs.tariffs.periods import edges_of
from fairobd.models.feature import Feature

# A class cannot declare a field that is named like a keyword.
_Dated = create_model("Dated", __base__=AddedTable, **{"from": (Date | None, None)})  # type: ignore[call-overload]


class Contract(_Dated):
    mw: Positive
    price: Value  # For a MWh.
    resale: bool
    to: Date | None = None  # Its last day.
    periods: tuple[Period, ...] = ()  # With none, it covers all hours.

    @property
    def first_day(self) -> date | None:
        day: date | None = getattr(self, "from")
        return day

    def delivered(self, site: Site, start: float, end: float) -> Vector:
        """The stretches of this span in which the block is delivered: start, end, start, ..."""
        calendar = Calendar.of(site)
        if self.first_day:
            start = max(start, calendar.midnight(self.first_day))
        if self.to and self.to < calendar.local(end).date():
            end = calendar.midnight(self.to + timedelta(1))
        if start >= end:
            return np.zeros(0)
        return edges_of(self.periods, calendar.zone, site.holidays, start, end)

    @model_validator(mode="after")
    def _has_a_day(self) -> Self:
        if self.first_day and self.to and self.to < self.first_day:
            raise ValueError("from lies after to. They are the contract's first and last day")
        return self


class SiteKeys(Section):
    contract: Annotated[tuple[Contract, ...], Field(max_length=100)] = ()


def contracts_at(site: Site) -> tuple[Contract, ...]:
    contracts: tuple[Contract, ...] = site.added("contract")
    return contracts


class ContractSettings(Feature):
    key, name = "contracts", "net costs of contracts"
    site_keys = SiteKeys

    @classmethod
    def check_site(cls, site: Site) -> None:
        if any(each.periods for each in contracts_at(site)) and not site.timezone:
            raise ValueError('the periods of a contract need a timezone, such as "America/Chicago"')

    @classmethod
    def check(cls, settings: Settings) -> None:
        if settings.region and not all(each.resale for each in contracts_at(settings.site[0])):
            raise ValueError(
                "a pool cannot have a contract with resale = false, since its solver has one price "
                "for all servers"
            )

    @property
    def is_on(self) -> bool:
        return any(map(contracts_at, self.settings.site))

    def doubts(self) -> list[str]:
        return [
            f"Contract {number} of {site.name} has mw = {plain(contract.mw)}, which is above the "
            f"{plain(self.settings.full_draw(site.name))} MW that the site can draw."
            for site in self.settings.site
            for number, contract in enumerate(contracts_at(site), 1)
            if contract.mw > self.settings.full_draw(site.name)
        ]
