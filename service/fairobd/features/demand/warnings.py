"""Demand charges that are valid, but probably not what was meant."""

from collections.abc import Iterable, Iterator, Sequence

from fairobd.config.periods import EVERY_MONTH, Period
from fairobd.config.settings import Settings
from fairobd.errors import some
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.inputs.tariffs.calendar import Month

_A_YEAR = 2024  # Any leap year would do.


def warnings_about(charges: Sequence[SiteCharge], settings: Settings) -> list[str]:
    found = [
        f"Demand charge {charge.number} of {charge.site} {fault}."
        for charge in charges
        for fault in _faults(charge, KW_PER_MW * settings.full_draw(charge.site))
    ]
    if seasons := about_two_seasons((c, month) for c in charges for month in _a_year_of(c)):
        found.append(seasons)
    return found


def about_two_seasons(months: Iterable[tuple[SiteCharge, Month]]) -> str | None:
    sites = [c.site for c, month in months if c.seasons is None and c.has_two_seasons(month)]
    if not sites:
        return None
    return (
        f"At {some(dict.fromkeys(sites))}, a demand charge's season begins or ends within a "
        "billing month, which then pays the charge in full. If the utility bills each season for "
        'its share of the days, give the site seasons = "prorated". If not, write seasons = "both".'
    )


def _faults(charge: SiteCharge, full_kw: float) -> Iterator[str]:
    terms = charge.terms
    if not any(map(charge.is_billed_in, _a_year_of(charge))):
        yield "bills nothing, since no whole interval lies in its periods"
    if terms.ratchet_season != EVERY_MONTH and not terms.ratchet:
        yield "has a ratchet_season, which does nothing without a ratchet, such as ratchet = 0.8"
    own_months = {each // 100 for period in terms.periods or [Period()] for each in period.season}
    if terms.ratchet and not own_months & terms.ratchet_season:
        yield "has a ratchet that never applies, since it has no hours in its ratchet_season"
    for key in ("minimum_kw", "peak_so_far_kw"):
        if getattr(terms, key) > full_kw:
            yield (
                f"has {key} = {getattr(terms, key):,.12g}, which is above the {full_kw:,.0f} kW "
                "that the site can draw. Check that it is in kW"
            )


def _a_year_of(charge: SiteCharge) -> Iterator[Month]:
    return (charge.calendar.month(12 * _A_YEAR + number) for number in range(12))
