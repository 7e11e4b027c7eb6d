"""Where a saving comes from: which sites, which parts of the bill, and which days."""

import math
from collections.abc import Mapping, Sequence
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
    """Each table adds up to the printed saving. A table of one row would only repeat it."""
    (ours, theirs), exact = savings.printed, as_json(savings)
    sites = _rows_of_sites(exact["by_site"])
    parts = {ENERGY: [ENERGY]} | {name: [key] for key, name in savings.part_names.items()}
    # Two equal fees may be rounded differently, which is no saving. Energy takes up the cent.
    printed = _less(theirs.parts, ours.parts)
    printed = {key: printed[key] if exact["by_part"][key] else 0 for key in savings.part_names}
    printed[ENERGY] = savings.printed_saving - math.fsum(printed.values())
    tables = [
        _listing("by site", sites, _less(theirs.by_site, ours.by_site), exact["by_site"], savings),
        _listing("by part", parts, printed, exact["by_part"], savings),
    ]
    return [table for table in tables if len(table.rows) > 1] or tables[-1:]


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
    if best.in_all < best.saving / 2:
        sentence += f". On the whole bill, the best day's saving is {savings.money(best.in_all)}"
    return [f"{sentence}."]


def _listing(
    heading: str,
    keys_by_label: Mapping[str, Sequence[str]],
    printed: Mapping[str, float],
    exact: Mapping[str, float],
    savings: Savings,
) -> Listing:
    def by_label(amounts: Mapping[str, float], divisor: float = 1) -> dict[str, float]:
        rows = keys_by_label.items()
        return {label: math.fsum(amounts[key] for key in keys) / divisor for label, keys in rows}

    rows = [[label, savings.as_bill(amount)] for label, amount in by_label(printed).items()]
    if not savings.months:
        return Listing([heading, "saving"], rows)
    # A month's figures start from the exact ones, since a short span would magnify their rounding.
    months = savings.windows * savings.months
    money = Money(savings.currency, money_places(savings.saving / months))
    monthly = money.parts(by_label(exact, months), savings.saving / months)
    return Listing([heading, "saving", "a month"], [[*row, money(monthly[row[0]])] for row in rows])


def _less(first: Mapping[str, float], second: Mapping[str, float]) -> dict[str, float]:
    return {key: first.get(key, 0.0) - second.get(key, 0.0) for key in (*second, *first)}


def _rows_of_sites(by_site: Mapping[str, float]) -> dict[str, list[str]]:
    """The sites in each row. In a large fleet, those with the smallest amounts share one."""
    if len(by_site) <= _MOST_SITES:
        return {site: [site] for site in by_site}
    ranked = sorted(by_site, key=lambda site: -abs(by_site[site]))
    shown, rest = ranked[: _MOST_SITES - 1], ranked[_MOST_SITES - 1 :]
    return {site: [site] for site in shown} | {counted(len(rest), "other site"): rest}
