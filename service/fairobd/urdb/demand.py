"""A tariff's demand rates, as `[[site.demand_charge]]` tables."""

from collections import defaultdict
from typing import Any

from fairobd.config.periods import EVERY_MONTH, months_text
from fairobd.errors import Refused, excerpt
from fairobd.times import format_duration
from fairobd.urdb.hours import (
    hours_by_period,
    months_by_period,
    periods_of,
    refuse_schedule_without_rates,
)
from fairobd.urdb.ratchet import Ratchet, read_ratchet
from fairobd.urdb.record import Record, number_in, text_of
from fairobd.urdb.tiers import Tier, has_prices, read_structure, rounded, tier_of_site

Charge = dict[str, Any]


def demand_charges(record: Record, kw: float, notes: list[str]) -> list[Charge]:
    """The flat charges, and then those by time of use."""
    if has_prices(read_structure(record, "coincidentratestructure")):
        raise Refused(
            "it has a coincident demand charge, on the site's power at the grid's own peak, and "
            "when that falls is not known. To go without it, remove "
            + excerpt(record.spelling["coincidentratestructure"])
        )
    flat_rates, timed = _flat_rates(record, kw, notes), _timed_charges(record, kw, notes)
    ratchet = read_ratchet(record, notes)
    flat = [_flat_charge(rate, months) for rate, months in flat_rates.items()]
    if ratchet and flat:
        flat = _ratcheted_layers(flat_rates, ratchet, notes)
    elif ratchet and timed:
        timed = [charge | ratchet.keys for charge in timed]
        notes.append(
            f"Ratchet: {ratchet.in_words()}. There is no flat demand charge, so it is applied to "
            "each charge by time of use, on that charge's own peaks."
        )
    elif ratchet:
        notes.append("Left out: the ratchet, since there is no demand charge for it to raise.")
    if not (flat or timed):
        return []
    interval = _interval(record, notes)
    return [charge | {"interval": interval} for charge in flat + timed]


def _flat_rates(record: Record, kw: float, notes: list[str]) -> dict[float, set[int]]:
    """The months of each rate above zero, from the lowest rate up."""
    name = "flatdemandstructure"
    refuse_schedule_without_rates(record, name, "flatdemandmonths")
    structure = read_structure(record, name)
    if not has_prices(structure):
        return {}
    _refuse_other_units(record, name, structure, "flatdemandunit")
    months_at: dict[float, set[int]] = defaultdict(set)
    for period, months in months_by_period(record, structure, notes).items():
        if rate := _rate(structure[period], kw, f"{name}[{period}]", notes):
            months_at[rate] |= months
    return dict(sorted(months_at.items()))


def _timed_charges(record: Record, kw: float, notes: list[str]) -> list[Charge]:
    """Periods with the same rate stay apart, since each is billed on its own peak."""
    name = "demandratestructure"
    refuse_schedule_without_rates(record, name, "demandweekdayschedule", "demandweekendschedule")
    structure = read_structure(record, name)
    if not has_prices(structure):
        return []
    _refuse_other_units(record, name, structure, "demandrateunit")
    charges: list[Charge] = []
    for period, hours in hours_by_period(record, "demand", structure, notes).items():
        if rate := _rate(structure[period], kw, f"{name}[{period}]", notes):
            periods = periods_of(hours)
            is_always = periods == [{}]
            charges.append({"per_kw": rate} if is_always else {"per_kw": rate, "periods": periods})
    return charges


def _flat_charge(rate: float, months: set[int]) -> Charge:
    if months == EVERY_MONTH:
        return {"per_kw": rate}
    return {"per_kw": rate, "periods": [{"months": months_text(months)}]}


def _ratcheted_layers(
    months_at: dict[float, set[int]], ratchet: Ratchet, notes: list[str]
) -> list[Charge]:
    """Seasonal flat rates as stacked charges, each for the months with at least its rate.

    A ratchet sees only its own charge's peaks, so each charge should span as many months as it can.
    """
    notes.append(
        f"Ratchet: {ratchet.in_words()}. It is applied to the flat demand charge, and to no "
        "charge by time of use. The database does not say which it covers: check the rate sheet."
    )
    layers, rate_below = [], 0.0
    for rate in months_at:
        months = {month for other in months_at if other >= rate for month in months_at[other]}
        extra = rounded(rate - rate_below)
        layers.append(_flat_charge(extra, months) | ratchet.keys)
        rate_below = rate
        if unseen := ratchet.season - months:
            notes.append(
                f"Inexact: the flat rate is seasonal, so it is written in layers. The layer of "
                f"${extra:g} a kW for {months_text(months)} does not see the peaks of "
                f"{months_text(unseen)}. If one of those sets the ratchet, the bill is too low."
            )
    return layers


def _rate(tiers: list[Tier], kw: float, place: str, notes: list[str]) -> float:
    rate = rounded(tier_of_site(tiers, kw, "kW", place, notes).price)
    if rate < 0:
        raise Refused(f"{place} is a negative demand rate, {rate:g}, which would reward a peak")
    return rate


def _refuse_other_units(
    record: Record, name: str, structure: list[list[Tier]], unit_field: str
) -> None:
    # `demandunits` is the unit of the tariff's limits on customer size, so it is only a fallback.
    stated = text_of(record.get(unit_field, record.get("demandunits")))
    for unit in [stated, *(tier.unit for tiers in structure for tier in tiers)]:
        spelt = unit.lower().removeprefix("$/")
        if "daily" in spelt or "day" in spelt:
            raise Refused(
                f"{name} is in {excerpt(unit)}, a charge by the day, and only charges on a "
                "month's peak can be billed"
            )
        if spelt == "kva":
            raise Refused(
                f"{name} is in kVA, and the site's power factor is not known. Divide the rates by "
                f'it, multiply the tiers\' limits by it, and set {unit_field} to "kW"'
            )
        if spelt not in ("", "kw"):
            raise Refused(f"{name} is in {excerpt(unit)}, and only charges for a kW can be billed")


def _interval(record: Record, notes: list[str]) -> str:
    minutes = number_in(record, "demandwindow")
    if not minutes:
        notes.append("Interval: the tariff gives no demandwindow, so 15 minutes are assumed.")
        minutes = 15
    if minutes < 1 or minutes % 1 or 60 % minutes:
        raise Refused(f"demandwindow is {minutes:g} minutes, and an interval must divide an hour")
    return format_duration(60 * minutes)
