"""How numbers and series look, on a terminal and on a page."""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.times import format_age, format_duration, format_time

if TYPE_CHECKING:
    from jinja2 import Environment

# These stay distinguishable with the common kinds of colour blindness.
COLORS = (
    "#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7",
    "#56b4e9", "#8a63d2", "#8c6d31", "#7f7f7f", "#b5bd00",
)  # fmt: skip


class Listing(NamedTuple):
    """A table for the terminal."""

    headers: Sequence[str]
    rows: Sequence[Sequence[Any]]
    text: Collection[int] = ()  # The columns that are aligned left, whatever they hold.


def figure(value: float) -> str:
    return f"{value:z,.{figure_places(value)}f}"


def figure_places(value: float) -> int:
    size = abs(value)
    if 1e-9 < size < 1e-3:
        return 1 - math.floor(math.log10(size))
    return 0 if size >= 1e5 else 2 if size >= 10 else 3


def money(amount: float, currency: str) -> str:
    """For an amount that stands alone. `rounding.py` has those that are printed together."""
    return in_currency(amount, money_places(amount), currency)


def money_places(amount: float) -> int:
    return 0 if abs(amount) >= 100 else 2


def cents(amount: float, currency: str) -> str:
    return in_currency(amount, 2, currency)


def rate(amount: float, currency: str) -> str:
    """A rate with all the digits that a rate sheet has."""
    places = next((count for count in range(2, 8) if abs(round(amount, count) - amount) < 1e-12), 8)
    return in_currency(amount, places, currency)


def in_currency(amount: float, places: int, currency: str) -> str:
    digits, sign = f"{abs(amount):,.{places}f}", "−" if round(amount, places) < 0 else ""
    return sign + (f"${digits}" if currency == "USD" else f"{digits} {currency}")


def unit_of(currency: str) -> str:
    """The word after "each"."""
    return "dollar" if currency == "USD" else currency


def adding_up(amounts: Sequence[float], places: int, total: float | None = None) -> list[float]:
    """Round the amounts so that they add up to `total`, which is by default their rounded sum."""
    scale = 10**places
    total = round(math.fsum(amounts) if total is None else total, places)
    whole = [round(scale * round(amount, places)) for amount in amounts]
    missing = round(scale * total) - sum(whole)
    step = 1 if missing > 0 else -1
    furthest_off = sorted(range(len(whole)), key=lambda n: step * (whole[n] - scale * amounts[n]))
    for index in furthest_off[: abs(missing)]:
        whole[index] += step
    return [each / scale for each in whole]


def in_whole_cents(amounts: Sequence[float], total: float | None = None) -> list[float]:
    return adding_up(amounts, 2, total)


def days_in_words(calendar: Calendar, start: float, end: float) -> str:
    """The first and the last local day of a span."""
    return f"{calendar.local(start):%Y-%m-%d} to {calendar.local(end - 1):%Y-%m-%d}"


def utc_span(start: float, end: float) -> str:
    digits = 19 if start % 60 or end % 60 else 16
    first, last = (format_time(time)[:digits].replace("T", " ") for time in (start, end))
    return f"{first} to {last} UTC"


def hours(count: float) -> str:
    if count >= 1 or not count:
        return f"{count:,.1f} h"
    return f"{60 * count:.1f} min" if 60 * count >= 1 else f"{3600 * count:.3g} s"


def change(after: float, before: float) -> str:
    if not before or abs(after - before) < 5e-4 * abs(before):
        return "about the same" if before or not after else "from nothing"
    return f"{abs(after - before) / abs(before):.1%} {'less' if after < before else 'more'}"


def templates(*packages: str) -> "Environment":
    """Load the templates of these packages. They may extend the daemon's and the features'."""
    import jinja2  # Only pages need it.

    own = map(jinja2.PackageLoader, (*packages, "fairobd.views"))
    loader = jinja2.ChoiceLoader([*own, jinja2.PackageLoader("fairobd", "features")])
    found = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    found.globals.update(change=change)
    found.filters.update(figure=figure, age=format_age, time=format_time, duration=format_duration)
    return found
