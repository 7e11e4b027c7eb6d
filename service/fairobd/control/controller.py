"""The state machine that the daemon and the simulator both drive.

Rounds are decided once and in order. Only the last one is ever revised.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from fairobd.config.settings import Settings
from fairobd.control.decider import Decider
from fairobd.control.decision import Decision
from fairobd.control.revisions import Revisions
from fairobd.episode.carry_over import within_capacities
from fairobd.errors import Refused
from fairobd.inputs.clocks import EventClock, Turn, WallClock
from fairobd.inputs.inbox import Inbox, PassedOver, RoundInputs
from fairobd.inputs.overrides import Override, Overrides
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY, USAGE, entry_of
from fairobd.ledger.meters import Booked, Meters, Recalled, downtime, latest_accepted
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
    meters: Recalled = field(default_factory=lambda: Recalled(since=-math.inf))


class Receipt(NamedTuple):
    news: list[Reading]  # The readings that changed anything, and so must be stored.
    late: bool


class Controller:
    def __init__(self, settings: Settings, now: float, memory: Memory | None = None) -> None:
        memory = memory or Memory()
        self.settings = settings
        self.decider = Decider(settings)
        self.last = memory.last
        self.overrides = Overrides(memory.overrides, memory.override_ids)
        self.inbox = Inbox(settings, self.decider.model.columns)
        self._demand = self.inbox.columns.demand_series
        self._clock = (
            WallClock(settings, now)
            if settings.inputs.clock == "wall"
            else EventClock(settings, self.inbox)
        )
        self.meters = Meters(settings, memory.meters)
        self._revisions = Revisions(self.decider.model, self.inbox, self._clock)
        self._unchecked: list[str] = []
        self._not_before = 0
        self.inbox.history.restore(memory.history)
        for start, names in memory.stand_ins:
            self.inbox.note_stand_ins(start, names)
        for name, reading in memory.readings:
            if name in self.inbox.columns.signal_of:
                self._add(name, [reading], now)

    def resume(self, now: float) -> None:
        """Readings can arrive again. No round takes stand-ins before they have had the chance."""
        self._clock.resume(now)

    def receive(self, name: str, readings: Sequence[Reading], now: float) -> Receipt:
        """Take all of a message's readings, or refuse them all."""
        if self._held(name) + len(readings) > MOST_READINGS_HELD:
            raise Refused(f"more than {MOST_READINGS_HELD} readings would be waiting for a round")
        for reading in readings:
            if reading.time > now + self._clock.furthest_ahead:
                self._refuse_far_future(reading, now)
        if self.inbox.columns.signal_of[name] is USAGE:
            self._refuse_forgotten(min(readings, key=lambda reading: reading.time))
        late = self.inbox.is_late(name, readings)
        return Receipt(self._add(name, readings, now), late)

    def close_rounds_before(self, start: int, now: float) -> None:
        """On the event clock, act as if the workload of the round at `start` had arrived."""
        self._clock.note_demand(start + self.settings.round, now)

    def pass_over_until(self, start: int) -> None:
        """Decide no round before this one, as after downtime."""
        self._not_before = start

    def next_round(self) -> int:
        """The earliest round that may still be decided."""
        return max(self._after(self.last) if self.last else 0, self._not_before)

    def tick(self, now: float) -> Decision | None:
        """The decision that is due, if any. Call it until it gives none."""
        turn = self._next_turn(now)
        if turn:
            self._clock.note_turn(turn, self.next_round())
            if now >= turn.opens and (now >= turn.deadline or self._is_complete(turn)):
                return self._decide(turn, now)
        return self._revise(now)

    def next_due(self, now: float) -> float:
        """When `tick` may next give a decision although nothing has arrived."""
        turn = self._next_turn(now)
        times = [turn.opens, turn.deadline] if turn else []
        times += [o.expires for o in self.overrides_in_force(now) if o.expires is not None]
        times += self._revisions.next_due(self.last, now) if self.last else []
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

    def _refuse_far_future(self, reading: Reading, now: float) -> None:
        """The event clock's present is its last round, and before the first it has none."""
        if self.last or self.settings.inputs.clock == "wall":
            limit = self._clock.furthest_ahead
            if reading.time > max(now, self.last.time if self.last else now) + limit:
                when = format_time(reading.time)
                raise Refused(f"time {when} is more than {limit // DAY} days ahead")

    @property
    def oldest_metered(self) -> float:
        """A meter reading from before this is refused."""
        return self.last.time - latest_accepted(self.settings.round) if self.last else -math.inf

    def _refuse_forgotten(self, reading: Reading) -> None:
        if reading.time < self.oldest_metered:
            when, oldest = format_time(reading.time), format_time(self.oldest_metered)
            raise Refused(f"time {when} is too long ago; meters settle the rounds from {oldest} on")

    def _held(self, name: str) -> int:
        if series := self.inbox.series.get(name):
            return len(series.readings)
        if self.inbox.columns.signal_of[name] is CAPACITY:
            return self.inbox.capacities.held(entry_of(name))
        return len(self.meters.series[entry_of(name)].readings)

    def _add(self, name: str, readings: Sequence[Reading], now: float) -> list[Reading]:
        if signal := self.inbox.columns.optional.get(name):
            keeper = self.meters if signal is USAGE else self.inbox.capacities
            return keeper.add(entry_of(name), readings)
        for reading in readings if name in self._demand else ():
            self._clock.note_demand(self.inbox.series[name].end_of(reading), now)
        return self.inbox.add(name, readings)

    def _next_turn(self, now: float) -> Turn | None:
        if self.last:
            return self._clock.next_turn(self.next_round(), now, is_first=False)
        demands = (self.inbox.series[name].readings for name in self._demand)
        first = min((readings[0].time for readings in demands if readings), default=None)
        if first is None:
            return None
        earliest = max(round_start(first, self.settings.round), self._not_before)
        return self._clock.next_turn(earliest, now, is_first=True)

    def _after(self, last: Decision) -> int:
        return self._clock.round_after(last.time, last.settings.round)

    def _missing(self, turn: Turn) -> list[str]:
        value = self.inbox.value
        return [n for n in self.inbox.series if value(n, turn.start, turn.fresh) is None]

    def _is_complete(self, turn: Turn) -> bool:
        # This runs after every message, so it looks only at what was missing last time.
        while self._unchecked:
            if self.inbox.value(self._unchecked[-1], turn.start, turn.fresh) is None:
                return False
            self._unchecked.pop()
        self._unchecked = self._missing(turn)
        return not self._unchecked

    def _decide(self, turn: Turn, now: float) -> Decision:
        passed = self.inbox.passed_over(self._after(self.last), turn.start) if self.last else ()
        self.inbox.settle_before(self._clock.running_round(turn.start, now))
        values, degraded = self.inbox.values(turn.start, turn.fresh)
        values = self._revisions.tracker.opening(values, now)
        capacity = self.inbox.capacities.least(self.settings, *self._clock.span_of(turn.start, now))
        if capacity is not None:
            values = replace(values, capacity=capacity)
        plans = self.decider.planning is not None
        foresight = foresee(self.inbox, self.settings, turn.start, values) if plans else None
        corrections = self.meters.close(self._closing(passed))
        inputs = RoundInputs(turn.start, values, degraded, passed, foresight, corrections)
        self.last = self.decider.next(self.last, inputs, self.overrides_in_force(now), now)
        self.inbox.note_stand_ins(turn.start, degraded)
        self._unchecked = list(self._demand)
        return self.last

    def _closing(self, passed: Sequence[PassedOver]) -> list[Booked]:
        """The rounds whose account can no longer change, once the next is decided."""
        if self.last is None:
            return []
        if not passed:
            return [self.last.booked()]
        stood = self.decider.carried(self.last.after, self.last.model, passed[0].time)
        return [self.last.booked(), *downtime(passed, self.decider.model, stood.policy.action)]

    def _revise(self, now: float) -> Decision | None:
        last = self.last
        if last is None or not self._clock.can_revise(self._after(last), now):
            return None
        overrides = self.overrides.in_force(now, last.settings.sites)
        due = self._revisions.due(last, overrides, now)
        if due is None:
            return None
        decider = self.decider.under(within_capacities(last.settings, self.settings))
        self.last = decider.revise(last, due[0], overrides, now, cause=due[1])
        return self.last
