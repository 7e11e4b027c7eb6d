"""Compares recomputed debt lines with the old lines, to find new breaches and keep the alarms."""

from collections.abc import Sequence

import numpy as np

from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.progress import Alarm
from fairobd.ledger.rows import Row
from fairobd.times import Span

# An alarm lasts at least this long, so that monitoring sees a breach that ends at once.
_ALARM_ROUNDS, _ALARM_SECONDS = 2, 600


def with_earlier_corrections(lines: Sequence[DebtLine], old: Sequence[DebtLine]) -> list[DebtLine]:
    """Copy the "correction" breaches from the old lines, where the debt is still above its limit.

    Such a breach cannot be recomputed from the rows.
    """
    corrected = {line.start: line for line in old if "correction" in line.breaches.values()}
    kept = []
    for line in lines:
        if earlier := corrected.get(line.start):
            names = [name for name, cause in earlier.breaches.items() if cause == "correction"]
            line = _marked(line, [name for name in names if name in line.above_limit()])
        kept.append(line)
    return kept


def with_new_correction(last: DebtLine, old: DebtLine, alarms: dict[str, Alarm]) -> DebtLine:
    """Mark a "correction" breach where late facts have raised a debt above its present limit.

    This can happen although no past round broke its own limit. Anyone who follows the published
    debts then sees the promise broken, so it counts as broken.
    """
    lifted = np.flatnonzero(last.debts.overshoot(old.debts, last.model)).tolist()
    names = [last.model.entities[at] for at in lifted]
    return _marked(last, [name for name in names if name not in alarms])


def raise_alarms(
    alarms: dict[str, Alarm], lines: Sequence[DebtLine], old: Sequence[DebtLine], now: int
) -> None:
    """Raise alarms for new breaches.

    If an alarm's breach no longer exists, the alarm moves to another breach of the same community,
    or ends.
    """
    if not lines:
        return
    known = {(line.start, name) for line in old for name in line.breaches}
    span = Span(lines[0].start, lines[-1].end)
    noticed = {name: alarm.noticed for name, alarm in alarms.items()}
    for name in [name for name, alarm in alarms.items() if span.start <= alarm.time < span.end]:
        del alarms[name]
    for line in lines:
        for name, cause in line.breaches.items():
            if (line.start, name) not in known:
                noticed[name] = now
            if name in noticed:
                alarms[name] = Alarm(line.start, cause, noticed[name])


def end_alarms(alarms: dict[str, Alarm], line: DebtLine | None, last: Row) -> None:
    """End the alarms whose debt is back within its limit. `line` is the last row's, if any."""
    shortest = max(_ALARM_ROUNDS * last.round_length, _ALARM_SECONDS)
    for name, alarm in list(alarms.items()):
        if line is None or name not in line.model.entities:
            del alarms[name]  # The promise no longer covers this community.
        elif last.start - alarm.noticed >= shortest and name not in line.above_limit():
            del alarms[name]


def _marked(line: DebtLine, names: Sequence[str]) -> DebtLine:
    return line._replace(breaches={**dict.fromkeys(names, "correction"), **line.breaches})
