"""Keeps the rows up to date with the decisions and the readings.

A reading only marks the time that it concerns as stale. `settle` then works the stale rows out
again, a bounded number at a time, so that no reading, however old or long, holds up a decision.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fairobd.control.decision import Decision
from fairobd.episode.settlement import Settlement
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import MEASURED, Signal, entry_of, settles_for
from fairobd.ledger import feedback, settling, timeline
from fairobd.ledger.books import Books, Entry, ReadingKey, Readings
from fairobd.ledger.profiles import Profiles
from fairobd.ledger.rows import Row, by_model
from fairobd.models.model import Model
from fairobd.times import Span, joined

# One call of `settle` stops after about this many readings, and rounds times sites.
_WORK_AT_ONCE = 1000
_LEAST_WORK_IN_A_STEP = 50
_MOST_SERIES_IN_A_STEP = 400
# Stale spans that are fewer rounds apart become one, which keeps their list short.
_NEARBY_ROUNDS = 50
_FIRST_STEP = 8  # Rounds. Later steps have more or fewer, by how much work their rounds were.


class Arrival(NamedTuple):
    series: str
    readings: Sequence[Reading]


@dataclass
class Agenda:
    """What the ledger has yet to do, and to tell. It is stored with the rows."""

    stale: dict[str, list[Span]] = field(default_factory=dict)  # By series, in order.
    # By signal: the end of its latest measurement, or rate for a part of a round. A new row that
    # starts before then cannot take its facts from its decision alone.
    readings_until: dict[str, float] = field(default_factory=dict)
    # Each time from which rounds had another length, and that length.
    round_lengths: list[tuple[int, int]] = field(default_factory=list)
    settlement: Settlement | None = None  # What has changed since the last round was decided,
    changed: list[Span] = field(default_factory=list)  # and in which rounds.


class Ledger:
    def __init__(
        self, books: Books, model: Model, is_shadow: bool, agenda: Agenda | None = None
    ) -> None:
        """`model` is that of the controller, which later decisions will have."""
        self.books, self.agenda = books, agenda or Agenda()
        self.last = next(iter(books.rows(-math.inf, math.inf, most=1)), None)
        self.model, self._is_shadow = model, is_shadow
        self._profiles = Profiles(books, model.settings.round)
        self._rounds_in_a_step = _FIRST_STEP
        self._unsaved_rows: dict[int, Row] = {}
        self._unsaved_readings: dict[ReadingKey, Entry] = {}

    def enter(self, events: Sequence[Decision | Arrival]) -> None:
        """Take decisions and readings in the order in which the controller met them."""
        if any(isinstance(each, Decision) and not each.revision for each in events):
            # A new round's decision has used the settlement, so another one starts.
            self.agenda.settlement, self.agenda.changed = None, []
        for event in events:
            if isinstance(event, Arrival):
                self._add(event)
            elif self.last and event.revision:
                self._revise(self.last, event)
            else:
                self._open_round(event)
        self._save()

    def settle(self) -> None:
        """The latest rounds go first. Call it until the agenda has nothing stale."""
        work = 0
        self._profiles.allow_more_work()
        while self.agenda.stale and work < _WORK_AT_ONCE:
            work += max(self._settle_latest(), _LEAST_WORK_IN_A_STEP)
        if not self.agenda.stale:
            self._profiles.forget_all()
            self._rounds_in_a_step = _FIRST_STEP

    def settlement(self) -> Settlement | None:
        """What the next round's first decision must take into account."""
        if self.agenda.settlement is None:
            return None
        seconds = sum(end - start for start, end in self.agenda.changed)
        rounds = math.ceil(seconds / (self.last.round_length if self.last else 1))
        return replace(self.agenda.settlement.for_model(self.model), rounds=rounds)

    def rewrite(self, rows: Iterable[Row]) -> None:
        """Store rows that were changed from outside. The controller hears nothing of that."""
        self._keep(rows)
        self._save()

    def mark_stale(self, series: Iterable[str], start: float, end: float) -> None:
        """Mark this span for settling, cut to the rows that exist and may still change."""
        if self.last is None:
            return
        length = self.model.settings.round
        start = max(start, self.last.start - settles_for(length))
        end = min(end, self.last.end)
        for name in series if start < end else ():
            spans = self.agenda.stale.get(name, [])
            self.agenda.stale[name] = joined([*spans, Span(start, end)], _NEARBY_ROUNDS * length)

    def _add(self, arrival: Arrival) -> None:
        name, length = arrival.series, self.model.settings.round
        signal = self.model.columns.signal_of[name]
        entries = [
            Entry(each, each.end(self._round_length_at(each.time))) for each in arrival.readings
        ]
        for entry in entries:
            time, end = entry.reading.time, entry.end
            key = ReadingKey.of(name, entry, signal.is_measured)
            held = self._unsaved_readings.get(key)
            if held is None or entry.reading.replaces(held.reading):
                self._unsaved_readings[key] = entry
            if signal.is_measured or time % length or end % length:
                until = self.agenda.readings_until
                until[signal.name] = max(end, until.get(signal.name, 0))
        spans = (Span(entry.reading.time, entry.end) for entry in entries)
        for start, end in joined(spans, _NEARBY_ROUNDS * length):
            self.mark_stale([name], start, end)
        if signal.is_measured:
            self._mark_longer_readings_stale(name, entries)

    def _round_length_at(self, time: float) -> int:
        """A reading without a duration lasts to the end of its round, as rounds were then."""
        if self.last and time < self.last.end:
            for since, length in reversed(self.agenda.round_lengths):
                if time >= since:
                    return length
        return self.model.settings.round

    def _mark_longer_readings_stale(self, name: str, entries: list[Entry]) -> None:
        """A new reading changes what is left of the total of any longer one around it."""
        start = min(entry.reading.time for entry in entries)
        end = max(entry.end for entry in entries)
        self._profiles.forget(name, start, end)
        shortest = min(entry.reading.duration or 0 for entry in entries)
        for longer in self.books.readings([name], start, end, shortest).get(name, ()):
            self.mark_stale([name], longer.reading.time, longer.end)

    def _open_round(self, decision: Decision) -> None:
        previous = self.last
        if previous is None:
            rows = [timeline.first_row(decision, self._is_shadow)]
        else:
            rows = timeline.rows_after(previous, decision)
        self._keep(rows)
        lengths = self.agenda.round_lengths
        for row in rows:
            if not lengths or lengths[-1][1] != row.round_length:
                lengths.append((row.start, row.round_length))
        self._mark_new_time_stale(rows[-1])
        if previous and previous.end != decision.time:
            if previous.end > rows[0].start:  # Rounds were shortened, so the last one ends early.
                previous.end = rows[0].start
                timeline.weigh_phases(previous)
                self._keep([previous])
            self.mark_stale(previous.model.columns.recorded, previous.start, decision.time)

    def _revise(self, last: Row, decision: Decision) -> None:
        since, rows = timeline.takes_effect(decision, last), [last]
        if since < last.start:
            self._save()
            rows = [*self.books.rows(since, last.start), last]
        affected = list(by_model([row for row in rows if feedback.has_late_facts(row)]))
        before = [feedback.excess_of(group) for group in affected]
        timeline.revise(rows, decision, since)
        for group, excess in zip(affected, before, strict=True):
            self._note_change(group, excess)
        self._keep(rows)
        for row in rows:
            self._mark_new_time_stale(row, MEASURED)

    def _mark_new_time_stale(self, row: Row, signals: Sequence[Signal] | None = None) -> None:
        for signal in signals or (*row.model.signals, *MEASURED):
            if self.agenda.readings_until.get(signal.name, 0) > row.start:
                self.mark_stale(signal.series(row.model.settings), row.start, row.end)

    def _settle_latest(self) -> int:
        """One step. Returns how much work it was."""
        names, (since, until) = self._next_step()
        rows = self.books.rows(since, until, most=self._rounds_in_a_step)
        if len(rows) == self._rounds_in_a_step:  # Rounds may have been shorter then.
            since = max(since, rows[0].start)
        work = self._settle(rows, names, since, until) if rows else 0
        if work is None:  # A long reading is still being summed. The next call goes on with that.
            return _WORK_AT_ONCE

        stale = self.agenda.stale
        for name in names:
            earlier = (span for span in stale.pop(name) if span.start < since)
            if spans := [Span(start, min(end, since)) for start, end in earlier]:
                stale[name] = spans
        growth = min(2, _WORK_AT_ONCE / max(work, 1))
        self._rounds_in_a_step = max(
            1, min(int(self._rounds_in_a_step * growth), self._most_rounds)
        )
        return work

    @property
    def _most_rounds(self) -> int:
        return max(1, _WORK_AT_ONCE // len(self.model.energy))

    def _next_step(self) -> tuple[list[str], Span]:
        """The latest stale rounds, and the series that are stale in them."""
        latest = {name: spans[-1] for name, spans in self.agenda.stale.items()}
        until = max(span.end for span in latest.values())
        rounds = min(self._rounds_in_a_step, self._most_rounds)
        earliest = until - rounds * self.model.settings.round
        names = [name for name, span in latest.items() if span.end > earliest]
        names = names[:_MOST_SERIES_IN_A_STEP]
        return names, Span(max(earliest, min(latest[name].start for name in names)), until)

    def _settle(
        self, stored: list[Row], names: list[str], since: float, until: float
    ) -> int | None:
        """Returns how much work it was, or None if it cannot be done yet."""
        pieces = [piece for row in stored for piece in timeline.split(row, [since, until])]
        rows = [row for row in pieces if row.end > since and row.start < until]
        outside = [row for row in pieces if row.end <= since or row.start >= until]
        rates, measurements = self._readings_for(rows, names)
        entries = [each for found in (*rates.values(), *measurements.values()) for each in found]
        if not entries:
            return 0
        profiles = {}
        for name, found in measurements.items():
            profile = self._profiles.of(name, found, rows[0].start, rows[-1].end)
            if profile is None:
                return None
            profiles[name] = profile

        edges = {time for entry in entries for time in (entry.reading.time, entry.end)}
        rows = [piece for row in rows for piece in timeline.split(row, edges)]
        for group in by_model(rows):
            before = feedback.excess_of(group)
            settling.settle_rates(group, rates)
            settling.settle_measurements(group, profiles)
            self._note_change(group, before)
        self._keep(outside + rows)
        self._save()
        return len(entries) + len(rows) * len(self.model.energy)

    def _readings_for(self, rows: list[Row], names: list[str]) -> tuple[Readings, Readings]:
        """Those of the rates, and those of the measurements."""
        start, end = rows[0].start, rows[-1].end
        prefixes = tuple(f"{signal.name}/" for signal in MEASURED)
        rate_names = [name for name in names if not name.startswith(prefixes)]
        sample_age = rows[0].model.settings.wall_grace
        # A site's meter is judged by its load, so both are needed if either has changed.
        sites = {entry_of(name) for name in names if name.startswith(prefixes)}
        measured_names = [prefix + site for site in sorted(sites) for prefix in prefixes]
        return (
            self.books.readings(rate_names, start - sample_age, end),
            self.books.readings(measured_names, start, end),
        )

    def _note_change(self, rows: list[Row], before: feedback.Excess) -> None:
        assert self.last
        agenda, change = self.agenda, feedback.excess_of(rows).since(before)
        changed = [row for row, is_in in zip(rows, change.in_rows, strict=True) if is_in]
        if not changed:
            return
        agenda.changed = joined([*agenda.changed, *(Span(row.start, row.end) for row in changed)])
        added = feedback.settlement_of(rows, change, self.last.episode_start).for_model(self.model)
        if agenda.settlement:
            added = added.plus(agenda.settlement.for_model(self.model))
        agenda.settlement = added

    def _keep(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self._unsaved_rows[row.start] = row
            if self.last is None or row.start >= self.last.start:
                self.last = row

    def _save(self) -> None:
        if self._unsaved_rows:
            self.books.put_rows(self._unsaved_rows.values())
        if self._unsaved_readings:
            self.books.put_readings(self._unsaved_readings)
        self._unsaved_rows, self._unsaved_readings = {}, {}
