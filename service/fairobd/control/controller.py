"""The state machine that the daemon and the simulator both drive.

Rounds are decided once and in order. Only a change of overrides revises one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fairobd.config.settings import Settings
from fairobd.control.decider import Decider
from fairobd.control.decision import Decision
from fairobd.errors import Refused
from fairobd.inputs.clocks import EventClock, Turn, WallClock
from fairobd.inputs.inbox import Inbox, RoundInputs
from fairobd.inputs.overrides import Override, Overrides
from fairobd.inputs.series import Reading
from fairobd.ledger.carry_over import within_capacities
from fairobd.planner.forecast import foresee
from fairobd.times import DAY, format_time, next_round_start, round_start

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
            WallClock(settings)
            if settings.inputs.clock == "wall"
            else EventClock(settings, self.inbox)
        )
        self._unchecked: list[str] = []
        self.inbox.history.restore(memory.history)
        for start, names in memory.stand_ins:
            self.inbox.note_stand_ins(start, names)
        for name, reading in memory.readings:
            if name in self.inbox.series:
                self._add(name, [reading], now)

    def resume(self, now: float) -> None:
        """Readings can arrive again. No round takes stand-ins before they have had the chance."""
        self._clock.resume(now)

    def receive(self, name: str, readings: Sequence[Reading], now: float) -> Receipt:
        """Take all of a message's readings, or refuse them all."""
        if len(self.inbox.series[name].readings) + len(readings) > MOST_READINGS_HELD:
            raise Refused(f"more than {MOST_READINGS_HELD} readings would be waiting for a round")
        for reading in readings:
            if reading.time > now + self._clock.furthest_ahead:
                self._refuse_far_future(reading, now)
        late = self.inbox.is_late(name, readings)
        return Receipt(self._add(name, readings, now), late)

    def close_rounds_before(self, start: int, now: float) -> None:
        """On the event clock, act as if the workload of the round at `start` had arrived."""
        self._clock.saw_demand(start + self.settings.round, now)

    def tick(self, now: float) -> Decision | None:
        """The decision that is due, if any. Call it until it gives none."""
        turn = self._next_turn(now)
        if turn and now >= turn.opens and (now >= turn.deadline or self._is_complete(turn)):
            return self._decide(turn, now)
        return self._revise(now)

    def next_due(self, now: float) -> float:
        """When `tick` may next give a decision although nothing has arrived."""
        turn = self._next_turn(now)
        times = [turn.opens, turn.deadline] if turn else []
        times += [o.expires for o in self.overrides_in_force(now) if o.expires is not None]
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

    def _add(self, name: str, readings: Sequence[Reading], now: float) -> list[Reading]:
        for reading in readings if name in self._demand else ():
            self._clock.saw_demand(self.inbox.series[name].end_of(reading), now)
        return self.inbox.add(name, readings)

    def _next_turn(self, now: float) -> Turn | None:
        if self.last:
            return self._clock.next_turn(self._after(self.last), now, is_first=False)
        demands = (self.inbox.series[name].readings for name in self._demand)
        first = min((readings[0].time for readings in demands if readings), default=None)
        if first is None:
            return None
        return self._clock.next_turn(round_start(first, self.settings.round), now, is_first=True)

    def _after(self, last: Decision) -> int:
        return next_round_start(last.time + last.settings.round, self.settings.round)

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
        plans = self.decider.planning is not None
        foresight = foresee(self.inbox, self.settings, turn.start, values) if plans else None
        inputs = RoundInputs(turn.start, values, degraded, passed, foresight)
        self.last = self.decider.next(self.last, inputs, self.overrides_in_force(now))
        self.inbox.note_stand_ins(turn.start, degraded)
        self._unchecked = list(self._demand)
        return self.last

    def _revise(self, now: float) -> Decision | None:
        last = self.last
        if last is None:
            return None
        overrides = self.overrides.in_force(now, last.settings.sites)
        if overrides == last.overrides or not self._clock.can_revise(last.time, now):
            return None
        decider = self.decider.under(within_capacities(last.settings, self.settings))
        self.last = decider.revise(last, overrides)
        return self.last
