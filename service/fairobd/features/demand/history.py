"""What the edits of the sites' settings mean for their demand charges.

An edit applies from then on, so each time is read under the charges that were in force then. The
statement and the controller both go by this one reading.
"""

import math
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import date
from itertools import count, groupby
from typing import Literal, NamedTuple

import numpy as np

from fairobd.config.settings import Site
from fairobd.core.arrays import Vector, vector
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.tiers import KW_PER_MW
from fairobd.inputs.tariffs.calendar import Calendar, Month
from fairobd.ledger.agenda import SiteEdit
from fairobd.times import Span, joined

Basis = Literal["peak", "ratchet", "minimum"]
# The highest power in MW: by the charge's key, and then by billing month and calendar month.
Highest = Mapping[str, Mapping[tuple[Month, int], float]]
# By these traits, the surest first, a charge is known again after an edit.
_SAME_HOURS: tuple[Callable[[SiteCharge], object], ...] = (
    lambda charge: (charge.hours, charge.terms),
    lambda charge: charge.hours,
)
_OTHER_HOURS: tuple[Callable[[SiteCharge], object], ...] = (
    lambda charge: charge.terms,
    lambda charge: charge.in_words(),
    lambda charge: (charge.terms.per_kw, charge.terms.ratchet),
    lambda charge: charge.terms.ratchet,
    lambda charge: charge.terms.per_kw,
    lambda charge: None,
)


class Floor(NamedTuple):
    """The least that a month is billed for, whatever its own peak."""

    megawatts: float
    basis: Basis


class _Stated(NamedTuple):
    """A `peak_so_far_kw`, in MW. It is a peak of the moment at which that value was first given."""

    megawatts: float
    time: float


@dataclass
class _Life:
    """One charge through all its edits. It has a key for each set of hours that it has had."""

    number: int
    since: float
    latest: SiteCharge
    stated: _Stated | None = None
    keys: list[str] = field(default_factory=list)


