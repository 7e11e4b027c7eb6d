"""A tariff's energy rates: a `tariff` feed, and an energy charge for the hours that have tiers."""

from collections import defaultdict
from typing import Any, NamedTuple

from fairobd.urdb.hours import Hour, hours_by_period, periods_of, refuse_schedule_without_rates
from fairobd.urdb.record import Record
from fairobd.urdb.tiers import energy_rates, has_prices, read_structure, rounded

_NAME = "energyratestructure"


class EnergyRates(NamedTuple):
    prices: dict[str, Any] | None  # The feed's. None without rates, since 0 would attract all load.
    charges: list[dict[str, Any]]

    @property
    def go_by_demand(self) -> bool:
        return any("up_to_kwh_per_kw" in tier for each in self.charges for tier in each["tiers"])


def energy_prices(record: Record, kw: float, notes: list[str]) -> EnergyRates:
    refuse_schedule_without_rates(record, _NAME, "energyweekdayschedule", "energyweekendschedule")
    structure = read_structure(record, _NAME)
    if not has_prices(structure):
        return EnergyRates(None, [])
    hours_at: dict[float, set[Hour]] = defaultdict(set)
    charges = []
    for period, hours in hours_by_period(record, "energy", structure, notes).items():
        rates = energy_rates(structure[period], kw, f"{_NAME}[{period}]", notes)
        if "tiers" in rates:
            periods = periods_of(hours)
            charges.append(rates if periods == [{}] else rates | {"periods": periods})
        hours_at[0.0 if "tiers" in rates else rounded(1000 * rates["per_kwh"])] |= hours
    return EnergyRates(_feed_of(hours_at), charges)


def _feed_of(hours_at: dict[float, set[Hour]]) -> dict[str, Any]:
    """`hours_at` has the hours of each price per MWh."""
    periods_at = {price: periods_of(hours) for price, hours in hours_at.items()}
    # The price that would need the most periods becomes the feed's default value.
    usual = max(hours_at, key=lambda price: (len(periods_at[price]), len(hours_at[price])))
    periods = [
        period | {"value": price}
        for price in hours_at
        if price != usual
        for period in periods_at[price]
    ]
    if not periods:
        return {"value": usual}
    periods.sort(key=lambda period: [period.get(key, "") for key in ("months", "days", "start")])
    return {"value": usual, "periods": periods}
