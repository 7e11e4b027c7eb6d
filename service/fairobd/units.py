"""Converts a stated unit to the controller's own: money per MWh, or units of capacity."""

import re
from functools import lru_cache

from fairobd.errors import Refused, excerpt
from fairobd.times import HOUR

# No reading or setting is larger, which keeps every product of them far from overflow.
LARGEST_VALUE = 1e12

_IN_MWH = {"wh": 1e-6, "kwh": 1e-3, "mwh": 1.0, "gwh": 1e3}
_IN_MW = {"w": 1e-6, "kw": 1e-3, "mw": 1.0, "gw": 1e3}
_IN_TONNES = {"g": 1e-6, "kg": 1e-3, "t": 1.0, "tonne": 1.0, "lb": 4.5359237e-4}
# Names for a hundredth of a currency, with the currencies that use each. Cents fit any.
_CROWNS = ("sek", "dkk", "nok", "kr")
_CENTS: dict[str, tuple[str, ...]] = dict.fromkeys(("c", "ct", "¢", "cent", "snt"), ()) | {
    **dict.fromkeys(("p", "pence", "penny", "gbx"), ("gbp",)),
    **dict.fromkeys(("c€", "ct€", "€ct", "eurocent"), ("eur",)),
    **dict.fromkeys(("ore", "öre", "øre", "oere"), _CROWNS),
}
_CURRENCIES = {"€": "eur", "euro": "eur", "£": "gbp", "us$": "usd", "dollar": "$"}
# Three letters alone may be anything, so only these are known as money without a rate around them.
_CODES = "usd eur gbp chf sek dkk nok pln czk huf ron bgn uah try cad aud nzd jpy inr brl mxn sgd"
_RATE = re.compile(r"(.+?)[ _]*(?:/|[ _]per[ _])[ _]*([kmg]?wh)")


@lru_cache(maxsize=256)
def rate_factor(
    unit: str, currency: str, carbon_price: float | None, exchange_rate: float | None = None
) -> float:
    """Return the factor that turns a price or damage rate in `unit` into `currency` per MWh.

    "$" and cents always mean the fleet's own currency, unless an exchange rate is given.
    """
    parts = _rate_parts(unit)
    if not parts:
        raise Refused(f"unit {excerpt(unit)} is not a rate like $/MWh, c/kWh or g/kWh")
    amount, per_mwh = parts
    if amount in _IN_TONNES:
        if carbon_price is None:
            raise Refused(
                f"unit {excerpt(unit)} is an emission rate, which converts only to a health "
                "rate and only with a carbon price"
            )
        return per_mwh * _IN_TONNES[amount] * carbon_price
    if amount in _CENTS:
        return per_mwh * 0.01 * (exchange_rate or 1)
    money = _CURRENCIES.get(amount, amount)
    is_ours = money in ("$", currency.lower())
    if not (is_ours or (exchange_rate and re.fullmatch("[a-z]{3}", money))):
        raise Refused(f"unit {excerpt(unit)} is not in the fleet's currency, {currency or '$'}")
    return per_mwh * (exchange_rate or 1)


@lru_cache(maxsize=256)
def currencies_of(unit: str, whole_too: bool = False) -> tuple[str, ...]:
    """Return the currencies that `unit` may be in, or an empty tuple if it could be in any.

    Only hundredths, like pence, are recognized, unless `whole_too` adds codes like EUR.
    """
    amount = unit.lower() if is_currency(unit) else (_rate_parts(unit) or [""])[0]
    money = _CURRENCIES.get(amount, amount)
    is_code = whole_too and re.fullmatch("[a-z]{3}", money) and money not in (*_IN_TONNES, *_CENTS)
    return (money,) if is_code else _CENTS.get(amount, ())


def is_currency(text: str) -> bool:
    return _CURRENCIES.get(text.lower(), text.lower()) in _CODES.split()


def refuse_other_money(unit: str, currency: str, whole_too: bool = False) -> None:
    known = currencies_of(unit, whole_too)
    if known and _CURRENCIES.get(currency.lower(), currency.lower()) not in known:
        raise Refused(f"unit {excerpt(unit)} is not in the fleet's currency, {currency}")


def is_rate(unit: str) -> bool:
    """Whether `unit` is money or emissions per unit of energy, in any currency."""
    amount = (_rate_parts(unit) or [""])[0]
    is_known = amount in (*_IN_TONNES, *_CENTS, *_CURRENCIES, "$")
    return is_known or bool(re.fullmatch("[a-z]{3}", amount))


def is_emission_rate(unit: str) -> bool:
    return (_rate_parts(unit) or [""])[0] in _IN_TONNES


def _rate_parts(unit: str) -> tuple[str, float] | None:
    """Split a rate like c/kWh into its numerator and the number of its energy units in a MWh."""
    spelt = re.sub(r"([km])(?:ilo|ega)watt.?hour", r"\1wh", unit.strip().lower())
    if match := _RATE.fullmatch(spelt):
        amount = re.sub(r"[ _]*co[2₂]-?(e|eq)?$|s$", "", match[1]).removesuffix("s")
        return amount, 1 / _IN_MWH[match[2]]
    return None


def power_factor(unit: str, seconds: float | None) -> float:
    """What turns a power, or an energy over so many seconds, into MW."""
    name = unit.strip().lower()
    if name in _IN_MW:
        return _IN_MW[name]
    if name not in _IN_MWH:
        raise Refused(f"unit {excerpt(unit)} is neither a power like kW nor an energy like kWh")
    if seconds is None:
        raise Refused(f"unit {excerpt(unit)} is an energy, so the reading needs a duration")
    return _IN_MWH[name] * HOUR / seconds


def workload_factor(unit: str, mw_per_unit: float) -> float:
    name = unit.strip().lower()
    if name in ("unit", "units"):
        return 1.0
    if name not in _IN_MW:
        raise Refused(f"unit {excerpt(unit)} is not a workload unit; use units, W, kW, MW or GW")
    return _IN_MW[name] / mw_per_unit
