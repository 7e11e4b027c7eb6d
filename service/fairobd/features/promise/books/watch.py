"""Keeps the debts' lines up to date with the rows.

Each debt follows from the debt of the previous row. So when a row changes, all later lines are
worked out again, a bounded number at a time.
"""

import math
from collections.abc import Collection, Sequence

from fairobd.features.promise.books import breaches
from fairobd.features.promise.books.lines import DebtLine, lines_for
from fairobd.features.promise.books.progress import progress_in
from fairobd.features.promise.codec import DEBT_LINES
from fairobd.features.promise.debts import DebtsAfter
from fairobd.features.promise.settings import has_promise
from fairobd.inputs.signals import correction_window
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import Watch
from fairobd.ledger.books import Books
from fairobd.ledger.rows import Row

# These limit the rows in one step, and in one fit.
_MOST_ROWS, _LEAST_ROWS, _MOST_SITE_ROUNDS = 336, 24, 20_000


class DebtWatch(Watch):
    def __init__(self, books: Books, agenda: Agenda, last: Row | None) -> None:
        self._books, self._agenda, self._progress = books, agenda, progress_in(agenda)
        has_line = last and has_promise(last.model)
        lines = books.lines(DEBT_LINES, last.start, last.end) if last and has_line else []
        self._last_line = lines[-1] if lines else None

    @property
    def has_work(self) -> bool:
        return self._progress.stale_since is not None

    def news(self, last: Row | None) -> DebtsAfter | None:
        """The debts after the last row, or None while they are being recomputed."""
        line = self._line_of(last) if last and not self.has_work else None
        return DebtsAfter(last.sequence, line.debts) if last and line else None

    def needs_rows_since(self, last: Row) -> float:
        """The time from which rows are still needed, for stale lines and for the next fit."""
        if not has_promise(last.model):
            return math.inf
        stale_since = self._progress.stale_since
        since = last.start if stale_since is None else stale_since
        return min(since, last.start - _rows_at_once(last) * last.round_length)

    def note_rows(self, rows: Collection[Row]) -> None:
        if promised := [row for row in rows if has_promise(row.model)]:
            self._mark_stale(min(row.start for row in promised))
            self._progress.calibration.note_rows(promised)

    def work(self, last: Row) -> None:
        progress = self._progress
        if not self._agenda.stale and progress.calibration.is_due(last.round_length):
            self._fit(last)
        if (since := progress.stale_since) is not None:
            length = self._agenda.round_length_at(since) or last.round_length
            rows = self._books.rows(since, since + _rows_at_once(last) * length)
            alarmed = set(progress.alarms)
            self._work_out(rows, last)
            progress.stale_since = rows[-1].end if rows and rows[-1].end < last.end else None
            if progress.alarms.keys() - alarmed and progress.calibration.newly_metered:
                self._fit(last)  # The new meter readings may show that the alarm is false.
        if not self.has_work:
            breaches.end_alarms(progress.alarms, self._line_of(last), last)

    def _line_of(self, last: Row) -> DebtLine | None:
        line = self._last_line
        return line if line and line.start == last.start else None

    def _mark_stale(self, since: float) -> None:
        earlier = self._progress.stale_since
        self._progress.stale_since = since if earlier is None else min(since, earlier)

    def _fit(self, last: Row) -> None:
        calibration = self._progress.calibration
        rows = self._books.rows(-math.inf, calibration.newly_metered[-1].end, _rows_at_once(last))
        if (changed_since := calibration.fit(rows)) < math.inf:
            self._mark_stale(changed_since)
        oldest = last.start - correction_window(last.round_length)
        calibration.contradicted = [span for span in calibration.contradicted if span.end > oldest]

    def _work_out(self, rows: Sequence[Row], last: Row) -> None:
        if not rows:
            return
        start, end = rows[0].start, rows[-1].end
        old = self._books.lines(DEBT_LINES, start - 1, end)
        previous = old.pop(0) if old and old[0].start < start else None
        lines = list(lines_for(rows, previous, self._progress.calibration))
        lines, alarms = breaches.with_earlier_corrections(lines, old), self._progress.alarms
        breaches.raise_alarms(alarms, lines, old, now=last.start)
        if lines and old and lines[-1].start == old[-1].start == last.start:
            lines[-1] = breaches.with_new_correction(lines[-1], old[-1], alarms)
            breaches.raise_alarms(alarms, lines[-1:], old, now=last.start)
        self._books.put_lines(DEBT_LINES, lines)
        self._last_line = lines[-1] if lines else None


def _rows_at_once(last: Row) -> int:
    return max(_LEAST_ROWS, min(_MOST_ROWS, _MOST_SITE_ROUNDS // len(last.model.energy)))
