"""What `fairobd check` says about demand charges and energy charges."""

from collections.abc import Iterator

from fairobd.config.periods import EVERY_MONTH, months_text
from fairobd.errors import some
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.settings import EnergyCharge, EnergyTier
from fairobd.times import format_duration
from fairobd.views.figures import Listing


def described(charges: DemandCharges) -> list[str | Listing]:
    currency = charges.settings.fleet.currency
    rows = [
        (c.site, f"{c.number}: {c.in_words()}", f"{c.terms.per_kw:g}", _about_charge(c))
        for c in charges.each
    ]
    listing = Listing(["site", "demand charge", f"{currency} a kW", "peak"], rows, text=[1])
    return [listing, *_advice(charges)]


def described_energy(charges: DemandCharges) -> Listing:
    rows = [
        (charge.site, f"{number}: {hours_of(terms)}", f"{per_kwh:g}", tier)
        for charge in charges.each
        for number, terms in enumerate(charge.energy_charges, 1)
        for per_kwh, tier in _tiers_in_words(terms, charge)
    ]
    headers = ["site", "energy charge", f"{charges.settings.fleet.currency} a kWh", "tier"]
    return Listing(headers, rows, text=[1])


def hours_of(terms: EnergyCharge) -> str:
    return ", ".join(period.in_words() for period in terms.periods) or "all hours"


def _advice(charges: DemandCharges) -> Iterator[str]:
    inputs = charges.settings.inputs
    if inputs.clock == "wall" and not inputs.lead and any(c.terms.periods for c in charges.each):
        yield (
            "A decision that comes late lets the last round's load run into a charge's hours, and "
            'raise its peak. Set inputs.lead, to "5m" for instance, to decide ahead.'
        )
    paid = [c for c in charges.each if c.tiers.rates.any() or c.sets_hours_of_use]
    if unstated := [_name(c) for c in paid if not c.terms.peak_so_far_kw]:
        yield (
            "A new store knows no earlier peak. If it starts within a billing month, give that "
            f"month's peak as peak_so_far_kw in {some(unstated, 6)}."
        )
    if blind := [_name(c) for c in paid if c.terms.ratchet and not c.terms.minimum_kw]:
        yield (
            "A new store's ratchets know no earlier months. Give the floor from the last invoice "
            f"as minimum_kw in {some(blind, 6)}."
        )


def _name(charge: SiteCharge) -> str:
    return f"charge {charge.number} of {charge.site}"


def _about_charge(charge: SiteCharge) -> str:
    """A demand charge's terms in words, apart from its rate and its hours."""
    terms = charge.terms
    parts = [f"over {format_duration(terms.interval)}", f"from day {charge.calendar.billing_day}"]
    parts += [f"{tier.per_kw:g} up to {tier.up_to_kw:,.12g} kW" for tier in terms.tiers]
    if terms.ratchet:
        season = (
            "" if terms.ratchet_season == EVERY_MONTH else f" ({months_text(terms.ratchet_season)})"
        )
        parts.append(
            f"at least {terms.ratchet:.0%} of the last {terms.ratchet_months} months{season}"
        )
    if terms.minimum_kw:
        parts.append(f"at least {terms.minimum_kw:,.12g} kW")
    if terms.peak_so_far_kw:
        parts.append(f"{terms.peak_so_far_kw:,.12g} kW so far in the first month")
    if charge.seasons == "prorated" and terms.periods:
        parts.append("prorated by season")
    return ", ".join(parts)


def _tiers_in_words(terms: EnergyCharge, demand: SiteCharge) -> list[tuple[float, str]]:
    def limits(tier: EnergyTier) -> Iterator[str]:
        span = " a day" if tier.daily else ""
        if tier.up_to_kwh:
            yield f"{tier.up_to_kwh:,.12g} kWh{span}"
        if tier.up_to_kwh_per_kw:
            yield f"{tier.up_to_kwh_per_kw:,.12g} kWh{span} per kW of demand charge {demand.number}"

    listed = [(tier.per_kwh, f"up to {' and '.join(limits(tier))}") for tier in terms.tiers]
    return [*listed, (terms.per_kwh, "the rest" if listed else "all energy")]
