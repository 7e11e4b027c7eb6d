"""When a saving was made, and what its weeks say about another span of the same length."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.ledger.account.account import Account, by_row
from fairobd.ledger.account.accrual import Accrual
from fairobd.ledger.rows import Table
from fairobd.times import DAY, MEAN_MONTH, WEEK, Span, format_time
from fairobd.views.feature_view import View

LEAST_WEEKS = 4
_CONFIDENCE = 0.9


class Day(NamedTuple):
    date: str  # In UTC.
    saving: float  # On energy.
    in_all: float  # On the whole bill. A contract, for one, can cancel what the day's prices did.


@dataclass(frozen=True)
class Timing:
    span: Span
    on_energy: Accrual
    on_the_rest: Accrual  # The saving on all other parts of the bill.
    on_peaks: float = 0.0  # The part of that which single peaks set.

    @classmethod
    def of(cls, account: Account, tables: Iterable[Table]) -> "Timing":
        """`tables` are those of the account. They are read only if its bill has further parts."""
        lines, on_the_rest = list(chain(*account.lines.values())), Accrual()
        for table in tables if lines else ():
            ours, theirs = by_row(lines, table)
            on_the_rest.add(table.start, table.end, (theirs - ours).sum(axis=1))
        keys = (view.key for view in account.model.all_that_are(View) if view.is_set_by_peaks)
        amounts = (line.amounts for key in keys for line in account.lines.get(key, ()))
        on_peaks = math.fsum(baseline - own for own, baseline in amounts)
        return cls(account.totals.span, account.totals.saving_on_energy, on_the_rest, on_peaks)

    @cached_property
    def days(self) -> list[Day]:
        """From the best day to the worst, by the saving on energy."""
        start, end = self.span
        midnights = DAY * np.arange(start // DAY, math.ceil(end / DAY) + 1)
        on_energy = self.on_energy.between(midnights)
        in_all = on_energy + self.on_the_rest.between(midnights)
        dates = (format_time(midnight)[:10] for midnight in midnights.tolist())
        days = map(Day, dates, on_energy.tolist(), in_all.tolist())
        return sorted(days, key=lambda day: -day.saving)

    @cached_property
    def weeks(self) -> Vector:
        """The whole saving in each week."""
        edges = week_edges(self.span)
        return self.on_energy.between(edges) + self.on_the_rest.between(edges)

    @cached_property
    def range(self) -> tuple[float, float] | None:
        """Where the saving of another such span would fall, nine times in ten.

        It is Student's prediction interval, with the weeks taken as independent. All weeks of a
        month share one peak, so they cannot show its luck. A month's saving on peaks is therefore
        taken to be uncertain by its own size.
        """
        if len(self.weeks) < LEAST_WEEKS:
            return None
        lengths, saving = np.diff(week_edges(self.span)) / WEEK, float(self.weeks.sum())
        surprises = self.weeks - saving * lengths / lengths.sum()
        freedom = len(self.weeks) - 1
        variance_of_a_week = float((surprises**2 / lengths).sum()) / freedom
        # Chance enters twice: it moved this span's saving, and it will move the other's.
        deviation = math.sqrt(2 * lengths.sum() * variance_of_a_week)
        of_weeks = students_t(freedom) * deviation
        months = max(1, (self.span.end - self.span.start) / MEAN_MONTH)
        margin = math.hypot(of_weeks, self.on_peaks / math.sqrt(months))
        return saving - margin, saving + margin

    def as_json(self) -> dict[str, Any]:
        best = self.days[0]
        return {"best_day": {"date": best.date, "saving": best.saving}, "range": self.range}


def week_edges(span: Span) -> Vector:
    """Weeks count from the span's start. Any days that are left over join the last week."""
    whole_weeks = max(1, (span.end - span.start) // WEEK)
    return np.append(span.start + WEEK * np.arange(whole_weeks), span.end)


def students_t(freedom: int) -> float:
    """The size that Student's t stays within, nine times in ten.

    Importing SciPy for it would make a statement a quarter slower. With t = √freedom · tan(angle),
    the angle's density is proportional to cos(angle) ** (freedom - 1), which is easy to sum.
    """
    edges = np.linspace(0, np.pi / 2, 20_000)
    shares = np.cumsum(np.cos((edges[:-1] + edges[1:]) / 2) ** (freedom - 1))
    return math.sqrt(freedom) * math.tan(np.interp(_CONFIDENCE * shares[-1], shares, edges[1:]))
