"""Keeps the peaks of the months that matter up to date with the rows, for the controller.

It remembers each hour's highest interval, so a corrected reading can lower a peak without the
month being read again. Nothing here is stored: after a start it reads the rows, the latest first.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fairobd.billing.calendar import Month
from fairobd.billing.demand import SiteCharge
from fairobd.billing.peaks import Curve, intervals_of
from fairobd.core.arrays import Matrix, vector
from fairobd.episode.peak_levels import PeaksReached, Reached
from fairobd.ledger.books import Books
from fairobd.ledger.pricing import modelled, real
from fairobd.ledger.rows import Row, by_model, table_of
from fairobd.models.model import Model
from fairobd.times import HOUR, Span, joined

_MOST_ROWS_IN_A_STEP, _MOST_SITE_ROUNDS_IN_A_STEP = 400, 20_000
_OPEN_MONTHS = 7  # Readings come up to 90 days late, and billing months start on different days.
_BUSIEST_HOURS = 24
_SPIKE = 1 / 3  # As a share of the peak.


class _Hours:
    """For each hour of a month, in MW: its highest interval, and the most that was decided."""

    def __init__(self, month: Month) -> None:
        self.highest = np.full(-(-month.seconds // HOUR), -np.inf)
        self.decided = np.zeros(len(self.highest))

    def reached(self) -> Reached:
        busiest = np.argsort(-self.highest, kind="stable")[:_BUSIEST_HOURS]
        busiest = busiest[np.isfinite(self.highest[busiest])]
        if not len(busiest):
            return Reached()
        peak = float(self.highest[busiest[0]])
        margins = np.sort(self.highest[busiest] - self.decided[busiest]).round(8).tolist()
        # One hour far above all others was an event, and says nothing of the hours to come.
        is_spike = len(margins) > 1 and margins[-1] - margins[-2] > _SPIKE * peak
        return Reached(peak, margins[-2] if is_spike else margins[-1])


class PeakWatch:
    def __init__(self, books: Books, model: Model, rows_span: Span | None) -> None:
        """It watches the charges of `model`, also in rows from before they were configured."""
        self._books, self._charges = books, model.charges.each
        rows = min(_MOST_ROWS_IN_A_STEP, _MOST_SITE_ROUNDS_IN_A_STEP // len(model.energy))
        self._step = max(HOUR, rows * model.settings.round)
        self._hours: dict[tuple[str, int], _Hours] = {}
        self._reached: dict[str, dict[int, Reached]] = defaultdict(dict)
        self._stale: list[Span] = []
        self._first_round = rows_span and rows_span.start
        if rows_span and self._charges:
            since = max(rows_span.start, self.needs_rows_since(rows_span.end - 1))
            self._stale = [Span(since, rows_span.end)]
        self._has_read_all = not self._stale

    @property
    def has_work(self) -> bool:
        return bool(self._stale)

    def needs_rows_since(self, moment: float) -> float:
        return min((charge.needs_power_since(moment) for charge in self._charges), default=moment)

    def note_rows(self, rows: Iterable[Row]) -> None:
        """These have been made or changed."""
        if self._charges:
            self._stale = joined([*self._stale, *(Span(row.start, row.end) for row in rows)])
            if self._first_round is None and self._stale:
                self._first_round = self._stale[0].start

    def work(self) -> None:
        """Read a bounded number of rows again, the latest first."""
        budget: float = self._step
        while self._stale and budget > 0:
            start, end = self._stale.pop()
            since = max(start, end - self._step)
            if since > start:
                self._stale.append(Span(start, since))
            self._read(since, end)
            budget -= max(end - since, HOUR)
        if not self._stale:
            self._has_read_all = True
            self._forget_closed_months()

    def reached(self) -> PeaksReached:
        by_charge = {key: dict(months) for key, months in self._reached.items()}
        return PeaksReached(by_charge, self._first_round, self._has_read_all)

    def _forget_closed_months(self) -> None:
        """Their peaks stay, but no reading can change their hours any more."""
        latest = max((number for _, number in self._hours), default=0)
        self._hours = {k: hours for k, hours in self._hours.items() if k[1] > latest - _OPEN_MONTHS}

    def _read(self, since: float, until: float) -> None:
        spans = [_whole_hours(charge, since, until) for charge in self._charges]
        rows = self._books.rows(min(spans).start, max(span.end for span in spans))
        if not rows:
            return
        sites = {name: at for at, name in enumerate(dict.fromkeys(c.site for c in self._charges))}
        power, decided = _curves_of(rows, sites)
        for charge, span in zip(self._charges, spans, strict=True):
            for month, starts, means in intervals_of(charge, power.between(*span)):
                if (charge.key, month.number) not in self._hours:
                    self._hours[charge.key, month.number] = _Hours(month)
                hours = self._hours[charge.key, month.number]
                hour_of = ((starts - month.start) // HOUR).astype(int)
                firsts = np.flatnonzero(np.diff(hour_of, prepend=-1))
                hours.highest[hour_of[firsts]] = np.maximum.reduceat(means, firsts)
                most = decided.highest_within(charge.site, starts, charge.interval)
                hours.decided[hour_of[firsts]] = np.maximum.reduceat(most, firsts)
                self._reached[charge.key][month.number] = hours.reached()


def _whole_hours(charge: SiteCharge, since: float, until: float) -> Span:
    """The local hours that reach into the span."""
    first, last = charge.month_at(since).start, charge.month_at(until - 1).start
    return Span(since - (since - first) % HOUR, until + (last - until) % HOUR)


def _curves_of(rows: list[Row], sites: dict[str, int]) -> tuple[Curve, Curve]:
    """These sites' power, and their power by the model at the most that each round gave them."""
    starts, power, decided = [], [], []
    for group in by_model(rows):
        table, model = table_of(group).in_parts(), group[0].model
        # The real fleet's peaks say nothing about a shadow's decisions.
        draw = modelled(table, table.facts.decided) if table.is_shadow else real(table)
        starts.append(table.start)
        power.append(_of_sites(draw.power, model, sites))
        decided.append(_of_sites(model.power(vector(list(map(_most_given, group)))), model, sites))
    return (
        Curve(np.concatenate([*starts, [rows[-1].end]]), np.vstack(power), sites),
        Curve(vector([*(row.start for row in rows), rows[-1].end]), np.vstack(decided), sites),
    )


def _most_given(row: Row) -> Matrix:
    """If its decision came late, a round began on the last one's allocation. That is left out."""
    is_late = len(row.phases) > 1 and row.phases[0].since < row.start and not row.is_downtime
    most: Matrix = np.max([phase.allocation for phase in row.phases[is_late:]], axis=0)
    return most


def _of_sites(power: Matrix, model: Model, sites: Iterable[str]) -> Matrix:
    """A site that the model lacks draws nothing."""
    columns = [model.settings.site_index.get(name, -1) for name in sites]
    return np.column_stack([power, np.zeros(len(power))])[:, columns]