class ChargeHistory:
    """Its charges have the holidays that hold after all corrections, and keys that last."""

    def __init__(self, edits: Sequence[SiteEdit]) -> None:
        self._starts = [edit.since for edit in edits]
        self._charges: list[list[SiteCharge]] = []  # After each edit.
        self._numbers = count()
        # By site.
        self._site_since: dict[str, float] = {}
        self._current: dict[str, list[_Life]] = defaultdict(list)
        self._removed: dict[str, list[_Life]] = defaultdict(list)
        self._tiered: dict[tuple[str, Calendar], list[Span]] = defaultdict(list)
        # By key.
        self._lives: dict[str, _Life] = {}
        self._latest: dict[str, SiteCharge] = {}
        self._lineage: dict[str, list[str]] = {}  # The key itself, and its life's earlier ones.
        self._spans: dict[str, list[Span]] = defaultdict(list)
        self._stated: dict[str, dict[Month, _Stated]] = defaultdict(dict)

        holidays, self.corrections_expire = _corrected_holidays(edits)
        for (since, model), until in zip(edits, [*self._starts[1:], math.inf], strict=True):
            charges = list(map(copy, DemandCharges.of(model).each))
            by_site = {site: list(own) for site, own in groupby(charges, lambda each: each.site)}
            for site in model.settings.sites:
                self._site_since.setdefault(site, since)
                own = by_site.get(site, [])
                for life, charge in zip(self._lives_of(site, own, since), own, strict=True):
                    charge.holidays = tuple(sorted(holidays[site]))
                    self._continue(life, charge, Span(since, until))
            self._charges.append(charges)

    @property
    def first_round(self) -> float:
        return self._starts[0]

    def at(self, time: float) -> list[SiteCharge]:
        """The charges in force, in the order of `DemandCharges.each`."""
        return self._charges[max(0, bisect_right(self._starts, time) - 1)]

    @property
    def present(self) -> list[SiteCharge]:
        return self._charges[-1]

    def lineage(self, charge: SiteCharge) -> list[SiteCharge]:
        """The charge, and its earlier forms."""
        return [self._latest[key] for key in self._lineage[charge.key]]

    def keys_in(self, charge: SiteCharge, month: Month) -> list[str]:
        """The charge's forms that count the same intervals in this month. They share its peak."""

        def is_alike(other: SiteCharge) -> bool:
            return (
                other.interval == charge.interval
                and other.calendar.month(month.number) == month
                and np.array_equal(other.counted_spans(month), charge.counted_spans(month))
            )

        keys = self._lives[charge.key].keys
        return [key for key in keys if key == charge.key or is_alike(self._latest[key])]

    def with_energy_charges(self, charge: SiteCharge) -> Vector:
        """The stretches in which its site had energy charges, under its calendar."""
        return vector(self._tiered.get((charge.site, charge.calendar), [])).ravel()

    def in_force(self, charge: SiteCharge) -> Vector:
        """The stretches in which the charge had these hours: start, end, start, ..."""
        return vector(self._spans[charge.key]).ravel()

    def since(self, charge: SiteCharge) -> float:
        return self._lives[charge.key].since

    def site_since(self, site: str) -> float:
        return self._site_since[site]

    def stated_peak(self, charge: SiteCharge, month: Month) -> float:
        stated = self._stated[charge.key].get(month)
        return stated.megawatts if stated else 0.0

    def floor(self, charge: SiteCharge, month: Month, highest: Highest) -> Floor:
        earlier = self._earlier_peaks(charge, month, highest) if charge.terms.ratchet else ()
        ratchet = charge.terms.ratchet * max(earlier, default=0.0)
        minimum = charge.terms.minimum_kw / KW_PER_MW
        return Floor(ratchet, "ratchet") if ratchet > minimum else Floor(minimum, "minimum")

    def _earlier_peaks(self, charge: SiteCharge, month: Month, highest: Highest) -> Iterator[float]:
        for key in self._lineage[charge.key]:
            for (earlier, of_the_year), megawatts in highest.get(key, {}).items():
                if charge.ratchet_sees(month, earlier, of_the_year):
                    yield megawatts
            for earlier, stated in self._stated[key].items():
                if charge.ratchet_sees(month, earlier, charge.calendar.local(stated.time).month):
                    yield stated.megawatts

    def _lives_of(self, site: str, charges: list[SiteCharge], since: float) -> list[_Life]:
        """What each of the site's charges continues. A removed one returns only with its hours."""
        current, removed = self._current[site], self._removed[site]
        found: dict[SiteCharge, _Life] = {}
        steps = [(current, _SAME_HOURS), (removed, _SAME_HOURS), (current, _OTHER_HOURS)]
        for lives, trait in ((lives, trait) for lives, traits in steps for trait in traits):
            for charge in (each for each in charges if each not in found):
                candidates = (each for each in lives if each.latest.is_listed == charge.is_listed)
                if alike := next((x for x in candidates if trait(x.latest) == trait(charge)), None):
                    found[charge] = alike
                    lives.remove(alike)
        removed += current
        self._current[site] = [
            found.get(x) or _Life(next(self._numbers), since, x) for x in charges
        ]
        return self._current[site]

    def _continue(self, life: _Life, charge: SiteCharge, span: Span) -> None:
        key = charge.key = f"{life.number}-{charge.hours}"
        life.latest, life.keys = charge, list(dict.fromkeys([*life.keys, key]))
        self._lives[key], self._latest[key], self._lineage[key] = life, charge, life.keys
        self._spans[key] = joined([*self._spans[key], span])
        if charge.energy_charges:
            tiered = self._tiered[charge.site, charge.calendar]
            tiered[:] = joined([*tiered, span])
        megawatts = charge.terms.peak_so_far_kw / KW_PER_MW
        if life.stated is None or life.stated.megawatts != megawatts:
            life.stated = _Stated(megawatts, span.start)
        self._stated[key][charge.calendar.month_at(life.stated.time)] = life.stated


def _corrected_holidays(edits: Sequence[SiteEdit]) -> tuple[dict[str, set[date]], float]:
    """Each site's holidays, and the time from which the last edit would have removed fewer.

    A past holiday that leaves the list stays one, unless it is of the open month and of this year.
    """
    holidays: dict[str, set[date]] = defaultdict(set)
    sites: dict[str, Site] = {}
    for since, model in edits:
        expires = math.inf
        for site in model.settings.site:
            old, sites[site.name] = sites.get(site.name, site), site
            holidays[site.name].update(site.holidays)
            if removed := set(old.holidays) - set(site.holidays):
                calendar = Calendar.of(old)
                month, today = calendar.month_at(since), calendar.local(since).date()
                first_day = max(calendar.local(month.start).date(), date(today.year, 1, 1))
                holidays[site.name] -= {day for day in removed if day >= first_day}
                if any(first_day <= day <= today for day in removed):
                    expires = min(expires, month.end, calendar.midnight(date(today.year + 1, 1, 1)))
    return holidays, expires
