"""The state machine that the daemon and the simulator both drive.

Rounds are decided once and in order, and only the last round is ever revised. The ledger keeps
track of earlier rounds. The driver (the daemon or the simulator) gives the ledger the same readings
and decisions, and tells the controller what has changed.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from fairobd.config.settings import Settings
from fairobd.control.decider import Decider
from fairobd.control.late_facts import LateFacts, LedgerNews
from fairobd.control.revisions import Revisions
from fairobd.control.timetables import Timetables
from fairobd.inputs.admission import Admission
from fairobd.inputs.clocks import Clock, EventClock, Turn, WallClock
from fairobd.inputs.curves import StoredCurves
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.overrides import Override, Overrides, refuse_a_start_in_the_data
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import NO_EXTRA
from fairobd.planner.forecast import foresee
from fairobd.round.carry_over import within_capacities
from fairobd.round.decision import Decision
from fairobd.round.inputs import RoundInputs
from fairobd.round.orders import in_units
from fairobd.round.preparer import PlanningPreparer, PlanResult, SlowPlan
from fairobd.round.steering import Steering
from fairobd.times import CLOCK_ERROR, round_start


@dataclass(frozen=True)
class Memory:
    """What a new controller needs to continue where the previous controller stopped."""

    last: Decision | None = None
    readings: Sequence[tuple[str, Reading]] = ()
    history: Mapping[int, Mapping[str, float]] = field(default_factory=dict)
    stand_ins: Sequence[tuple[int, Sequence[str]]] = ()
    overrides: Sequence[Override] = ()
    override_ids: Sequence[str] = ()
    # By site: when its latest override was issued.
    overrides_issued: Mapping[str, float] = field(default_factory=dict)
    curves: StoredCurves = field(default_factory=dict)


class Receipt(NamedTuple):
    # The readings that changed the controller's state, and so must be stored.
    new_readings: list[Reading]
    for_ledger: Sequence[Reading]
    late: bool  # One of the readings is for a round that has already used a stand-in.


class Controller:
    """Turns readings into decisions.

    Pass readings to `receive`. Call `hold_for_ledger` and `slow_plan` before `tick`.
    """

    def __init__(self, settings: Settings, now: float, memory: Memory | None = None) -> None:
        memory = memory or Memory()
        self.settings = settings
        self.decider = Decider(settings)
        self.last = memory.last
        self.overrides = Overrides(memory.overrides, memory.override_ids, memory.overrides_issued)
        self.inbox = Inbox(settings, self.decider.model.columns, memory.curves)
        self._demand = self.inbox.columns.demand_series
        self._leading = self.inbox.columns.leading
        # In a fleet with no demand: the latest time that each signal's readings cover.
        self._rates_reach = dict.fromkeys(self.inbox.columns.leading_signals, 0.0)
        self._clock: Clock = (
            WallClock(settings, now)
            if settings.inputs.clock == "wall"
            else EventClock(settings, self.inbox)
        )
        self._admission = Admission(settings, self.inbox, self._clock)
        self._revisions = Revisions(self.decider.model, self.inbox, self._clock)
        self.timetables = Timetables(self.inbox.limits, self.overrides, self._clock)
        self._late_facts = LateFacts()
        self._has_reported_power = self.decider.model.has_reported_power
        steering = self.decider.model.active(Steering)
        self._preparers = {each.key: p for each in steering if (p := each.preparer(self.last))}
        self._planning = {
            key: each for key, each in self._preparers.items() if isinstance(each, PlanningPreparer)
        }
        self._missing_cache: list[str] = []  # Series that the next round probably lacks.
        self._not_before = 0
        self._decided_until = self.last.end if self.last else 0
        # These two follow from `last`. They are kept, since every message needs them.
        self._last_round = self.last.time if self.last else None
        self._following_round = self._round_after(self.last) if self.last else 0

        self.inbox.history.restore(memory.history)
        for start, names in memory.stand_ins:
            self.inbox.note_stand_ins(start, names)
        if self.last:
            self.inbox.curves.forget_old_days(self.last.time)
        for name, reading in memory.readings:
            if name in self.inbox.columns.signal_of:
                self._add(name, [reading], now)

    def pause(self) -> None:
        """Note that no messages can arrive until `resume` is called."""
        self._clock.pause()

    def resume(self, now: float) -> None:
        """Note that readings can arrive again. Rounds wait a moment before they use stand-ins."""
        self._clock.resume(now)

    def put_off_stand_ins(self, now: float) -> None:
        """Wait a little longer for missing inputs, unless that would delay an override."""
        has_obeyed_overrides = self.last and self.last.overrides == self.overrides_in_force(now)
        if has_obeyed_overrides:
            self._clock.resume(now)

    def receive(self, name: str, readings: Sequence[Reading], now: float) -> Receipt:
        """Take all of a message's readings, or refuse them all."""
        self._admission.check(name, readings, now, self._last_round)
        if name in self.inbox.curves.by_name:
            self.inbox.curves.add(name, readings, now)
            return Receipt([], (), late=False)
        late = self.inbox.is_late(name, readings)
        new_readings = self._add(name, readings, now)
        columns = self.inbox.columns
        if name not in columns.recorded:
            # No row depends on a limit, but the ledger keeps its readings for the statement.
            return Receipt(new_readings, new_readings if name in columns.limits else (), late)

        # The inbox holds only the newest measurement, so it cannot tell which readings are new.
        for_ledger = readings if columns.signal_of[name].is_measured else new_readings
        for reading in for_ledger:
            if reading.time < self._decided_until:
                self._late_facts.past_may_have_changed = True
        return Receipt(new_readings, for_ledger, late)

    def note_report(self) -> None:
        """Note that the ledger has one of a feature's own messages. The next round waits for it."""
        self._late_facts.past_may_have_changed = True

    def latest_report_time(self, now: float) -> float:
        """A report is about the past, so only a sender's fast clock excuses a later time."""
        if self.settings.inputs.clock == "wall":
            return now + CLOCK_ERROR
        return self._clock.latest_time_allowed(now, self._last_round)

    def take_override(self, override: Override, now: float) -> bool:
        """Apply it or refuse it, and return whether it was new."""
        if self.settings.inputs.clock == "event":
            refuse_a_start_in_the_data(override, self._decided_until, now)
        return self.overrides.apply(override, now)

    def hear_from_ledger(self, news: LedgerNews) -> None:
        self._late_facts.hear(news)
        for key, preparer in self._preparers.items():
            if key in news.features:
                preparer.hear(news.features[key])

    def slow_plan(self, now: float) -> SlowPlan | None:
        """A plan that the next round needs, if any. Run it, and pass the result to `take_plan`.

        On the wall clock it is issued a round ahead, and no decision waits for it. The event clock
        has no deadline, so the round waits for its plans and decides as a replay does.
        """
        lacking = self._lacking_a_plan(now)
        if lacking is None or self.last is None:
            return None
        preparer, start = lacking
        return preparer.plan_for(start, self.last, self.inbox)

    def waits_for_plan(self, now: float) -> bool:
        return self.settings.inputs.clock == "event" and self._lacking_a_plan(now) is not None

    def take_plan(self, plan: SlowPlan, result: PlanResult) -> None:
        self._planning[plan.key].take(result)

    def is_round_due(self, now: float) -> bool:
        turn = self._next_turn(now)
        return turn is not None and self._is_due(turn, now)

    def hold_for_ledger(self, now: float) -> bool:
        """Hold the round that is due, if the past may have changed. Returns whether it did.

        The driver then asks the ledger before it calls `tick`. A round is held at most once.
        """
        if not self._late_facts.past_may_have_changed:
            return False
        turn = self._next_turn(now)
        return turn is not None and self._is_due(turn, now) and self._late_facts.hold(turn.start)

    def tick(self, now: float) -> Decision | None:
        """The decision that is due, if any. Call this until it returns None."""
        if turn := self._next_turn(now):
            self._clock.note_turn(turn, self.next_round())
            if self._is_due(turn, now):
                return self._decide(turn, now)
        return self._revise(now)

    def close_rounds_before(self, start: int, now: float) -> None:
        """On the event clock, act as if the workload of the round at `start` had arrived."""
        self._clock.note_demand(start + self.settings.round, now)

    def pass_over_until(self, start: int) -> None:
        """Skip all rounds before `start`, as after downtime."""
        self._not_before = start

    def next_round(self) -> int:
        """The earliest round that may still be decided."""
        return max(self._following_round, self._not_before)

    def next_due(self, now: float) -> float:
        """When `tick` may next give a decision although nothing has arrived."""
        times = [self.timetables.next_change(self.settings, now)]
        if turn := self._next_turn(now):
            times += [turn.opens, turn.deadline]
        if self.last:
            times += self._revisions.next_due(self.last, now)
        return min((time for time in times if time > now), default=math.inf)

    def waiting_for(self, now: float) -> list[str]:
        """What the next round is waiting for once it is due: names of series, or "clock"."""
        turn = self._next_turn(now)
        if turn is None:
            return [name for name, series in self.inbox.series.items() if not series.readings]
        if turn.opens - now > 2 * self.settings.round and self.last:
            return ["clock"]  # The last round lies in the future, so the clock was set back.
        return self.inbox.missing(turn.start, turn.sample_window) if now >= turn.opens else []

    def overrides_in_force(self, now: float) -> tuple[Override, ...]:
        return self.overrides.in_force(now, self.settings.sites)

    @property
    def oldest_open_round(self) -> float:
        return self._admission.oldest_open_round(self._last_round)

    def _add(self, name: str, readings: Sequence[Reading], now: float) -> list[Reading]:
        if name in self._leading:
            for reading in readings:
                end = reading.end(self.settings.round)
                self._clock.note_demand(end if self._demand else self._reached(name, end), now)
        return self.inbox.add(name, readings)

    def _reached(self, name: str, end: float) -> float:
        """Without a demand, the slowest kind of rate tells the time. Prices may be known ahead."""
        signal, reached = self.inbox.columns.signal_of[name], self._rates_reach
        reached[signal] = max(reached[signal], end)
        return min(end, *reached.values())

    def _round_after(self, last: Decision) -> int:
        return self._clock.round_after(last.time, last.settings.round)

    def _next_turn(self, now: float) -> Turn | None:
        if self.last:
            return self._clock.next_turn(self.next_round(), now, is_first=False)
        leading = (self.inbox.series[name].readings for name in self._leading)
        first = min((readings[0].time for readings in leading if readings), default=None)
        if first is None:
            return None
        earliest = max(round_start(first, self.settings.round), self._not_before)
        return self._clock.next_turn(earliest, now, is_first=True)

    def _lacking_a_plan(self, now: float) -> tuple[PlanningPreparer, int] | None:
        """A preparer that needs a plan now, and the start of the round that the plan is for."""
        turn = self._next_turn(now) if self.last and self._planning else None
        if turn is None:
            return None
        for preparer in self._planning.values():
            if preparer.needs_plan(turn.start):
                is_ready = self._is_due(turn, now) and not self._late_facts.must_hold(turn.start)
                if is_ready or self.settings.inputs.clock == "wall":
                    return preparer, turn.start
        return None

    def _is_due(self, turn: Turn, now: float) -> bool:
        return now >= turn.opens and (now >= turn.deadline or self._is_complete(turn))

    def _is_complete(self, turn: Turn) -> bool:
        # This runs after every message, so it first looks only at what was missing last time.
        while self._missing_cache:
            if self.inbox.value(self._missing_cache[-1], turn.start, turn.sample_window) is None:
                return False
            self._missing_cache.pop()
        self._missing_cache = self.inbox.missing(turn.start, turn.sample_window)
        return not self._missing_cache

    def _decide(self, turn: Turn, now: float) -> Decision:
        inputs = self._take_inputs(turn, now)
        self.last = self.decider.next(self.last, inputs, self.overrides_in_force(now), now)
        self.inbox.note_stand_ins(turn.start, inputs.degraded)
        self._decided_until, self._last_round = self.last.end, turn.start
        self._following_round = self._round_after(self.last)
        self._missing_cache = list(self._demand)  # Demand is rarely known ahead.
        self._late_facts.settlement = None
        # Measurements can come before their round is decided, and then settle it at once.
        may_have_changed = self.inbox.has_measurements or self._has_reported_power
        for preparer in self._preparers.values():
            may_have_changed = may_have_changed or preparer.needs_ledger_after(self.last)
        self._late_facts.past_may_have_changed = may_have_changed
        return self.last

    def _take_inputs(self, turn: Turn, now: float) -> RoundInputs:
        """Collect the round's inputs, and move finished rounds from the inbox to its history."""
        inbox, start = self.inbox, turn.start
        passed_over = inbox.passed_over(self._following_round, start) if self.last else ()
        inbox.archive_before(self._clock.running_round(start, now))
        values, degraded = inbox.values(start, turn.sample_window)
        values = self._revisions.tracker.opening(values, now)
        capacity = inbox.capacities.least(self.settings, *self._clock.capacity_window(start, now))
        if capacity is not None:
            values = replace(values, capacity=capacity)
        timetable = self.timetables.of_round(self.settings, start, now)
        if degraded:
            values = self._with_unheard_demand_capped(self.decider, start, values, now)
        foresight = foresee(inbox, self.settings, start, values) if self.decider.planner else None
        prepared = {}
        for key, preparer in self._preparers.items():
            prepared[key] = preparer.input_for(start, self.last, inbox)
        settlement = self._late_facts.settlement
        return RoundInputs(
            start, values, degraded, passed_over, foresight, settlement, prepared, None, timetable
        )

    def _with_unheard_demand_capped(
        self, decider: Decider, start: int, values: Values, now: float
    ) -> Values:
        """Limit each demand that has never had a reading to the capacity that the others leave."""
        end = start + decider.settings.round
        held = (self.inbox.series.get(name) for name in values.columns.demand_series)
        is_unheard = np.array(
            [series is not None and not series.last_before(end) for series in held]
        )
        if not is_unheard.any():
            return values
        orders = self.overrides.in_force(now, decider.settings.sites)
        orders += self.timetables.of_round(decider.settings, start, now).limits
        orders = in_units(orders, decider.model, NO_EXTRA.own)
        return values.with_demand(decider.model.demand_that_fits(values, is_unheard, orders))

    def _revise(self, now: float) -> Decision | None:
        last = self.last
        if last is None or not self._clock.can_revise(self._following_round, now):
            return None
        # A reload may have changed the sites, but the running round keeps the sites that it began
        # with.
        overrides = self.overrides.in_force(now, last.settings.sites)
        timetable = self.timetables.of_round(last.settings, last.time, now)
        revision = self._revisions.take_due(last, overrides, timetable, now)
        if revision is None:
            return None
        decider = self.decider.under(within_capacities(last.settings, self.settings))
        values = self._with_unheard_demand_capped(decider, last.time, revision.inputs.values, now)
        features = dict(revision.inputs.features)
        for key in {each.key for each in decider.replanning} & self._preparers.keys():
            features[key] = self._preparers[key].input_for(last.time, last, self.inbox)
        inputs = replace(revision.inputs, values=values, features=features)
        self.last = decider.revise(last, inputs, overrides, now, revision.cause)
        self._late_facts.past_may_have_changed = True
        return self.last
