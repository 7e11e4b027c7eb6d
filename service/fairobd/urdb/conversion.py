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
from fairobd.inputs.tariffs.periods import is_in_period
from fairobd.times import DAY, HOUR, parse_duration
from fairobd.urdb.demand import Charge, demand_charges
from fairobd.urdb.energy import energy_prices
from fairobd.urdb.fixed import fixed_fee
from fairobd.urdb.record import Record, text_of
from fairobd.urdb.remarks import about_holidays, doubts, parts_left_out

_MOST_NOTES = 50
_DOLLARS = ("usd", "$", "us$")
_DOLLAR_COUNTRIES = ("usa", "us", "united states", "pri", "gum", "vir", "asm", "mnp")


@dataclass(frozen=True)
class Imported:
    """A converted tariff, in the form of parsed TOML."""

    title: str
    site: Site  # The site before the import.
    keys: dict[str, Any]  # The site's plain keys that it sets. Those that are None are removed.
    tables: dict[str, list[dict[str, Any]]]  # The site's lists of tables, by their key.
    feed: dict[str, Any] | None  # None if the tariff has no energy rates.
    notes: list[str]

    @property
    def series(self) -> str:
        return f"price/{self.site.name}"


def convert(record: Record, settings: Settings, site: Site, timezone: str) -> Imported:
    _refuse_other_money(record, settings.fleet.currency)
    kw = 1000 * settings.full_draw(site.name)
    kept: list[str] = []  # The notes on what the settings leave out or simplify.
    energy = energy_prices(record, kw, kept)
    charges = demand_charges(record, kw, energy.go_by_demand, kept)
    if not (energy.prices or charges):
        raise Refused(
            "it has neither energy rates nor demand rates. If it is a tariff of the Utility Rate "
            "Database, fetch it with detail=full"
        )
    keys = {"timezone": timezone, "fixed_per_month": fixed_fee(record, kept) or None}
    kept += parts_left_out(record)
    notes = [*kept, about_holidays(site), *doubts(record, kw)]
    feed = energy.prices and {"kind": "tariff", "series": f"price/{site.name}", **energy.prices}
    if not feed:
        notes.append("Warning: the tariff has no energy rates, so it gives the site no price feed.")
    if energy.charges:
        notes.append("Tiers: their hours have a price of 0 in the feed, and an energy charge.")
    if _any_period_has("days", [*charges, *energy.charges, feed or {}]) and not site.holidays:
        kept.append(about_holidays(site))
    if _any_period_has("months", charges):
        keys["seasons"] = site.added("seasons") or "prorated"
        if site.billing_day != 1 and not site.added("seasons"):
            notes.append(
                "Seasons: a billing month that spans two seasons pays each for its share of the "
                'days. If the utility bills both in full, write seasons = "both".'
            )
    names = [text_of(record.get(name))[:100] for name in ("utility", "name")]
    title = ", ".join(filter(None, names)) or "a tariff without a name"
    charges = [_with_peak_so_far(charge, charges_at(site)) for charge in charges]
    tables = {"demand_charge": charges, "energy_charge": energy.charges}
    return Imported(title, site, keys | {"tariff_notes": _capped(kept)}, tables, feed, notes)


def _any_period_has(key: str, tables: Sequence[dict[str, Any]]) -> bool:
    return any(key in period for table in tables for period in table.get("periods", ()))


def _capped(notes: list[str]) -> list[str] | None:
    if len(notes) <= _MOST_NOTES:
        return notes or None
    return [*notes[:_MOST_NOTES], f"{len(notes) - _MOST_NOTES} more notes were not kept."]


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
