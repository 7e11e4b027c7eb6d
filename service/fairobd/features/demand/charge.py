"""One of a site's demand charges: which intervals count, and what a month's peak costs."""

import hashlib
from collections import Counter
from collections.abc import Hashable
from datetime import date, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from fairobd.config.periods import Period
from fairobd.config.settings import Site
from fairobd.core.arrays import Mask, Vector, vector
from fairobd.features.demand.settings import (
    DemandCharge,
    EnergyCharge,
    charges_at,
    energy_charges_at,
)
from fairobd.features.demand.tiers import demand_tiers
from fairobd.inputs.tariffs.calendar import Calendar, Month
from fairobd.inputs.tariffs.periods import edges_of


class SiteCharge:
    """One demand charge, with its site's calendar."""

    def __init__(self, site: Site, terms: DemandCharge, number: int) -> None:
        self.site, self.number = site.name, number  # The number counts the site's charges, from 1.
        self.terms, self.hours = terms, _digest_of_hours(site, terms)
        # The key identifies the charge's peaks. A new rate, ratchet or holiday does not change it.
        self.key = self.hours
        self.is_listed = number <= len(charges_at(site))  # See `charges_of`.
        self.interval, self.tiers = int(terms.interval), demand_tiers(terms)
        self.calendar, self.holidays, self.tax = Calendar.of(site), site.holidays, site.tax
        self.seasons: str | None = site.added("seasons")
        # The site's energy charges, if their tiers go by this charge's billed demand.
        self.energy_charges: tuple[EnergyCharge, ...] = ()

    @property
    def rules(self) -> Hashable:
        """If any of these changes within a month, the month gets another line."""
        return self.key, self.terms, self.tax, self.seasons == "prorated"

    @property
    def sets_hours_of_use(self) -> bool:
        return any(tier.up_to_kwh_per_kw for each in self.energy_charges for tier in each.tiers)

    def in_words(self) -> str:
        return ", ".join(period.in_words() for period in self.terms.periods) or "all hours"

    def counted_spans(self, month: Month) -> Vector:
        """The runs of intervals that lie wholly in the charge's periods: start, end, start, ..."""
        zone = self.calendar.zone
        return _counted_spans(self.terms.periods, zone, self.holidays, self.interval, month)

    def counted_starts(self, month: Month, since: float, until: float) -> Vector:
        """The starts of the month's intervals that count, and that reach into this span."""
        first = month.start + max(0, since - month.start) // self.interval * self.interval
        starts = np.arange(first, min(until, month.end), self.interval, dtype=float)
        return vector(starts[np.searchsorted(self.counted_spans(month), starts, "right") % 2 == 1])

    def counts_within(self, starts: Vector, ends: Vector) -> Mask:
        """For each of these spans, which are in order: whether any of its time can set a peak."""
        months = self.calendar.months_within(starts[0], ends[-1])
        edges = np.concatenate([self.counted_spans(month) for month in months])
        passed = np.searchsorted(edges, starts, "right")
        is_counted: Mask = (passed % 2 == 1) | (np.searchsorted(edges, ends) > passed)
        return is_counted

    def is_billed_in(self, month: Month) -> bool:
        """A charge for the summer bills nothing in winter, not even a minimum or a ratchet."""
        return len(self.counted_spans(month)) > 0

    def has_two_seasons(self, month: Month) -> bool:
        """Whether the charge's season begins or ends within this month."""
        _, in_season = _days(self.terms.periods, self.calendar, month)
        return bool(in_season.any() and not in_season.all())

    def share_paid(self, month: Month, start: float, end: float) -> float:
        """The share of the month's charge that falls on this part of the month."""
        if self.seasons == "prorated":
            edges, in_season = _days(self.terms.periods, self.calendar, month)
            if not in_season.all():
                return (
                    float(in_season @ (np.diff(edges.clip(start, end)) / np.diff(edges)))
                    / month.days
                )
        return (end - start) / month.seconds

    def weight_in(self, month: Month) -> float:
        """The factor on the charge's rates for a whole month, with tax."""
        return (1 + self.tax) * self.share_paid(month, month.start, month.end)

    def looks_back_to(self, month: Month) -> int:
        """The start of the earliest month whose peaks can affect this one's bill."""
        months = self.terms.ratchet_months if self.terms.ratchet else 0
        return self.calendar.month(month.number - months).start

    def ratchet_sees(self, month: Month, earlier: Month, of_the_year: int) -> bool:
        """Whether a peak in an earlier billing month, and in that calendar month, sets a floor."""
        # After a change of the billing day, the month before can have started later than this one.
        is_in_reach = self.looks_back_to(month) <= earlier.start < month.end and earlier != month
        return is_in_reach and of_the_year in self.terms.ratchet_season

    def ratchet_months(self, month: Month) -> list[Month]:
        """The earlier months that can have a peak which the ratchet applies to this month."""
        earlier = self.calendar.months_within(self.looks_back_to(month), month.start)
        season = self.terms.ratchet_season
        return [x for x in earlier if any(part in season for part, _ in self.calendar.parts_of(x))]


def charges_of(site: Site) -> list[SiteCharge]:
    """The site's demand charges, as in the configuration.

    Energy charges go by the first that covers all hours. If none does, one that is free is added.
    """
    listed, seen = list(charges_at(site)), Counter[str]()
    if energy_charges_at(site) and all(each.periods for each in listed):
        listed.append(DemandCharge(per_kw=0))
    charges = [SiteCharge(site, terms, number) for number, terms in enumerate(listed, 1)]
    for charge in charges:
        seen[charge.hours] += 1  # A utility may bill one peak twice, as for supply and delivery.
        charge.key = f"{charge.hours}-{seen[charge.hours]}"
    if energy_charges_at(site):
        of_all_hours = next(each for each in charges if not each.terms.periods)
        of_all_hours.energy_charges = energy_charges_at(site)
    return charges


def _digest_of_hours(site: Site, terms: DemandCharge) -> str:
    periods = sorted(period.in_words() for period in terms.periods) or ["all hours"]
    text = repr((site.name, site.timezone, site.billing_day, periods, terms.interval))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@lru_cache(maxsize=8192)
def _counted_spans(
    periods: tuple[Period, ...],
    zone: tzinfo,
    holidays: tuple[date, ...],
    interval: int,
    month: Month,
) -> Vector:
    edges = edges_of(periods, zone, holidays, month.start, month.end)
    if not periods:
        return edges
    intervals = (edges - month.start) / interval
    firsts, ends = np.ceil(intervals[::2]), np.floor(intervals[1::2])
    return vector(month.start + interval * np.column_stack([firsts, ends])[firsts < ends].ravel())


@lru_cache(maxsize=8192)
def _days(periods: tuple[Period, ...], calendar: Calendar, month: Month) -> tuple[Vector, Mask]:
    """The edges of the month's days, and whether each day is in the season of any period."""
    first = calendar.local(month.start).date()
    days = [first + timedelta(count) for count in range(month.days + 1)]
    season = {each for period in periods or [Period()] for each in period.season}
    in_season = np.array([100 * day.month + day.day in season for day in days[:-1]])
    return vector([calendar.midnight(day) for day in days]), in_season
