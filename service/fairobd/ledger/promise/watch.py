"""Keeps the debts' lines up to date with the rows.

Each debt follows from the one before. So when a row changes, all later lines are worked out again,
a bounded number at a time.
"""

import math
from collections.abc import Collection, Sequence

from fairobd.control.late_facts import DebtsAfter
from fairobd.inputs.signals import correction_window
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.books import Books
from fairobd.ledger.promise.lines import lines_for
from fairobd.ledger.promise.progress import Alarm
from fairobd.ledger.rows import Row

_MOST_ROWS, _LEAST_ROWS, _MOST_SITE_ROUNDS = 336, 24, 20_000  # In a step, and in a fit.
# An alarm lasts at least this long, so that monitoring sees a breach that is worked off at once.
_ALARM_ROUNDS, _ALARM_SECONDS = 2, 600


class DebtWatch:
    """Its methods take the ledger's last row."""

    def __init__(self, books: Books, agenda: Agenda, last: Row | None) -> None:
        self._books, self._agenda, self._progress = books, agenda, agenda.promise
        has_line = last and last.model.settings.has_promise
        lines = books.debt_lines(last.start, last.end) if last and has_line else []
        self._last_line = lines[-1] if lines else None

    @property
    def has_work(self) -> bool:
        return self._progress.stale_since is not None

    def latest(self, last: Row | None) -> DebtsAfter | None:
        """None while they are being worked out."""
        line = self._last_line
        if self.has_work or not (last and line and line.start == last.start):
            return None
        return DebtsAfter(last.sequence, line.debts)

    def needs_rows_since(self, last: Row) -> float:
        """For the lines that are stale, and for the next fit."""
        if not last.model.settings.has_promise:
            return math.inf
        stale_since = self._progress.stale_since
        since = last.start if stale_since is None else stale_since
        return min(since, last.start - _rows_at_once(last) * last.round_length)

    def note_rows(self, rows: Collection[Row]) -> None:
        """These have been made or changed."""
        if promised := [row for row in rows if row.model.settings.has_promise]:
            self._mark_stale(min(row.start for row in promised))
            self._progress.calibration.note_rows(promised)

    def work(self, last: Row) -> None:
        if self.has_work and not self._agenda.stale:
            self._fit_if_due(last)
        since = self._progress.stale_since
        if since is not None:
            length = self._agenda.round_length_at(since) or last.round_length
            rows = self._books.rows(since, since + _rows_at_once(last) * length)
            self._work_out(rows, last)
            self._progress.stale_since = rows[-1].end if rows and rows[-1].end < last.end else None
        if not self.has_work:
            self._end_alarms(last)

    def _mark_stale(self, since: float) -> None:
        earlier = self._progress.stale_since
        self._progress.stale_since = since if earlier is None else min(since, earlier)

    def _fit_if_due(self, last: Row) -> None:
        calibration = self._progress.calibration
        if not calibration.is_due(last.round_length):
            return
        rows = self._books.rows(-math.inf, calibration.newly_metered[-1].end, _rows_at_once(last))
        if rows and (changed_since := calibration.fit(rows)) < math.inf:
            self._mark_stale(changed_since)
        oldest = last.start - correction_window(last.round_length)
        calibration.contradicted = [span for span in calibration.contradicted if span.end > oldest]

    def _work_out(self, rows: Sequence[Row], last: Row) -> None:
        if not rows:
            return
        start, end = rows[0].start, rows[-1].end
        old = self._books.debt_lines(start - 1, end)
        previous = old.pop(0) if old and old[0].start < start else None
        lines = list(lines_for(rows, previous, self._progress.calibration))
        self._books.put_debt_lines(lines)
        self._last_line = lines[-1] if lines else None

        known = {(line.start, name) for line in old for name in line.breaches}
        alarms = self._progress.alarms
        # A correction can take a breach back. Its alarm then passes to an earlier one, if any.
        withdrawn = {
            n: alarms.pop(n) for n, alarm in list(alarms.items()) if start <= alarm.time < end
        }
        for line in lines:
            for name, cause in line.breaches.items():
                earlier = alarms.get(name) or withdrawn.get(name)
                if (line.start, name) not in known:
                    alarms[name] = Alarm(line.start, cause, noticed=last.start)
                elif earlier:
                    alarms[name] = Alarm(line.start, cause, earlier.noticed)

    def _end_alarms(self, last: Row) -> None:
        alarms, line = self._progress.alarms, self._last_line
        if not (alarms and line and line.start == last.start):
            alarms.clear()  # If there were any, the promise has been taken out of the settings.
            return
        is_above = dict(
            zip(line.model.entities, line.debts.is_above_limit(line.model), strict=True)
        )
        shortest = max(_ALARM_ROUNDS * last.round_length, _ALARM_SECONDS)
        for name, alarm in list(alarms.items()):
            is_worked_off = not is_above.get(name) and last.start - alarm.noticed >= shortest
            if is_worked_off or name not in is_above:
                del alarms[name]


def _rows_at_once(last: Row) -> int:
    return max(_LEAST_ROWS, min(_MOST_ROWS, _MOST_SITE_ROUNDS // len(last.model.energy)))
