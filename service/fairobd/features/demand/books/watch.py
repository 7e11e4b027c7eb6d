"""Keeps the peaks of the months that matter up to date with the rows, for the controller.

The peaks are not stored. After a start they are read from the rows, latest first.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.demand.books.bill import Curve, intervals_of
from fairobd.features.demand.books.hours import PeakHours
from fairobd.features.demand.charge import SiteCharge
from fairobd.features.demand.fleet import DemandCharges
from fairobd.features.demand.history import ChargeHistory
from fairobd.features.demand.levels import PeaksReached, Reached
from fairobd.inputs.tariffs.calendar import Month
from fairobd.ledger.agenda import Agenda, SiteEdit
from fairobd.ledger.bookkeeping import Watch
from fairobd.ledger.books import Books
from fairobd.ledger.pricing import as_decided, real
from fairobd.ledger.rows import Phase, Row, by_model, table_of
from fairobd.models.model import Model
from fairobd.times import HOUR, Span, joined

_MOST_ROWS_IN_A_STEP, _MOST_SITE_ROUNDS_IN_A_STEP = 400, 20_000
_STEPS_AT_A_START = 24  # Enough for a year of hourly rounds.
_OPEN_MONTHS = 7  # Readings come up to 90 days late, and billing months start on different days.


class _Curves(NamedTuple):
    power: Curve
    decided: Curve  # The model's power at the decided load.
    # The power beside the load. What it exceeds its plan by is no reason to allow less load.
    extra: Curve
    measured: Curve  # The share of the time that a meter or a load reading covers.


class PeakWatch(Watch):
    def __init__(self, books: Books, agenda: Agenda, model: Model, last: Row | None) -> None:
        self._books, self._edits, self._model = books, agenda.site_edits, model
        rows = min(_MOST_ROWS_IN_A_STEP, _MOST_SITE_ROUNDS_IN_A_STEP // len(model.energy))
        self._step = max(HOUR, rows * model.settings.round)
        self._history: ChargeHistory | None = None
        self._edits_read, self._is_edit_pending = 0, False
        self._charges: list[SiteCharge] = []  # Those of `model`, and their earlier forms.
        self._ratcheted: set[str] = set()  # The keys whose peaks a ratchet sees.
        self._hours: dict[tuple[str, Month], PeakHours] = {}
        self._reached: dict[str, dict[Month, Reached]] = defaultdict(dict)
        self._highest: dict[str, dict[tuple[Month, int], float]] = defaultdict(dict)
        self._stale: list[Span] = []
        self._has_read_all = True
        if last:
            self._read_edits(last.end)

    @property
    def has_work(self) -> bool:
        return bool(self._stale)

    def note_rows(self, rows: Collection[Row]) -> None:
        self._stale = joined([*self._stale, *(Span(row.start, row.end) for row in rows)])
        if len(self._edits) > self._edits_read:
            self._read_edits(self._stale[-1].end)

    def catch_up(self) -> None:
        for _ in range(_STEPS_AT_A_START):
            self._read_some()

    def work(self, last: Row) -> None:
        self._read_some()

    def news(self, last: Row | None) -> PeaksReached:
        by_charge = {key: dict(months) for key, months in self._reached.items()}
        highest = {key: dict(parts) for key, parts in self._highest.items()}
        history, is_pending = self._history, self._is_edit_pending
        expires = history.corrections_expire if history and is_pending else math.inf
        return PeaksReached(history, by_charge, highest, self._has_read_all, expires)

    def _read_edits(self, rows_end: float) -> None:
        """Settings that no row has yet are taken to apply from the end of the rows."""
        edits = list(self._edits)
        self._edits_read = len(edits)
        self._is_edit_pending = edits[-1].model.settings.site != self._model.settings.site
        if self._is_edit_pending:
            edits.append(SiteEdit(rows_end, self._model))
        self._history = history = ChargeHistory(edits)
        watched = {x.key: x for charge in history.present for x in history.lineage(charge)}.values()
        ratchets = (charge for charge in history.present if charge.terms.ratchet)
        self._ratcheted = {x.key for charge in ratchets for x in history.lineage(charge)}
        if [(x.key, x.holidays) for x in watched] != [(x.key, x.holidays) for x in self._charges]:
            self._charges, self._has_read_all = list(watched), False
            for known in (self._hours, self._reached, self._highest):
                known.clear()
            since = DemandCharges.of(self._model).needs_power_since(rows_end - 1)
            self._stale = joined([*self._stale, Span(max(since, history.first_round), rows_end)])

    def _read_some(self) -> None:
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

    def _forget_closed_months(self) -> None:
        """Drop the hours of months that no reading can change any more. Their peaks are kept."""
        closed = max((month.number for _, month in self._hours), default=0) - _OPEN_MONTHS
        self._hours = {key: hours for key, hours in self._hours.items() if key[1].number > closed}

    def _read(self, since: float, until: float) -> None:
        spans = [_whole_hours(charge, since, until) for charge in self._charges]
        rows = self._books.rows(min(spans).start, max(span.end for span in spans))
        if not (rows and self._history):
            return
        sites = {name: at for at, name in enumerate(dict.fromkeys(c.site for c in self._charges))}
        curves = _curves_of(rows, sites)
        for charge, span in zip(self._charges, spans, strict=True):
            in_force = self._history.in_force(charge)
            power, decided, extra, measured = (curve.only_within(in_force) for curve in curves)
            covered = Span(max(span.start, rows[0].start), min(span.end, rows[-1].end))
            for month, starts, means in intervals_of(charge, power, covered):
                if (charge.key, month) not in self._hours:
                    self._hours[charge.key, month] = PeakHours(charge, month)
                hours = self._hours[charge.key, month]
                modelled = decided.means(charge, starts) + extra.means(charge, starts)
                hours.put(starts, means, modelled, measured.means(charge, starts))
                if charge.energy_charges:
                    tiered = curves.power.only_within(self._history.with_energy_charges(charge))
                    hours.put_energy(starts, tiered.means(charge, starts))
                self._reached[charge.key][month] = hours.reached()
                if charge.key in self._ratcheted:
                    self._highest[charge.key] |= hours.highest()


def _whole_hours(charge: SiteCharge, since: float, until: float) -> Span:
    """The span, widened to whole local hours."""
    first, last = (charge.calendar.month_at(time).start for time in (since, until - 1))
    return Span(since - (since - first) % HOUR, until + (last - until) % HOUR)


def _curves_of(rows: list[Row], sites: dict[str, int]) -> _Curves:
    starts, power, extra, measured, decided_starts, decided = [], [], [], [], [], []
    for group in by_model(rows):
        table, model = table_of(group).in_parts(), group[0].model
        if table.is_shadow:  # The real fleet's peaks say nothing about a shadow's decisions.
            draw, shares = as_decided(table), np.zeros_like(table.facts.load)
        else:
            draw, shares = real(table), np.maximum(table.facts.meter_share, table.facts.load_share)
        starts.append(table.start)
        power.append(_of_sites(draw.power, model, sites))
        extra.append(_of_sites(model.usable(table.facts.extra, draw.load), model, sites))
        measured.append(_of_sites(shares, model, sites))

        times, phases = zip(*(each for row in group for each in _own_decisions(row)), strict=True)
        loads = vector([phase.allocation for phase in phases])
        decided_starts.append(vector(times))
        decided.append(_of_sites(model.power(loads, 0), model, sites))

    def curve(edges: list[Vector], lines: list[Matrix]) -> Curve:
        return Curve(np.concatenate([*edges, [rows[-1].end]]), np.vstack(lines), sites)

    return _Curves(
        curve(starts, power),
        curve(decided_starts, decided),
        curve(starts, extra),
        curve(starts, measured),
    )


def _own_decisions(row: Row) -> Iterator[tuple[float, Phase]]:
    """Each phase with its start time. A late decision counts from the start of its round.

    Any load that continued from the previous round thus counts as power that was not decided.
    """
    phases = [phase for phase in row.phases if phase.since < row.end] or row.phases[:1]
    if len(phases) > 1 and phases[0].since < row.start and not row.is_downtime:
        phases = phases[1:]
    yield row.start, phases[0]
    for phase in phases[1:]:
        yield max(phase.since, row.start), phase


def _of_sites(power: Matrix, model: Model, sites: Iterable[str]) -> Matrix:
    """The columns for these sites. A site that the model lacks gets zeros."""
    columns = [model.settings.site_index.get(name, -1) for name in sites]
    return np.column_stack([power, np.zeros(len(power))])[:, columns]
