"""A site's demand charges: which intervals count, and which peak a month is billed for."""

import hashlib
from collections import Counter
from collections.abc import Iterator, Mapping
from copy import copy
from datetime import date, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from fairobd.config.periods import Period, step_of
from fairobd.config.settings import Settings, Site
from fairobd.core.arrays import Mask, Vector, vector
from fairobd.features.demand.settings import DemandCharge, charges_at
from fairobd.inputs.tariffs import calendar
from fairobd.inputs.tariffs.calendar import QUARTER_HOUR, Month
from fairobd.times import parse_zone

KW_PER_MW = 1000
Basis = Literal["peak", "ratchet", "minimum"]


class Floor(NamedTuple):
    """The least that a month is billed for, whatever its own peak."""

    megawatts: float
    basis: Basis


class SiteCharge:
    """One demand charge, with its site's calendar."""

    def __init__(self, site: Site, number: int, key: str) -> None:
        assert site.timezone
        self.site, self.number = site.name, number  # The number counts the site's charges, from 1.
        # The key identifies the charge's peaks. A new rate, ratchet or holiday does not change it.
        self.key = key
        self.terms = charges_at(site)[number - 1]
        self.interval = int(self.terms.interval)
        self.per_megawatt = KW_PER_MW * self.terms.per_kw
        self.zone, self.billing_day = parse_zone(site.timezone), site.billing_day
        self._holidays = site.holidays

    def with_holidays_of(self, later: "SiteCharge") -> "SiteCharge":
        """This charge, with its holidays corrected by those of `later`.

        The later list applies only from its first date on, since it may have dropped past years.
        """
        if not later._holidays:
            return self
        corrected = copy(self)
        older = (day for day in self._holidays if day < min(later._holidays))
        corrected._holidays = (*older, *later._holidays)
        return corrected

    def in_words(self) -> str:
        return ", ".join(period.in_words() for period in self.terms.periods) or "all hours"

    def month_at(self, moment: float) -> Month:
        return calendar.month_at(self.zone, self.billing_day, moment)

    def month(self, number: int) -> Month:
        return calendar.numbered_month(self.zone, self.billing_day, number)

    def months_within(self, start: float, end: float) -> Iterator[Month]:
        month = self.month_at(start)
        while month.start < end:
            yield month
            month = self.month(month.number + 1)

    def counted_spans(self, month: Month) -> Vector:
        """The runs of intervals that lie wholly in the charge's periods: start, end, start, ..."""
        return _counted_spans(self.terms.periods, self.zone, self._holidays, self.interval, month)

    def counted_starts(self, month: Month, since: float, until: float) -> Vector:
        """The starts of the month's intervals that count, and that reach into this span."""
        first = month.start + max(0, since - month.start) // self.interval * self.interval
        starts = np.arange(first, min(until, month.end), self.interval, dtype=float)
        return vector(starts[np.searchsorted(self.counted_spans(month), starts, "right") % 2 == 1])

    def counts_within(self, starts: Vector, ends: Vector) -> Mask:
        """For each of these spans, which are in order: whether any of its time can set a peak."""
        months = self.months_within(starts[0], ends[-1])
        edges = np.concatenate([self.counted_spans(month) for month in months])
        passed = np.searchsorted(edges, starts, "right")
        is_counted: Mask = (passed % 2 == 1) | (np.searchsorted(edges, ends) > passed)
        return is_counted

    def is_billed_in(self, month: Month) -> bool:
        """A charge for the summer bills nothing in winter, not even a minimum or a ratchet."""
        return len(self.counted_spans(month)) > 0

    def stated_peak(self, month: Month, first_round: float) -> float:
        """`peak_so_far_kw` in MW if the fleet's first round lies in this month, and otherwise 0."""
        is_first_month = month.start <= first_round < month.end
        return self.terms.peak_so_far_kw / KW_PER_MW if is_first_month else 0.0

    def ratchet_months(self, month: Month) -> list[Month]:
        """The earlier months whose peaks the ratchet applies to this month."""
        if not self.terms.ratchet:
            return []
        earlier = map(self.month, range(month.number - self.terms.ratchet_months, month.number))
        return [each for each in earlier if each.of_the_year in self.terms.ratchet_season]

    def floor(self, month: Month, peaks: Mapping[int, float], first_round: float) -> Floor:
        """The month's floor from the ratchet or the minimum. `peaks` are in MW, by month number."""
        earlier = (
            max(peaks.get(each.number, 0.0), self.stated_peak(each, first_round))
            for each in self.ratchet_months(month)
        )
        ratchet = self.terms.ratchet * max(earlier, default=0.0)
        minimum = self.terms.minimum_kw / KW_PER_MW
        return Floor(ratchet, "ratchet") if ratchet > minimum else Floor(minimum, "minimum")

    def needs_power_since(self, moment: float) -> int:
        """The start of the earliest month that affects the bill at this moment."""
        month = self.month_at(moment)
        return min(each.start for each in [month, *self.ratchet_months(month)])


def charges_of(settings: Settings) -> tuple[SiteCharge, ...]:
    """All demand charges, ordered by site and then as in the configuration."""
    charges, seen = [], Counter[str]()
    for site in settings.site:
        for number, terms in enumerate(charges_at(site), 1):
            key = _key_of(site, terms)
            seen[key] += 1  # A utility may bill one peak twice, as for supply and for delivery.
            charges.append(SiteCharge(site, number, f"{key}-{seen[key]}"))
    return tuple(charges)


def _key_of(site: Site, terms: DemandCharge) -> str:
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
    if not periods:
        return vector([month.start, month.end])
    step = step_of(periods, QUARTER_HOUR)
    local = calendar.local_seconds(zone, np.arange(month.start, month.end, step, dtype=float))
    holds = np.any([calendar.is_in_period(period, local, holidays) for period in periods], axis=0)
    edges = step * np.flatnonzero(np.diff(holds, prepend=False, append=False))
    firsts, ends = np.ceil(edges[::2] / interval), np.floor(edges[1::2] / interval)
    return vector(month.start + interval * np.column_stack([firsts, ends])[firsts < ends].ravel())
