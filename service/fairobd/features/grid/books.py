"""Bills each site's mean power in the grid's peaks, for the decisions and for the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.grid.history import GridHistory
from fairobd.features.grid.peaks import Peak, Peaks, peaks_in
from fairobd.features.grid.rule import GridPeak, Period
from fairobd.features.grid.settings import GridSettings
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.ledger.bookkeeping import BilledSpan, BillLines, Bookkeeping, Covered, Tally
from fairobd.ledger.evidence.meters import draws, unflattened
from fairobd.ledger.pricing import real
from fairobd.ledger.rows import Table
from fairobd.times import Span


@dataclass
class PeakLine:
    """One site in one peak, or in the part of it that lies in the span."""

    rule: GridPeak
    peak: Peak
    site: str
    per_kw_year: float
    tax: float
    # What this part adds to the mean power in the whole peak: ours, and the baseline's.
    megawatts: Vector = field(default_factory=lambda: np.zeros(2))
    # How far the real fleet's would rise if power followed load within long readings.
    hidden_megawatts: float = 0.0
    is_coarse: bool = False  # The meter was recorded under a rule with longer intervals.
    metered_seconds: float = 0.0
    covered: Covered = field(default_factory=Covered)

    @property
    def amounts(self) -> tuple[float, float]:
        ours, baseline = (self.rule.per_mw(self.per_kw_year) * self.megawatts).tolist()
        return ours, baseline

    @property
    def share(self) -> float:
        return self.covered.seconds / self.rule.interval

    @property
    def is_metered(self) -> bool:
        return self.metered_seconds > self.covered.seconds / 2

    def by_row(self, table: Table) -> Matrix:
        return self.covered.spread(self.amounts, table)


class GapLine(NamedTuple):
    """It bills nothing. It tells a site's account that a peak may have been missed."""

    rule: GridPeak
    gap: Span
    site: str
    tax: float = 0.0
    amounts: tuple[float, float] = 0.0, 0.0

    def by_row(self, table: Table) -> Matrix:
        return np.zeros((2, len(table.start)))


def peak_lines(lines: BillLines) -> list[PeakLine]:
    return [line for line in lines[GridSettings.key] if isinstance(line, PeakLine)]


def gap_lines(lines: BillLines) -> list[GapLine]:
    return [line for line in lines[GridSettings.key] if isinstance(line, GapLine)]


class _GridTally(Tally):
    """The history says which intervals are peaks. Each row has the rates of its own time."""

    def __init__(self, span: BilledSpan) -> None:
        self._meters, self._hindsight = span.meters, span.hindsight
        self._history = GridHistory([*span.site_edits, *span.hindsight.pending_edits])
        self._peaks: dict[tuple[str, Period], Peaks] = {}
        self._lines: dict[tuple[object, ...], PeakLine] = {}
        self._gaps: dict[tuple[object, ...], GapLine] = {}

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        start, end = rounds.start[0], rounds.end[-1]
        for own in GridSettings.of(rounds.model).rules.values():
            for period, rule in self._history.periods_within(own.name, start, end):
                peaks = self._peaks_in(period, rule)
                for peak in peaks.each:
                    if peak.span.start < end and peak.span.end > start:
                        self._bill(rounds, rule, peak, own)
                for site in own.per_kw_year:
                    self._gaps |= {(own.name, x, site): GapLine(rule, x, site) for x in peaks.gaps}

    def lines(self, earlier: BillLines) -> Sequence[PeakLine | GapLine]:
        by_time = sorted(self._lines.values(), key=lambda line: line.peak.span.start)
        return [*by_time, *self._gaps.values()]

    def _peaks_in(self, period: Period, rule: GridPeak) -> Peaks:
        if (key := (rule.name, period)) not in self._peaks:
            curve = self._hindsight.curve(rule.series, rule.span_of(period))
            self._peaks[key] = peaks_in(period, rule, curve, self._hindsight.until)
        return self._peaks[key]

    def _bill(self, rounds: Table, rule: GridPeak, peak: Peak, own: GridPeak) -> None:
        start, end = peak.span
        rows = np.flatnonzero((rounds.start < end) & (rounds.end > start))
        if not len(rows):
            return
        table, settings = rounds.selected(rows).in_parts(), rounds.model.settings
        seconds = seconds_within(vector(peak.span), table.start, table.end)
        powers = np.array([draw.power for draw in draws(table, self._meters)])
        hidden = seconds @ (unflattened(table, rounds) - real(table).power) / (end - start)
        is_cut = (seconds > 0) & (seconds < table.end - table.start)
        is_coarse = own.interval > rule.interval and is_cut.any()
        for site, rate in own.per_kw_year.items():
            index = settings.site_index[site]
            terms = site, rate, settings.site[index].tax
            key = rule.name, start, *terms
            line = self._lines.setdefault(key, PeakLine(rule, peak, *terms))
            line.megawatts += powers[:, :, index] @ seconds / (end - start)
            line.hidden_megawatts += float(hidden[index])
            line.is_coarse |= bool(is_coarse and table.facts.meter_share[is_cut, index].any())
            line.covered.add(max(start, table.start[0]), min(end, table.end[-1]))
            if not table.is_shadow:
                line.metered_seconds += float(table.facts.meter_share[:, index] @ seconds)


class GridBookkeeping(GridSettings, Bookkeeping):
    def tally(self, span: BilledSpan) -> Tally:
        return _GridTally(span)
