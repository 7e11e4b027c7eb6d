"""A tariff's energy rates, as the value and the periods of a `tariff` feed."""

from collections import defaultdict
from typing import Any

from fairobd.errors import Refused, excerpt
from fairobd.urdb.hours import (
    Hour,
    hours_by_period,
    periods_of,
    refuse_schedule_without_rates,
)
from fairobd.urdb.record import Record
from fairobd.urdb.tiers import has_prices, read_structure, rounded, tier_of_site

_NAME = "energyratestructure"


def energy_prices(record: Record, kw: float, notes: list[str]) -> dict[str, Any] | None:
    """The feed's prices per MWh. None if the tariff has none, since 0 would attract all load."""
    refuse_schedule_without_rates(record, _NAME, "energyweekdayschedule", "energyweekendschedule")
    structure = read_structure(record, _NAME)
    if not has_prices(structure):
        return None
    hours_at: dict[float, set[Hour]] = defaultdict(set)
    for period, hours in hours_by_period(record, "energy", structure, notes).items():
        place = f"{_NAME}[{period}]"
        tier = tier_of_site(structure[period], kw, "kWh", place, notes)
        # A unit like "kWh daily" is that of the tier's limit. The rate is for a kWh all the same.
        if tier.unit and not tier.unit.lower().startswith("kwh"):
            raise Refused(f"{place} is in {excerpt(tier.unit)}, and only rates for a kWh are read")
        if tier.rate is None and not tier.adjustment:
            raise Refused(f'{place} gives no rate. If that energy is free, add "rate": 0')
        hours_at[rounded(1000 * tier.price)] |= hours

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
