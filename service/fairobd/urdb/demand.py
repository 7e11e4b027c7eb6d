"""A tariff's demand rates, as `[[site.demand_charge]]` tables."""

from collections.abc import Iterator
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
from fairobd.urdb.tiers import Tier, demand_rates, has_prices, read_structure, rounded

Charge = dict[str, Any]


def demand_charges(record: Record, kw: float, sets_tiers: bool, notes: list[str]) -> list[Charge]:
    """The flat charges, and then those by time of use.

    With `sets_tiers`, the first is on all hours, since tiers in kWh/kW go by its billed demand.
    """
    if has_prices(read_structure(record, "coincidentratestructure")):
        raise Refused(
            "it has a coincident demand charge, on the site's power at the grid's own peak, and "
            "when that falls is not known. To go without it, remove "
            + excerpt(record.spelling["coincidentratestructure"])
        )
    flat_rates, timed = _flat_rates(record, kw, notes), _timed_charges(record, kw, notes)
    ratchet = read_ratchet(record, notes)
    flat = [_flat_charge(rates, months) for rates, months in flat_rates]
    if ratchet and flat:
        flat = _ratcheted(flat_rates, ratchet, notes)
    if sets_tiers and all("periods" in charge for charge in flat):
        flat.insert(0, {"per_kw": 0.0} | (ratchet.keys if ratchet else {}))
    if ratchet and flat:
        covered = ["the flat demand charge"] if flat_rates else []
        covered += ["the demand that the energy tiers go by"] if sets_tiers else []
        notes.append(
            f"Ratchet: {ratchet.in_words()}. It is applied to {' and '.join(covered)}, and to no "
            "charge by time of use. The database does not say which it covers. See the rate sheet."
        )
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


def _flat_rates(record: Record, kw: float, notes: list[str]) -> list[tuple[Charge, set[int]]]:
    """Each set of rates that bills anything, with its months, from the lowest rate up."""
    name = "flatdemandstructure"
    refuse_schedule_without_rates(record, name, "flatdemandmonths")
    structure = read_structure(record, name)
    if not has_prices(structure):
        return []
    _refuse_other_units(record, name, structure, "flatdemandunit")
    found: dict[str, tuple[Charge, set[int]]] = {}
    for period, months in months_by_period(record, structure, notes).items():
        rates = demand_rates(structure[period], kw, f"{name}[{period}]", notes)
        if any(rates.values()):
            found.setdefault(repr(rates), (rates, set()))[1].update(months)
    return sorted(found.values(), key=lambda each: each[0]["per_kw"])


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
        rates = demand_rates(structure[period], kw, f"{name}[{period}]", notes)
        if any(rates.values()):
            periods = periods_of(hours)
            charges.append(rates if periods == [{}] else rates | {"periods": periods})
    return charges


def _flat_charge(rates: Charge, months: set[int]) -> Charge:
    if months == EVERY_MONTH:
        return rates
    return rates | {"periods": [{"months": months_text(months)}]}


def _ratcheted(
    flat_rates: list[tuple[Charge, set[int]]], ratchet: Ratchet, notes: list[str]
) -> list[Charge]:
    """A ratchet sees only its own charge's peaks, so each should span as many months as it can."""
    has_tiers = any("tiers" in rates for rates, _ in flat_rates)
    charges = []
    for rates, months in flat_rates if has_tiers else _layers(flat_rates):
        charges.append(_flat_charge(rates, months) | ratchet.keys)
        if unseen := ratchet.season - months:
            notes.append(
                f"Inexact: the flat rate is seasonal. The ratchet of its ${rates['per_kw']:g} a kW "
                f"for {months_text(months)} does not see the peaks of {months_text(unseen)}. If "
                "one of those sets the ratchet, the bill is too low."
            )
    return charges


def _layers(flat_rates: list[tuple[Charge, set[int]]]) -> Iterator[tuple[Charge, set[int]]]:
    """Seasonal rates as charges that add up, each for the months with at least its rate."""
    rate_below = 0.0
    for index, (rates, _) in enumerate(flat_rates):
        months = {month for _, each in flat_rates[index:] for month in each}
        yield {"per_kw": rounded(rates["per_kw"] - rate_below)}, months
        rate_below = rates["per_kw"]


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
