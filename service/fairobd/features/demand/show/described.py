"""What `fairobd check` says about demand charges."""

from fairobd.config.periods import EVERY_MONTH, months_text
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.times import format_duration
from fairobd.views.figures import Listing


def described(charges: DemandCharges) -> list[str | Listing]:
    inputs, currency = charges.settings.inputs, charges.settings.fleet.currency
    rows = [
        (c.site, f"{c.number}: {c.in_words()}", f"{c.terms.per_kw:g}", _about_charge(c))
        for c in charges.each
    ]
    listing = Listing(["site", "demand charge", f"{currency} a kW", "peak"], rows, text=[1])
    if inputs.clock == "event" or inputs.lead or not any(c.terms.periods for c in charges.each):
        return [listing]
    return [
        listing,
        "A decision that comes late lets the last round's load run into a charge's hours, and "
        'raise its peak. Set inputs.lead, to "5m" for instance, to decide ahead.',
    ]


def _about_charge(charge: SiteCharge) -> str:
    """A demand charge's terms in words, apart from its rate and its hours."""
    terms = charge.terms
    parts = [f"over {format_duration(terms.interval)}", f"from day {charge.billing_day}"]
    if terms.ratchet:
        season = (
            "" if terms.ratchet_season == EVERY_MONTH else f" ({months_text(terms.ratchet_season)})"
        )
        parts.append(
            f"at least {terms.ratchet:.0%} of the last {terms.ratchet_months} months{season}"
        )
    if terms.minimum_kw:
        parts.append(f"at least {terms.minimum_kw:,g} kW")
    if terms.peak_so_far_kw:
        parts.append(f"{terms.peak_so_far_kw:,g} kW so far in the first month")
    return ", ".join(parts)
