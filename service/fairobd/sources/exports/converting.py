"""Converts rates to money per MWh on request, and warns of units that were not converted."""

import re
from typing import NamedTuple

from fairobd.errors import Refused, UserError, counted
from fairobd.sources.exports.quantities import electric_unit
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.series.levels import MEGAWATTS
from fairobd.sources.exports.values import Series
from fairobd.sources.refusals import Way
from fairobd.times import HOUR, format_time
from fairobd.units import is_emission_rate, is_rate, rate_factor

_CARBON_PRICE = 190  # The US EPA's social cost of a tonne emitted in 2020, in dollars.
_CONVERT = ("--convert", {"convert": True})


class Doubt(NamedTuple):
    """A reason to think that values are not what the fleet needs."""

    message: str
    option: str = ""  # The option that would fix it, with its value if it takes one.
    way: Way | None = None  # The same as changes to the request, unless only the user knows them.


def asks_for_conversion(request: Request) -> bool:
    return bool(request.convert or request.unit or request.exchange_rate or request.carbon_price)


def to_money_per_mwh(seen: str | None, request: Request) -> float:
    unit = request.unit or seen
    if unit is None:
        raise UserError("The file names no unit to convert from. Give it with --unit.")
    try:
        factor = rate_factor(unit, "", request.carbon_price, request.exchange_rate or 1)
    except Refused as refusal:
        lacking = "that with --carbon-price" if is_emission_rate(unit) else "the unit with --unit"
        raise UserError(f"The {refusal}. Give {lacking}.") from None
    if request.carbon_price and not is_emission_rate(unit):
        raise UserError(f"--carbon-price is for an emission rate, which {unit} is not.")
    request.notes.append(f"Converted from {unit} to money per MWh, by a factor of {factor:.6g}.")
    return factor


def doubt_about_unit(series: Series, kind: Kind, carbon_price: float | None) -> Doubt | None:
    """Checks the unit of an unconverted series. `carbon_price` is the fleet's, if it has one."""
    unit = series.unit or ""
    said = f"The values are in {unit}, and not converted."
    if kind is Kind.RATE:
        if is_emission_rate(unit):
            price = carbon_price or _CARBON_PRICE
            return Doubt(
                f"{said} A health rate is money per MWh, so it needs a price for a tonne.",
                f"--carbon-price {price:g}",
                {"carbon_price": price},
            )
        if is_rate(unit) and rate_factor(unit, "", None, 1) != 1:
            return Doubt(f"{said} The fleet needs money per MWh.", *_CONVERT)
        if not is_rate(unit) and re.search("kwh|kilowatt|co.?2|co₂", unit, re.IGNORECASE):
            return Doubt(
                f"The values seem to be for each {unit}, and not converted. The fleet needs money "
                "per MWh, so give their unit, such as $/kWh, c/kWh or g/kWh.",
                "--unit UNIT",
            )
        return None
    electric = electric_unit(unit)
    is_hourly = all(each.duration == HOUR for each in series.readings)
    if electric is None or unit == MEGAWATTS or (electric.name == "MWh" and is_hourly):
        return None
    return Doubt(f"{said} The fleet needs them in units of capacity.", *_CONVERT)


def about_thin_rounds(thin: list[int]) -> str:
    return (
        f"The data covers less than three quarters of {counted(len(thin), 'round')}, first "
        f"{format_time(thin[0])}. Each of those rounds gets the mean of the data that it has."
    )
