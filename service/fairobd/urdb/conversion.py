"""A tariff as one site's settings. No part that affects the bill is dropped without a note."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from fairobd.config.periods import Period, step_of
from fairobd.config.settings import Settings, Site
from fairobd.errors import Refused, excerpt
from fairobd.features.demand.settings import DemandCharge, charges_at
from fairobd.inputs.tariffs.calendar import is_in_period
from fairobd.times import DAY, HOUR, parse_duration
from fairobd.urdb.demand import Charge, demand_charges
from fairobd.urdb.energy import energy_prices
from fairobd.urdb.record import Record, text_of
from fairobd.urdb.remarks import doubts, parts_left_out

_DOLLARS = ("usd", "$", "us$")
_DOLLAR_COUNTRIES = ("usa", "us", "united states", "pri", "gum", "vir", "asm", "mnp")


@dataclass(frozen=True)
class Imported:
    """A converted tariff. `charges` and `feed` have the form of parsed TOML tables."""

    title: str
    site: Site  # The site before the import.
    timezone: str
    charges: list[Charge]
    feed: dict[str, Any] | None  # None if the tariff has no energy rates.
    notes: list[str]

    @property
    def series(self) -> str:
        return f"price/{self.site.name}"


def convert(record: Record, settings: Settings, site: Site, timezone: str) -> Imported:
    _refuse_other_money(record, settings.fleet.currency)
    kw = 1000 * settings.full_draw(site.name)
    notes: list[str] = []
    prices, charges = energy_prices(record, kw, notes), demand_charges(record, kw, notes)
    if not (prices or charges):
        raise Refused(
            "it has neither energy rates nor demand rates. If it is a tariff of the Utility Rate "
            "Database, fetch it with detail=full"
        )
    notes += [*parts_left_out(record, site), *doubts(record, kw)]
    feed = None
    if prices:
        feed = {"kind": "tariff", "series": f"price/{site.name}", **prices}
    else:
        notes.append("Warning: the tariff has no energy rates, so it gives the site no price feed.")
    is_seasonal = any("months" in each for charge in charges for each in charge.get("periods", ()))
    if is_seasonal and site.billing_day != 1:
        notes.append(
            f"Inexact: seasons change on the 1st, and the site's billing_day is "
            f"{site.billing_day}. A billing month that spans two seasons pays both charges."
        )
    names = [text_of(record.get(name))[:100] for name in ("utility", "name")]
    title = ", ".join(filter(None, names)) or "a tariff without a name"
    charges = [_with_peak_so_far(charge, charges_at(site)) for charge in charges]
    return Imported(title, site, timezone, charges, feed, notes)


def _refuse_other_money(record: Record, currency: str) -> None:
    if currency.strip().lower() not in _DOLLARS:
        raise Refused(f"its rates are in USD, and the fleet's currency is {excerpt(currency)}")
    country = text_of(record.get("country", "USA"))
    if country.lower() not in _DOLLAR_COUNTRIES:
        raise Refused(f"its country is {excerpt(country)}, so its rates may not be in USD")


def _with_peak_so_far(charge: Charge, earlier: Sequence[DemandCharge]) -> Charge:
    """Keeps `peak_so_far_kw` from an earlier charge with the same hours and interval."""
    periods = TypeAdapter(list[Period]).validate_python(charge.get("periods", []))
    for old in earlier:
        has_interval = old.interval == parse_duration(charge["interval"])
        if old.peak_so_far_kw and has_interval and _are_same_hours(old.periods, periods):
            return charge | {"peak_so_far_kw": old.peak_so_far_kw}
    return charge


def _are_same_hours(first: Sequence[Period], second: Sequence[Period]) -> bool:
    year = np.arange(0.0, 365 * DAY, step_of([*first, *second], HOUR))
    first_hours, second_hours = (
        np.any([is_in_period(period, year) for period in periods or [Period()]], axis=0)
        for periods in (first, second)
    )
    return bool(np.array_equal(first_hours, second_hours))
