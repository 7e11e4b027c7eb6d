"""Where a saving comes from: which sites, which parts of the bill, and which days."""

import math
from collections.abc import Mapping
from typing import Any

from fairobd.errors import counted
from fairobd.views.answers.timing import Timing
from fairobd.views.figures import Listing, money_places
from fairobd.views.rounding import Money
from fairobd.views.savings import ENERGY, Savings

_MOST_SITES = 7
_BEST_DAYS = 3


def as_json(savings: Savings) -> dict[str, Any]:
    ours, theirs = savings.ours, savings.baseline
    by_part = _less(theirs.parts, ours.parts)
    by_part = {key: by_part[key] for key in savings.part_names}
    return {
        "by_site": _less(theirs.by_site, ours.by_site),
        "by_part": {ENERGY: savings.saving - math.fsum(by_part.values())} | by_part,
    }


def by_site_and_part(savings: Savings) -> list[Listing]:
    """Each table adds up to the printed saving."""
    ours, theirs = savings.printed
    by_site, by_part = _less(theirs.by_site, ours.by_site), _less(theirs.parts, ours.parts)
    names = {ENERGY: ENERGY} | savings.part_names
    tables = [_listing("by part", {name: by_part[key] for key, name in names.items()}, savings)]
    if len(by_site) > 1:
        tables.insert(0, _listing("by site", _with_the_small_ones_joined(by_site), savings))
    return tables


def about_the_best_days(savings: Savings, timing: Timing) -> list[str]:
    best, count = timing.days[0], len(timing.days)
    if count == 1 or round(best.saving, 2) <= 0:
        return []

    def with_its_share(amount: float) -> str:
        if savings.printed_saving <= 0:
            return savings.money(amount)
        return f"{savings.money(amount)} ({amount / savings.saving:.0%} of the saving)"

    sentence = f"On energy, the best day ({best.date}) saved {with_its_share(best.saving)}"
    if count > 2 * _BEST_DAYS:
        together = sum(day.saving for day in timing.days[:_BEST_DAYS])
        sentence += f", and the best {_BEST_DAYS} of the {count} days {with_its_share(together)}"
    return [f"{sentence}."]


def _listing(heading: str, saved: Mapping[str, float], savings: Savings) -> Listing:
    rows = [[label, savings.as_bill(amount)] for label, amount in saved.items()]
    if not (months := savings.months):
        return Listing([heading, "saving"], rows)
    total = savings.saving / savings.windows / months
    money = Money(savings.currency, money_places(total))
    monthly = money.parts({label: amount / months for label, amount in saved.items()}, total)
    return Listing([heading, "saving", "a month"], [[*row, money(monthly[row[0]])] for row in rows])


def _less(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {key: first.get(key, 0.0) - second.get(key, 0.0) for key in (*second, *first)}


def _with_the_small_ones_joined(by_site: Mapping[str, float]) -> dict[str, float]:
    shown = list(by_site)
    if len(shown) > _MOST_SITES:
        shown = sorted(shown, key=lambda site: -abs(by_site[site]))[: _MOST_SITES - 1]
    rows = {site: by_site[site] for site in shown}
    if rest := by_site.keys() - set(shown):
        rows[counted(len(rest), "other site")] = math.fsum(by_site[x] for x in rest)
    return rows
