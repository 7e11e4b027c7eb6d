"""The lines of one site's bill, as an invoice has them."""

import math
from typing import NamedTuple

from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.account.account import Account
from fairobd.ledger.bookkeeping import Covered
from fairobd.views.figures import days_in_words


class InvoiceLine(NamedTuple):
    title: str
    details: str  # How the amount comes about, in sentences.
    amount: float
    baseline: float


def with_days(title: str, calendar: Calendar, covered: Covered, account: Account) -> str:
    """The title, with its time if the line is for only a part of the statement's span."""
    start, end = covered.spans[0].start, covered.spans[-1].end
    if (start, end) == account.totals.span:
        return title
    if (first := calendar.local(start)).date() == calendar.local(end - 1).date():
        return f"{title}, {first:%Y-%m-%d %H:%M} to {calendar.local(end):%H:%M}"
    return f"{title}, {days_in_words(calendar, start, end)}"


def share_in_words(share: float) -> str:
    return "" if math.isclose(share, 1) else f", for {min(share, 0.9999):.2%} of the month"
