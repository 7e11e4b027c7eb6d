"""The state machine that the daemon and the simulator both drive.

Rounds are decided once and in order. Only the last one is ever revised. The past belongs to the
ledger: the driver gives it the same readings and decisions, and hands back what has changed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fairobd.config.settings import Settings
from fairobd.control.decider import Decider
from fairobd.control.decision import Decision
from fairobd.control.revisions import Revisions
from fairobd.episode.carry_over import within_capacities
from fairobd.episode.round_inputs import RoundInputs
from fairobd.episode.settlement import Settlement
from fairobd.errors import Refused
from fairobd.inputs.clocks import EventClock, Turn, WallClock
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.overrides import Override, Overrides
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import Values, correction_window
from fairobd.planner.forecast import foresee
from fairobd.times import DAY, format_time, round_start

MOST_READINGS_HELD = 500_000


@dataclass(frozen=True)
class Memory:
    """What a controller needs to carry on where another stopped."""

    last: Decision | None = None
    readings: Sequence[tuple[str, Reading]] = ()
    history: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    stand_ins: Sequence[tuple[int, Sequence[str]]] = ()
    overrides: Sequence[Override] = ()
    override_ids: Sequence[str] = ()
    overrides_issued: Mapping[str, float] = field(default_factory=dict)  # The latest, by site.


class Receipt(NamedTuple):
    news: list[Reading]  # The readings that changed the controller, and so must be stored.
    for_ledger: Sequence[Reading]
    late: bool  # A round has used a stand-in for one of them.


class Controller:
    def __init__(self, settings: Settings, now: float, memory: Memory | None = None) -> None:
        memory = memory or Memory()
        self.settings = settings
        self.decider = Decider(settings)
        self.last = memory.last
        self.overrides = Overrides(memory.overrides, memory.override_ids, memory.overrides_issued)
        self.inbox = Inbox(settings, self.decider.model.columns)
        self._demand = self.inbox.columns.demand_series
        self._clock = (
            WallClock(settings, now)
            if settings.inputs.clock == "wall"
            else EventClock(settings, self.inbox)
        )
        self._revisions = Revisions(self.decider.model, self.inbox, self._clock)
        self._last_missing: list[str] = []  # What the next round lacked at the last look.
        self._not_before = 0
        self._settlement: Settlement | None = None
        self._ledger_has_news = False
        self._decided_until = self.last.end if self.last else 0
        self._held_for_ledger: int | None = None  # The last round that has waited for it.

        self.inbox.history.restore(memory.history)
        for start, names in memory.stand_ins:
            self.inbox.note_stand_ins(start, names)
        for name, reading in memory.readings:
            if name in self.inbox.columns.signal_of:
                self._add(name, [reading], now)

    def pause(self) -> None:
        """No messages can arrive, until `resume`."""
        self._clock.pause()

    def resume(self, now: float) -> None:
        """Readings can arrive again. No round takes stand-ins before they have had the chance."""
        self._clock.resume(now)

    def wait_for_first_readings(self, now: float) -> None:
        """Put off stand-ins a little longer, unless that would keep an override waiting."""
        if self.last and self.last.overrides == self.overrides_in_force(now):
            self._clock.resume(now)

    def receive(self, name: str, readings: Sequence[Reading], now: float) -> Receipt:
        """Take all of a message's readings, or refuse them all."""
        if self.inbox.count(name) + len(readings) > MOST_READINGS_HELD:
            raise Refused(f"more than {MOST_READINGS_HELD} readings would be waiting for a round")
        signal = self.inbox.columns.signal_of[name]
        for reading in readings:
            if reading.time > now + self._clock.furthest_ahead:
                self._refuse_far_future(reading, now)
            if signal.has_a_usual_size:
                self.inbox.refuse_slip(name, reading)
        is_measured = signal.is_measured
        if is_measured:
            self._refuse_too_old(min(reading.time for reading in readings))
        late = self.inbox.is_late(name, readings)
        news = self._add(name, readings, now)
        if name not in self.inbox.columns.recorded:
            return Receipt(news, (), late)

        # The inbox holds only the newest measurement, so it cannot tell which ones are new.
        for_ledger = readings if is_measured else news
        for reading in for_ledger:
            if reading.time < self._decided_until:
                self._ledger_has_news = True
        return Receipt(news, for_ledger, late)

    def hear_from_ledger(self, settlement: Settlement | None, has_more: bool = False) -> None:
        """`settlement` is all that has changed since the last round was decided."""
        self._settlement, self._ledger_has_news = settlement, has_more

    def is_round_due(self, now: float) -> bool:
        turn = self._next_turn(now)
        return turn is not None and self._is_due(turn, now)

    def hold_for_ledger(self, now: float) -> bool:
        """Hold the round that is due, if the past may have changed. Returns whether it did.

        The driver then asks the ledger before it calls `tick`. A round is held at most once.
        """
        if not self._ledger_has_news:
            return False
        turn = self._next_turn(now)
        if turn is None or turn.start == self._held_for_ledger or not self._is_due(turn, now):
            return False
        self._held_for_ledger = turn.start
        return True

    def tick(self, now: float) -> Decision | None:
        """The decision that is due, if any. Call it until it gives none."""
        if turn := self._next_turn(now):
            self._clock.note_turn(turn, self.next_round())
            if self._is_due(turn, now):
                return self._decide(turn, now)
        return self._revise(now)

    def close_rounds_before(self, start: int, now: float) -> None:
        """On the event clock, act as if the workload of the round at `start` had arrived."""
        self._clock.note_demand(start + self.settings.round, now)

    def pass_over_until(self, start: int) -> None:
        """Decide no round before this one, as after downtime."""
        self._not_before = start

    def next_round(self) -> int:
        """The earliest round that may still be decided."""
        return max(self._round_after(self.last) if self.last else 0, self._not_before)

    def next_due(self, now: float) -> float:
        """When `tick` may next give a decision although nothing has arrived."""
        times = [o.expires for o in self.overrides_in_force(now) if o.expires is not None]
        if turn := self._next_turn(now):
            times += [turn.opens, turn.deadline]
        if self.last:
            times += self._revisions.next_due(self.last, now)
        return min((time for time in times if time > now), default=math.inf)

    def waiting_for(self, now: float) -> list[str]:
        """The series that hold up the next round, once it is due."""
        turn = self._next_turn(now)
        if turn is None:
            return [name for name, series in self.inbox.series.items() if not series.readings]
        if turn.opens - now > 2 * self.settings.round and self.last:
            return ["clock"]  # The last round lies in the future, so the clock was set back.
        return self._missing(turn) if now >= turn.opens else []

    def overrides_in_force(self, now: float) -> tuple[Override, ...]:
        return self.overrides.in_force(now, self.settings.sites)

    @property
    def oldest_open_round(self) -> float:
        """No reading changes the ledger before this."""
        return self.last.time - correction_window(self.settings.round) if self.last else -math.inf

    def _refuse_far_future(self, reading: Reading, now: float) -> None:
        """The event clock's present is its last round, and before the first it has none."""
        if self.last or self.settings.inputs.clock == "wall":
            limit = self._clock.furthest_ahead
            if reading.time > max(now, self.last.time if self.last else now) + limit:
                when = format_time(reading.time)
                raise Refused(f"time {when} is more than {limit // DAY} days ahead")

    def _refuse_too_old(self, time: float) -> None:
        if time < self.oldest_open_round:
            when, oldest = format_time(time), format_time(self.oldest_open_round)
            raise Refused(f"time {when} is too long ago; readings settle rounds from {oldest} on")

    def _add(self, name: str, readings: Sequence[Reading], now: float) -> list[Reading]:
        if name in self._demand:
            for reading in readings:
                self._clock.note_demand(reading.end(self.settings.round), now)
        return self.inbox.add(name, readings)

    def _round_after(self, last: Decision) -> int:
        return self._clock.round_after(last.time, last.settings.round)

    def _next_turn(self, now: float) -> Turn | None:
        if self.last:
            return self._clock.next_turn(self.next_round(), now, is_first=False)
        demands = (self.inbox.series[name].readings for name in self._demand)
        first = min((readings[0].time for readings in demands if readings), default=None)
        if first is None:
            return None
        earliest = max(round_start(first, self.settings.round), self._not_before)
        return self._clock.next_turn(earliest, now, is_first=True)

    def _is_due(self, turn: Turn, now: float) -> bool:
        return now >= turn.opens and (now >= turn.deadline or self._is_complete(turn))

    def _missing(self, turn: Turn) -> list[str]:
        value = self.inbox.value
        return [name for name in self.inbox.series if value(name, turn.start, turn.fresh) is None]

    def _is_complete(self, turn: Turn) -> bool:
        # This runs after every message, so it first looks only at what was missing last time.
        while self._last_missing:
            if self.inbox.value(self._last_missing[-1], turn.start, turn.fresh) is None:
                return False
            self._last_missing.pop()
        self._last_missing = self._missing(turn)
        return not self._last_missing

    def _decide(self, turn: Turn, now: float) -> Decision:
        inputs = self._inputs_for(turn, now)
        self.last = self.decider.next(self.last, inputs, self.overrides_in_force(now), now)
        self.inbox.note_stand_ins(turn.start, inputs.degraded)
        self._last_missing, self._decided_until = list(self._demand), self.last.end
        # Measurements can come before their round is decided, and then settle it at once.
        self.hear_from_ledger(None, has_more=self.inbox.has_measurements)
        return self.last

    def _inputs_for(self, turn: Turn, now: float) -> RoundInputs:
        """This also moves the rounds that are over from the inbox into its history."""
        inbox, start = self.inbox, turn.start
        passed_over = inbox.passed_over(self._round_after(self.last), start) if self.last else ()
        inbox.settle_before(self._clock.running_round(start, now))
        values, degraded = inbox.values(start, turn.fresh)
        values = self._revisions.tracker.opening(values, now)
        capacity = inbox.capacities.least(self.settings, *self._clock.span_of(start, now))
        if capacity is not None:
            values = replace(values, capacity=capacity)
        if degraded:
            values = self._with_guesses_fitted(self.decider, start, values, now)
        foresight = foresee(inbox, self.settings, start, values) if self.decider.planning else None
        return RoundInputs(start, values, degraded, passed_over, foresight, self._settlement)

    def _with_guesses_fitted(
        self, decider: Decider, start: int, values: Values, now: float
    ) -> Values:
        """Demand with no reading up to this round gets only the room that the rest leaves."""
        end = start + decider.settings.round
        held = (self.inbox.series.get(name) for name in values.columns.demand_series)
        is_guess = np.array([series is not None and not series.last_before(end) for series in held])
        if not is_guess.any():
            return values
        overrides = self.overrides.in_force(now, decider.settings.sites)
        return values.with_demand(decider.model.demand_that_fits(values, is_guess, overrides))

    def _revise(self, now: float) -> Decision | None:
        last = self.last
        if last is None or not self._clock.can_revise(self._round_after(last), now):
            return None
        overrides = self.overrides.in_force(now, last.settings.sites)
        revision = self._revisions.due(last, overrides, now)
        if revision is None:
            return None
        decider = self.decider.under(within_capacities(last.settings, self.settings))
        values = self._with_guesses_fitted(decider, last.time, revision.inputs.values, now)
        inputs = replace(revision.inputs, values=values)
        self.last = decider.revise(last, inputs, overrides, now, revision.cause)
        self._ledger_has_news = True
        return self.last
