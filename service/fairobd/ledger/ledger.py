"""Keeps the rows up to date with the decisions and the readings.

A decision makes or changes a row at once. A reading only marks the time that it concerns as stale.
`settle` then works the stale rows out again, a bounded number at a time, so that no reading,
however old or long, holds up a decision.
"""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from fairobd.control.late_facts import LedgerNews
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import MEASURED, USAGE, Signal, correction_window, entry_of
from fairobd.ledger import backlog, feedback, reported, settling, timeline
from fairobd.ledger.agenda import Agenda
from fairobd.ledger.bookkeeping import Bookkeeping, PowerWatch
from fairobd.ledger.books import Books, Entry, ReadingKey, Readings
from fairobd.ledger.profiles import Profiles
from fairobd.ledger.rows import Row, by_model
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd.times import Span

_LEAST_WORK_IN_A_STEP = 50  # A step's queries take time even if they find nothing.


class Arrival(NamedTuple):
    series: str
    readings: Sequence[Reading]


class Notice(NamedTuple):
    """One of a feature's own messages."""

    key: str  # That of the feature.
    body: Any
    topic: str = ""  # For a refusal.


Event = Decision | Arrival | Notice


class Ledger:
    def __init__(
        self, books: Books, model: Model, is_shadow: bool, agenda: Agenda | None = None
    ) -> None:
        """`model` is the controller's present model, which later decisions will use."""
        self.books, self.agenda = books, agenda or Agenda()
        self.last = next(iter(books.rows(-math.inf, math.inf, most=1)), None)
        self.model, self._is_shadow = model, is_shadow
        self._backlog = backlog.Backlog(self.agenda.stale, model)
        self._profiles = Profiles(books, model.settings.round)
        self._watches = {
            feature.key: watch
            for feature in model.all_that_are(Bookkeeping)
            if (watch := feature.watch(books, self.agenda, self.last))
        }
        self._reporting = [x for x in self._watches.values() if isinstance(x, PowerWatch)]
        self._following = [x for x in self._watches.values() if not isinstance(x, PowerWatch)]
        self._refusals: list[tuple[str, str]] = []
        self._unsaved_rows: dict[int, Row] = {}
        self._unsaved_readings: dict[ReadingKey, Entry] = {}

    def enter(self, events: Sequence[Event]) -> None:
        """Take decisions, readings and notices in the order in which the controller met them."""
        if any(isinstance(each, Decision) and not each.revision for each in events):
            self.agenda.clear_settlement()  # A new round's decision has used it.
        for event in events:
            if isinstance(event, Arrival):
                self._add_readings(event)
            elif isinstance(event, Notice):
                if reason := self._watches[event.key].take(event.body):
                    self._refusals.append((event.topic, reason))
            elif self.last and event.revision:
                self._revise(self.last, event)
            else:
                self._open_round(event)
        self._save()
        for watch in self._reporting:
            self._mark_power_stale(watch.take_change())

    def settle(self) -> None:
        """Recompute some stale rows, and what follows from them. Repeat this while `has_work`."""
        if self.last:
            for source in self._reporting:
                source.work(self.last)
                self._mark_power_stale(source.take_change())
        self._settle_rows()
        if self.last:
            for watch in self._following:
                watch.work(self.last)

    def catch_up(self) -> None:
        """Let the watches read the stored rows after a start. `settle` does what that leaves."""
        for watch in self._watches.values():
            watch.catch_up()

    @property
    def has_work(self) -> bool:
        return bool(self.agenda.stale) or any(each.has_work for each in self._watches.values())

    def news(self) -> LedgerNews:
        """What the next round's first decision must take into account, and any refusals."""
        length = self.last.round_length if self.last else self.model.settings.round
        settlement = self.agenda.settlement_for(self.model, length)
        news = {key: watch.news(self.last) for key, watch in self._watches.items()}
        refusals, self._refusals = self._refusals, []
        return LedgerNews(settlement, news, self.has_work, refusals)

    def needs_rows_since(self, kept_since: float) -> float:
        """The time from which rows are needed for the running sums, the bill and the watches."""
        if self.last is None:
            return -math.inf
        billed_since = min(kept_since, self.last.account_start)
        for_bills = (each.looks_back_to(billed_since) for each in self.model.active(Bookkeeping))
        return min(billed_since, self.watches_need_rows_since(self.last), *for_bills)

    def watches_need_rows_since(self, last: Row) -> float:
        needs = (watch.needs_rows_since(last) for watch in self._watches.values())
        return min(needs, default=last.start)

    def rewrite(self, rows: Iterable[Row]) -> None:
        """Store rows that were changed from outside the ledger. This makes no settlement."""
        self._keep(rows)
        self._save()

    def mark_stale(self, series: Iterable[str], start: float, end: float) -> None:
        """Mark this span for settling, cut to the rows that exist and may still change."""
        if self.last is None:
            return
        start = max(start, self.last.start - correction_window(self.model.settings.round))
        end = min(end, self.last.end)
        if start < end:
            self._backlog.add(series, Span(start, end))

    def _mark_power_stale(self, since: float) -> None:
        if self.last is None or since >= self.last.end:
            return
        since = max(since, reported.known_since(self._reporting))
        self.mark_stale([reported.POWER], since, math.inf)
        # A meter is judged by the power that its site should draw.
        metered_until = self.agenda.readings_until.get(USAGE.name, 0)
        self.mark_stale(USAGE.series(self.last.model.settings), since, metered_until)

    def _settle_rows(self) -> None:
        self._profiles.renew_budget()
        work_done = 0
        while self.agenda.stale and work_done < backlog.WORK_AT_ONCE:
            step = self._backlog.next_step()
            rows = self.books.rows(step.since, step.until, step.most_rows)
            if len(rows) == step.most_rows:
                step = step._replace(since=max(step.since, rows[0].start))
            work = self._recompute(rows, step) if rows else 0
            if work is None:
                return  # A long reading is still being summed. The next call goes on with that.
            self._backlog.finish(step, work)
            work_done += max(work, _LEAST_WORK_IN_A_STEP)
        if not self.agenda.stale:
            self._profiles.forget_all()

    def _add_readings(self, arrival: Arrival) -> None:
        name, length = arrival.series, self.model.settings.round
        signal = self.model.columns.signal_of[name]
        spans = []
        for reading in arrival.readings:
            entry = Entry(reading, reading.end(self._round_length_at(reading.time)))
            key = ReadingKey.of(name, entry, signal.is_measured)
            held = self._unsaved_readings.get(key)
            if held is None or reading.replaces(held.reading):
                self._unsaved_readings[key] = entry
            covers_whole_rounds = reading.time % length == 0 and entry.end % length == 0
            if signal.is_measured or not covers_whole_rounds:
                self.agenda.note_reading(signal.name, entry.end)
            spans.append(Span(reading.time, entry.end))

        if name in self.model.columns.limits:  # Only statements read these.
            return
        for span in self._backlog.merged(spans):
            affected = self._profiles.invalidate(name, span) if signal.is_measured else span
            self.mark_stale([name], *affected)

    def _round_length_at(self, time: float) -> int:
        """Rounds may have had another length then, which matters to a reading with no duration."""
        is_past = self.last is not None and time < self.last.end
        length_then = self.agenda.round_length_at(time) if is_past else None
        return length_then or self.model.settings.round

    def _open_round(self, decision: Decision) -> None:
        previous = self.last
        if previous is None:
            rows = [timeline.first_row(decision, self._is_shadow)]
        else:
            rows = timeline.rows_after(previous, decision)
        self._keep(rows)
        self.agenda.note_round_lengths(rows)
        if previous is None or previous.model is not decision.model:
            self.agenda.note_settings(decision.time, decision.model)
        self._mark_stale_if_readings_wait(rows[-1], (*decision.model.signals, *MEASURED))
        if self._reporting:
            self._add_reported_power(rows)
        if previous is None or previous.end == decision.time:
            return

        # There was downtime, or the length of rounds has changed.
        if previous.end > rows[0].start:  # Rounds were shortened, so the last one ends early.
            previous.end = rows[0].start
            timeline.weigh_phases(previous)
            self._keep([previous])
            if self._reporting:
                reported.put_power([previous], self._reporting)
                self._mark_power_stale(previous.start)
        # The new rows in between lack their readings, and a shortened row has different means.
        self.mark_stale(previous.model.columns.recorded, previous.start, decision.time)

    def _add_reported_power(self, new_rows: list[Row]) -> None:
        """Give them the power that is known so far. Settling then splits any runs of rounds."""
        for group in by_model(new_rows):
            if group[0].model.has_reported_power:
                reported.put_power(group, self._reporting)
                self._note_change(group, before=None)
        self._mark_power_stale(new_rows[0].start)

    def _revise(self, last: Row, decision: Decision) -> None:
        since, rows = timeline.effective_time(decision, last), [last]
        if since < last.start:
            self._save()
            rows = [*self.books.rows(since, last.start), last]
        affected = list(by_model([row for row in rows if feedback.may_deviate(row)]))
        deviations_before = [feedback.deviation_of(group) for group in affected]
        timeline.revise(rows, decision, since)
        for group, before in zip(affected, deviations_before, strict=True):
            reported.put_power(group, self._reporting)
            self._note_change(group, before)
        self._keep(rows)
        for row in rows:
            self._mark_stale_if_readings_wait(row, MEASURED)

    def _mark_stale_if_readings_wait(self, row: Row, signals: Sequence[Signal]) -> None:
        """Readings can come before their round's decision, or before its revision."""
        for signal in signals:
            if self.agenda.readings_until.get(signal.name, 0) > row.start:
                self.mark_stale(signal.series(row.model.settings), row.start, row.end)

    def _recompute(self, stored: list[Row], step: backlog.Step) -> int | None:
        """Recompute the rows. Returns the work done, or None if the profiles' budget ran out."""
        since, until = step.since, step.until
        pieces = [piece for row in stored for piece in timeline.split(row, [since, until])]
        rows = [row for row in pieces if row.end > since and row.start < until]
        outside = [row for row in pieces if row.end <= since or row.start >= until]
        rates, measurements = self._readings_for(rows, step.series)
        entries = [each for found in (*rates.values(), *measurements.values()) for each in found]
        sources = self._reporting if reported.POWER in step.series else []
        if not (entries or sources):
            return 0
        profiles = {}
        for name, found in measurements.items():
            profile = self._profiles.of(name, found, rows[0].start, rows[-1].end)
            if profile is None:
                return None
            profiles[name] = profile

        edges = {time for entry in entries for time in (entry.reading.time, entry.end)}
        if sources:
            edges |= reported.changes_within(rows, sources)
        rows = [piece for row in rows for piece in timeline.split(row, edges)]
        has_changed = bool(entries) or len(outside + rows) > len(stored)
        for group in by_model(rows):
            before = feedback.deviation_of(group)
            has_changed |= reported.settle_power(group, sources)
            if entries:
                settling.settle_rates(group, rates)
                settling.settle_measurements(group, profiles)
            if has_changed:
                self._note_change(group, before)
        if has_changed:
            self._keep(outside + rows)
            self._save()
        return len(entries) + len(rows) * len(self.model.settings.sites)

    def _readings_for(self, rows: list[Row], names: list[str]) -> tuple[Readings, Readings]:
        """The readings of the rates, and those of the measurements."""
        start, end = rows[0].start, rows[-1].end
        prefixes = tuple(f"{signal.name}/" for signal in MEASURED)
        rate_names = [name for name in names if not name.startswith((*prefixes, reported.POWER))]
        sample_age = rows[0].model.settings.wall_grace
        # A site's meter is judged by its load, so both are needed if either has changed.
        sites = {entry_of(name) for name in names if name.startswith(prefixes)}
        measured_names = [prefix + site for site in sorted(sites) for prefix in prefixes]
        return (
            self.books.readings(rate_names, start - sample_age, end),
            self.books.readings(measured_names, start, end),
        )

    def _note_change(self, rows: list[Row], before: feedback.Deviation | None) -> None:
        assert self.last
        change = feedback.deviation_of(rows)
        if before is not None:
            change = change.minus(before)
        changed = [row for row, differs in zip(rows, change.nonzero_rows, strict=True) if differs]
        if changed:
            added = feedback.settlement_of(rows, change, self.last.episode_start)
            self.agenda.add_to_settlement(added, changed, self.model)

    def _keep(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self._unsaved_rows[row.start] = row
            if self.last is None or row.start >= self.last.start:
                self.last = row

    def _save(self) -> None:
        if self._unsaved_rows:
            self.books.put_rows(self._unsaved_rows.values())
            for watch in self._watches.values():
                watch.note_rows(self._unsaved_rows.values())
        if self._unsaved_readings:
            self.books.put_readings(self._unsaved_readings)
        self._unsaved_rows, self._unsaved_readings = {}, {}
