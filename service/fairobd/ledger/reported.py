"""Gives rows the power that features report, beside the extra power that follows from decisions."""

from collections.abc import Sequence

import numpy as np

from fairobd.core.arrays import vector
from fairobd.ledger.bookkeeping import PowerWatch
from fairobd.ledger.rows import Row
from fairobd.models.extra_power import ExtraPower

POWER = "reported power"  # It stands among the agenda's stale series.
_ROUNDING = 1e-12


def known_since(watches: Sequence[PowerWatch]) -> float:
    return max(watch.known_since for watch in watches)


def changes_within(rows: Sequence[Row], watches: Sequence[PowerWatch]) -> set[float]:
    """The times at which the runs of rounds among these rows must be split."""
    runs = [row for row in rows if row.seconds > row.round_length and row.model.has_reported_power]
    return {time for x in watches for row in runs for time in x.changes_within(row.start, row.end)}


def settle_power(rows: Sequence[Row], watches: Sequence[PowerWatch]) -> bool:
    """Like `put_power`, for rows of any age."""
    if not (watches and rows[0].model.has_reported_power):
        return False
    rows = [row for row in rows if row.start >= known_since(watches)]
    if not rows:
        return False
    has_changed = put_power(rows, watches)
    for watch in watches:
        watch.note_power(rows)
    return has_changed


def put_power(rows: Sequence[Row], watches: Sequence[PowerWatch]) -> bool:
    """The rows share one model. Returns whether any of them has changed."""
    model = rows[0].model
    if not model.has_reported_power:
        return False
    for row in rows:
        row.make_parts()
    pieces = [piece for row in rows for piece in row.with_parts()]
    starts, ends = vector([(piece.start, piece.end) for piece in pieces]).T
    drawn = [watch.power(model, starts, ends) for watch in watches]
    if any(phase.counted_extra for row in rows for phase in row.phases):
        decided = [piece.decided_extra(piece.start, piece.end) for piece in pieces]
        drawn.append(
            ExtraPower(vector([x.own for x in decided]), vector([x.baseline for x in decided]))
        )
    power = ExtraPower.total(drawn)
    before = vector([(piece.facts.extra, piece.facts.baseline_extra) for piece in pieces])
    for piece, own, baseline in zip(pieces, power.own, power.baseline, strict=True):
        piece.facts.extra, piece.facts.baseline_extra = own, baseline
    after = np.stack([power.own, power.baseline], axis=1)
    return bool(np.abs(after - before).max() > _ROUNDING)
