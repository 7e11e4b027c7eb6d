"""Builds the ledger for decisions that an earlier version stored without one.

The rows first get what the controller had counted: each round's decisions and meter corrections.
Then the readings that are still stored are applied, as late readings would be. So whatever had not
been counted yet enters the next update of the duals, and nothing is counted twice.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from fairobd.inputs.series import Reading
from fairobd.inputs.signals import USAGE
from fairobd.ledger import timeline
from fairobd.ledger.ledger import Arrival, Ledger
from fairobd.ledger.rows import Row
from fairobd.round.decision import Decision
from fairobd.store.corrections import Correction
from fairobd.times import HOUR

History = Mapping[int, Mapping[str, float]]


def add_decisions(
    ledger: Ledger, page: Sequence[tuple[Decision, list[Correction]]], history: History
) -> None:
    """`history` has the means of the recent rounds, with the readings that came late."""
    since = ledger.last.start if ledger.last else -math.inf
    ledger.enter([decision for decision, _ in page])
    until = page[-1][0].time

    corrections = defaultdict(list)
    for decision, listed in page:
        if not decision.revision:  # A revision repeats those of its round's first decision.
            for correction in listed:
                corrections[correction["time"]].append(correction)
    _edit(ledger, corrections, lambda row: _add_metered(row, corrections[row.start]))
    past_rounds = [time for time in history if since <= time < until]
    _edit(ledger, past_rounds, lambda row: _take_rates(row, history[row.start]))


def finish(
    ledger: Ledger, history: History, readings: Iterable[tuple[str, Reading]], metered_until: float
) -> None:
    """Apply the rates among the controller's `readings`.

    Meter readings are in the books already.
    """
    assert ledger.last
    model, agenda = ledger.last.model, ledger.agenda
    agenda.clear_settlement()
    # Rounds in the history have lost some of their readings, so their stored means are kept.
    since = min(ledger.last.start, max(history, default=-math.inf) + model.settings.round)
    rates = ledger.model.columns.recorded.keys() - ledger.model.columns.measured
    ledger.enter(
        [
            Arrival(name, [reading])
            for name, reading in readings
            if name in rates and reading.end(model.settings.round) > since
        ]
    )
    if metered_until:
        agenda.readings_until[USAGE.name] = metered_until
        ledger.mark_stale(USAGE.series(model.settings), -math.inf, metered_until)


def _edit(ledger: Ledger, starts: Iterable[int], edit: Callable[[Row], None]) -> None:
    """Change the rounds with these starts, where there are rows for them."""
    starts = set(starts)
    if not starts:
        return
    edited = []
    for stored in ledger.books.rows(min(starts), max(starts) + 1):
        if stored.is_downtime:
            within = [time + 0.5 for time in starts if stored.start <= time < stored.end]
            rows = timeline.split(stored, within)
        else:
            rows = [stored]
        if chosen := [row for row in rows if row.start in starts]:
            for row in chosen:
                edit(row)
            edited += rows
    ledger.rewrite(edited)


def _add_metered(row: Row, corrections: Iterable[Correction]) -> None:
    facts, hours = row.facts, row.seconds / HOUR
    for correction in corrections:
        site = row.model.settings.site_index.get(correction["site"])
        if site is None:
            continue
        metered_hours = facts.meter_share[site] * hours
        energy = facts.power[site] * metered_hours + correction["metered"]
        metered_hours += correction["hours"]
        facts.meter_share[site] = metered_hours / hours
        facts.power[site] = energy / metered_hours if metered_hours > 1e-9 else 0
        facts.metered_load[site] = row.assumed_load[site]


def _take_rates(row: Row, means: Mapping[str, float]) -> None:
    columns = row.model.columns
    for name in means.keys() & columns.recorded.keys():
        row.facts.values[columns.index[name]] = means[name]
        row.facts.known[columns.index[name]] = 1
