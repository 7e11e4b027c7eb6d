"""Which round comes next, and how long it waits for its inputs. The time is always passed in.

On the wall clock, rounds follow the time of day. On the event clock, they follow the readings.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

from fairobd.config.settings import Settings
from fairobd.inputs.inbox import NO_SAMPLES, Inbox
from fairobd.times import DAY, next_round_start, round_start

# After a reconnect, the broker needs a moment to hand over what it has queued.
_CATCH_UP = 2.0
# How far a sampler's clock may run ahead of ours.
SKEW = 5.0


class Turn(NamedTuple):
    """A round may be decided from `opens` if it is complete, and from `deadline` in any case."""

    start: int
    opens: float
    deadline: float
    fresh: tuple[float, float] = NO_SAMPLES  # A sample taken between these serves as a value.
    has_own_grace: bool = False  # Its deadline counts from when the clock first noted this turn.


class WallClock:
    furthest_ahead = 35 * DAY
    has_moments_within_a_round = True

    def __init__(self, settings: Settings, now: float) -> None:
        self._round = settings.round
        self._lead = settings.inputs.lead
        self._grace = settings.wall_grace
        self._started_at = now
        self._no_stand_ins_before = -math.inf
        self._first_demand_at = math.inf

    def pause(self) -> None:
        """Time goes on without the broker, and so do the rounds."""

    def resume(self, now: float) -> None:
        self._no_stand_ins_before = now + min(self._grace, _CATCH_UP)

    def note_demand(self, end: float, now: float) -> None:
        self._first_demand_at = min(self._first_demand_at, now)

    def note_turn(self, turn: Turn, earliest: int) -> None:
        """The wall clock's turns depend on the time alone."""

    def round_after(self, start: int, length: int) -> int:
        """The round that follows the one at `start`, which may have had another length."""
        end: float = start + length
        if length > self._round:  # Rounds were shortened, and the old one need not run its course.
            end = min(end, max(self._started_at, start + 1))
        return next_round_start(end, self._round)

    def next_turn(self, earliest: int, now: float, is_first: bool) -> Turn:
        start = max(earliest, round_start(now, self._round))
        # A first start, in the middle of a round, gives the other feeds their grace too.
        wait_until = self._first_demand_at + self._grace if is_first else self._no_stand_ins_before
        deadline = max(start + self._grace, min(wait_until, now + self._grace))
        fresh = min(now, start) - self._grace, now + SKEW
        return Turn(start, start - self._lead, deadline, fresh)

    def running_round(self, start: int, now: float) -> int:
        """The round under way when the one at `start` is decided. With a lead it is earlier."""
        return round_start(now, self._round)

    def can_revise(self, next_round: int, now: float) -> bool:
        """The last decision can be revised until the next round must have been decided."""
        return now < next_round + self._grace

    def span_of(self, start: int, now: float) -> tuple[float, float]:
        """When a decision must fit the capacity. One made ahead may be applied at once."""
        return now, math.nextafter(max(now, start), math.inf)


class _Demand(NamedTuple):
    """A round for which a workload has arrived."""

    start: float
    arrived_at: float


_NO_DEMAND = _Demand(math.inf, math.inf)


class EventClock:
    """An incomplete round waits until a later round's workload has been there for the grace."""

    furthest_ahead = 400 * DAY
    has_moments_within_a_round = False

    def __init__(self, settings: Settings, inbox: Inbox) -> None:
        self._round = settings.round
        self._grace = settings.inputs.grace
        self._max_age = settings.inputs.max_age
        self._inbox = inbox
        self._no_stand_ins_before = -math.inf
        self._demands: list[_Demand] = []  # In order.
        self._turn_with_own_grace: Turn | None = None

    def pause(self) -> None:
        """Without the broker no data comes, so no round is late."""
        self._no_stand_ins_before = math.inf

    def resume(self, now: float) -> None:
        self._no_stand_ins_before = now + self._grace

    def note_demand(self, end: float, now: float) -> None:
        start = next_round_start(end, self._round) - self._round
        index = bisect_left(self._demands, (start, -math.inf))
        if index == len(self._demands) or self._demands[index].start != start:
            self._demands.insert(index, _Demand(start, now))

    def note_turn(self, turn: Turn, earliest: int) -> None:
        """The controller now waits for this turn, and will decide no round before `earliest`."""
        del self._demands[: bisect_left(self._demands, (earliest, -math.inf))]
        if turn.has_own_grace:
            self._turn_with_own_grace = turn

    def round_after(self, start: int, length: int) -> int:
        return next_round_start(start + length, self._round)

    def next_turn(self, earliest: int, now: float, is_first: bool) -> Turn:
        later = self._demand_after(earliest)
        turn = self._turn(earliest, later)
        if now < turn.deadline:
            return turn
        data_resumes = self._inbox.next_round_with_data(earliest)
        if data_resumes is not None and data_resumes - earliest > self._max_age:
            # So long a gap is downtime, and its rounds are passed over.
            return self._turn(data_resumes, self._demand_after(data_resumes))
        if later.start - earliest > self._max_age + self._round:
            # Demand that far ahead may be a stray, and must not rush every round until then.
            noted = self._turn_with_own_grace
            if noted and noted.start == earliest:
                return noted
            return Turn(earliest, -math.inf, now + self._grace, has_own_grace=True)
        return turn

    def running_round(self, start: int, now: float) -> int:
        return start

    def can_revise(self, next_round: int, now: float) -> bool:
        return True

    def span_of(self, start: int, now: float) -> tuple[float, float]:
        return start, start + self._round

    def _demand_after(self, start: int) -> _Demand:
        index = bisect_left(self._demands, (start, math.inf))
        return self._demands[index] if index < len(self._demands) else _NO_DEMAND

    def _turn(self, start: int, later: _Demand) -> Turn:
        deadline = max(later.arrived_at + self._grace, self._no_stand_ins_before)
        return Turn(start, -math.inf, deadline)
