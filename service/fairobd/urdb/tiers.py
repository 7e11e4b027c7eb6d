"""A period's tiers, as the rates of a demand charge or of an energy charge."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from fairobd.config.fields import Section
from fairobd.errors import Refused, excerpt
from fairobd.features.demand.settings import DemandCharge, EnergyCharge
from fairobd.units import LARGEST_VALUE
from fairobd.urdb.record import Record, number, says_something, text_of

HOURS_IN_MONTH = 730  # A twelfth of a year.
_KNOWN_KEYS = {"rate", "adj", "max", "unit", "sell"}
_ENERGY_UNITS = ("", "kwh", "kwh daily", "kwh/kw", "kwh/kw daily")


@dataclass(frozen=True)
class Tier:
    rate: float | None
    adjustment: float
    limit: float  # Where it ends, in `unit`.
    unit: str  # Empty if none is given.
    sells: bool
    unknown_keys: tuple[str, ...]

    @property
    def price(self) -> float:
        return (self.rate or 0) + self.adjustment


def read_structure(record: Record, name: str) -> list[list[Tier]]:
    """The tiers of each period. The list is empty if the tariff has no such structure."""
    periods = record.get(name, [])
    if not isinstance(periods, list):
        raise Refused(f"{name} must be a list of periods, each a list of tiers")
    return [_tiers(period, f"{name}[{index}]") for index, period in enumerate(periods)]


def _tiers(period: object, place: str) -> list[Tier]:
    tiers = period if isinstance(period, list) else [period]
    return [_tier(tier, f"{place}[{index}]") for index, tier in enumerate(tiers or [Record()])]


def _tier(tier: object, place: str) -> Tier:
    if not isinstance(tier, Record):
        raise Refused(f'{place} is {excerpt(tier)}, but must be a tier like {{"rate": 0.1}}')
    unknown = [
        tier.spelling[key] for key in tier if key not in _KNOWN_KEYS and says_something(tier[key])
    ]
    if unknown and "rate" not in tier:
        raise Refused(f"{place} has no rate, but the unknown field {excerpt(unknown[0])}")
    limit = number(tier.get("max", math.inf), f"{place}.max", infinite_too=True)
    return Tier(
        rate=number(tier["rate"], f"{place}.rate") if "rate" in tier else None,
        adjustment=number(tier.get("adj", 0.0), f"{place}.adj"),
        limit=math.inf if limit > LARGEST_VALUE else limit,  # Some tools write 1e38 for no limit.
        unit=text_of(tier.get("unit")),
        sells=says_something(tier.get("sell")),
        unknown_keys=tuple(unknown),
    )


def has_prices(structure: list[list[Tier]]) -> bool:
    return any(tier.price for tiers in structure for tier in tiers)


def demand_rates(tiers: list[Tier], kw: float, place: str, notes: list[str]) -> dict[str, Any]:
    """The `per_kw` of a demand charge, and its `tiers` if the rate changes."""
    _note_the_gaps(tiers, kw, "kW", place, notes)
    if (lowest := min(rounded(tier.price) for tier in tiers)) < 0:
        raise Refused(f"{place} is a negative demand rate, {lowest:g}, which would reward a peak")
    listed = [{"up_to_kw": tier.limit, "per_kw": rounded(tier.price)} for tier in tiers]
    return _as_keys(listed, "per_kw", DemandCharge, place)


def energy_rates(tiers: list[Tier], kw: float, place: str, notes: list[str]) -> dict[str, Any]:
    """The `per_kwh` of an energy charge, and its `tiers` if the rate changes."""
    _note_the_gaps(tiers[-1:], kw, "kWh", place, notes)
    listed = []
    for tier, block in _within_blocks(tiers, place, notes):
        if tier.rate is None and not tier.adjustment:
            raise Refused(f'{place} gives no rate. If that energy is free, add "rate": 0')
        ends = {"up_to_kwh": None if tier is block else tier, "up_to_kwh_per_kw": block}
        ending = {key: each for key, each in ends.items() if each and each.limit < math.inf}
        if len(daily := {"daily" in each.unit.lower() for each in ending.values()}) > 1:
            raise Refused(f"{place} has daily limits within monthly ones, or the other way round")
        keys: dict[str, Any] = {key: each.limit for key, each in ending.items()}
        listed.append(
            keys | ({"daily": True} if any(daily) else {}) | {"per_kwh": rounded(tier.price)}
        )
    return _as_keys(listed, "per_kwh", EnergyCharge, place)


def _within_blocks(
    tiers: list[Tier], place: str, notes: list[str]
) -> Iterator[tuple[Tier, Tier | None]]:
    """The tiers that bill, each with the block in kWh/kW that it lies in, if there is one.

    Tiers in kWh that follow a block divide it, and the block's own rate is then not used.
    """
    for tier in tiers:
        # A unit is that of the tier's limit, which does not matter for a lone tier.
        is_lone = len(tiers) == 1 and tier.unit.lower().startswith("kwh")
        if not is_lone and tier.unit.lower() not in _ENERGY_UNITS:
            raise Refused(f"{place} is in {excerpt(tier.unit)}, and only kWh and kWh/kW are read")
    block = None
    for index, tier in enumerate(tiers):
        after = tiers[index + 1 :]
        block = tier if _is_a_block(tier) else block
        if tier is not block or not after or _is_a_block(after[0]):
            yield tier, block
        elif len(after) == 1 and after[0].limit == math.inf:
            notes.append(
                f"Warning: the last tier of {place} is in kWh and follows one in kWh/kW. It is "
                "read as the rate for all further energy. Check the rate sheet."
            )
            yield tier, block
        elif tier.price:
            notes.append(
                f"Warning: the rate ${tier.price:g} of {place} is not used, since tiers in kWh "
                "follow it and divide its block. If they are in kWh/kW too, give them that unit."
            )


def _is_a_block(tier: Tier) -> bool:
    return "/" in tier.unit


def _as_keys(
    listed: list[dict[str, Any]], rate: str, table: type[Section], place: str
) -> dict[str, Any]:
    """The last tier gives the charge's own rate, and has no end."""
    *lower, last = listed
    lower = [tier for tier in lower if all(tier[key] for key in tier if key != rate)]
    if all(tier[rate] == last[rate] for tier in lower):
        return {rate: last[rate]}
    keys = {rate: last[rate], "tiers": lower}
    try:
        table.model_validate(keys)
    except ValidationError:
        raise Refused(
            f"the limits of the tiers of {place} do not rise. Correct their max"
        ) from None
    return keys


def _note_the_gaps(tiers: list[Tier], kw: float, unit: str, place: str, notes: list[str]) -> None:
    """`unit` applies to tiers that name no unit."""
    if any(tier.rate is None for tier in tiers):
        notes.append(f"Warning: {place} gives no rate, so its rate is read as 0.")
    last = tiers[-1]
    if 0 < last.limit < (_size_in(last.unit or unit, kw) or 0):
        notes.append(
            f"Warning: the last tier of {place} ends at {last.limit:,.12g} {last.unit or unit}, "
            "and the site is larger. Its rate is used all the same."
        )


def _size_in(unit: str, kw: float) -> float | None:
    """The full site's size in a tier's unit. Energy is a month's or a day's, over all periods."""
    sizes = {
        "kw": kw,
        "kwh": kw * HOURS_IN_MONTH,
        "kwh daily": kw * 24,
        "kwh/kw": HOURS_IN_MONTH,
        "kwh/kw daily": 24,
    }
    return sizes.get(unit.lower())


def rounded(price: float) -> float:
    """The price without floating-point noise: 0.3, not 0.30000000000000004."""
    return float(f"{price:.12g}")
