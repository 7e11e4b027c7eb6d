"""Calibrates the debts by the meters: each site's real slope, and when decisions were ignored.

A statement fits the meters over its own span. A debt must not depend on which span is asked for, so
the debts have their own fit, to the latest metered rounds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fairobd.core.arrays import Mask
from fairobd.ledger.evidence.meters import NO_METERS, Meters
from fairobd.ledger.rows import Row, Table, by_model, table_of
from fairobd.times import LATEST, Span, joined

_ROUNDS_BETWEEN_FITS = 12
_ROUNDS_TO_JUDGE_OBEDIENCE = 48
_NOTABLE_CHANGE = 0.01  # As a share of a slope.


@dataclass
class Calibration:
    meters: Meters = NO_METERS
    contradicted: list[Span] = field(default_factory=list)
    newly_metered: list[Span] = field(default_factory=list)  # Since the last fit.

    def note_rows(self, rows: Sequence[Row]) -> None:
        metered = [row for row in rows if row.facts.meter_share.any() and not row.is_shadow]
        if metered:
            spans = (Span(row.start, row.end) for row in metered)
            self.newly_metered = joined([*self.newly_metered, *spans])

    def is_due(self, round_length: int) -> bool:
        seconds = sum(end - start for start, end in self.newly_metered)
        return seconds >= _ROUNDS_BETWEEN_FITS * round_length

    def is_contradicted(self, table: Table) -> Mask:
        found = np.zeros(len(table.start), dtype=bool)
        for start, end in self.contradicted:
            found |= (table.start >= start) & (table.start < end)
        return found

    def fit(self, rows: Sequence[Row]) -> float:
        """Fit to the latest metered rows. Returns the time from which debts change, or infinity."""
        new_since, self.newly_metered = self.newly_metered[0].start, []
        if not rows:  # Retention has deleted them.
            return math.inf
        judged_since = min(new_since, rows[-_ROUNDS_TO_JUDGE_OBEDIENCE:][0].start)
        judged = [row for row in rows if row.end > judged_since]
        changed_since = self._judge_obedience(judged, new_since)

        # Rounds in which the load was not as decided would distort the fit.
        disobeyed_until = self.contradicted[-1].end if self.contradicted else -math.inf
        obedient = [row for row in rows if row.start >= disobeyed_until]
        if obedient and self._take_slopes(_meters_of(obedient)):
            changed_since = rows[0].start
        return changed_since

    def _judge_obedience(self, rows: Sequence[Row], new_since: float) -> float:
        """Update the spans in which the meters contradict the decisions.

        A contradiction lasts until a later fit finds none. Returns the time from which the spans
        have changed, or infinity if they have not.
        """
        spans = self.contradicted
        is_open = bool(spans) and spans[-1].end == LATEST
        if _meters_of(rows).contradict_decisions:
            self.contradicted = joined([*spans, Span(rows[0].start, LATEST)])
            return math.inf if self.contradicted == spans else rows[0].start
        if not is_open:
            return math.inf
        spans[-1] = Span(spans[-1].start, max(spans[-1].start, new_since))
        return max(spans[-1].end, rows[0].start)

    def _take_slopes(self, fitted: Meters) -> bool:
        """Adopt the fitted slopes that are known and notably different. Returns whether any was."""
        by_site = dict(self.meters.by_site)
        for site, fit in fitted.by_site.items():
            held = by_site[site].slope if site in by_site else None
            old, new = held or site.per_unit, fit.slope or site.per_unit
            is_known = fit.is_slope_known and not fitted.contradict_decisions
            if is_known and abs(new - old) > _NOTABLE_CHANGE * old:
                by_site[site] = fit
        has_changed = by_site != self.meters.by_site
        self.meters = Meters(by_site, contradict_decisions=False)
        return has_changed


def _meters_of(rows: Sequence[Row]) -> Meters:
    return Meters.of(map(table_of, by_model(rows)))
