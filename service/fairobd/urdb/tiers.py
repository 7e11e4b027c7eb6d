"""A period's tiers, and the one that a site falls in when it is full."""

import math
from dataclasses import dataclass

from fairobd.errors import Refused, excerpt
from fairobd.urdb.record import Record, number, says_something, text_of

HOURS_IN_MONTH = 730  # A twelfth of a year.
_KNOWN_KEYS = {"rate", "adj", "max", "unit", "sell"}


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
    return Tier(
        rate=number(tier["rate"], f"{place}.rate") if "rate" in tier else None,
        adjustment=number(tier.get("adj", 0.0), f"{place}.adj"),
        limit=number(tier.get("max", math.inf), f"{place}.max", infinite_too=True),
        unit=text_of(tier.get("unit")),
        sells=says_something(tier.get("sell")),
        unknown_keys=tuple(unknown),
    )


def has_prices(structure: list[list[Tier]]) -> bool:
    return any(tier.price for tiers in structure for tier in tiers)


def tier_of_site(tiers: list[Tier], kw: float, unit: str, place: str, notes: list[str]) -> Tier:
    """The tier that the full site falls in, which is also explained in `notes`.

    `unit` applies to tiers that name no unit.
    """
    tier = tiers[0]
    if len(tiers) > 1:
        tier = _chosen(tiers, kw, unit, place, notes)
    elif tier.limit > 0 and (_size_in(tier.unit or unit, kw) or 0) > tier.limit:
        notes.append(_beyond_the_last(place, tier, unit))
    if tier.rate is None:
        notes.append(f"Warning: {place} gives no rate, so its rate is read as 0.")
    return tier


def _chosen(tiers: list[Tier], kw: float, unit: str, place: str, notes: list[str]) -> Tier:
    units = [tier.unit or unit for tier in tiers]
    sizes = []
    for each in units:
        size = _size_in(each, kw)
        if size is None:
            raise Refused(
                f"{place} has tiers in {excerpt(each)}, and the site's size in that unit is not "
                "known. Keep only the site's tier in the file"
            )
        sizes.append(size)
    passed = [index for index, tier in enumerate(tiers[:-1]) if sizes[index] > tier.limit]
    # Blocks in kWh/kW may hold steps in kWh. A site that is past a block is past its steps too.
    index = passed[-1] + 1 if passed else 0
    if len(passed) != index and len({each.lower() for each in units}) == 1:
        raise Refused(f"the limits of the tiers of {place} do not rise. Correct their max")
    notes.append(
        f"Tiers: {place} is priced at tier {index + 1} of {len(tiers)} throughout, where the site "
        f"falls when it is always full ({sizes[index]:,.0f} {units[index]}). The utility bills "
        "each tier at its own rate."
    )
    if index and "/" in units[index]:
        notes.append(
            f"Warning: the tiers of {place} follow the site's hours of use, not its size. The "
            f"earlier tiers, from ${tiers[0].price:g} a kWh against ${tiers[index].price:g}, cover "
            "much of any site's energy, so the utility's bill can be far from this one."
        )
    if 0 < tiers[index].limit < sizes[index]:
        notes.append(_beyond_the_last(place, tiers[index], unit))
    return tiers[index]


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


def _beyond_the_last(place: str, tier: Tier, unit: str) -> str:
    return (
        f"Warning: the last tier of {place} ends at {tier.limit:,.12g} {tier.unit or unit}, "
        "and the site is larger. Its rate is used all the same."
    )


def rounded(price: float) -> float:
    """The price without floating-point noise: 0.3, not 0.30000000000000004."""
    return float(f"{price:.12g}")
