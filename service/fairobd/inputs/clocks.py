"""Which round comes next, and how long it waits for its inputs. The time is always passed in."""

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


class WallClock:
    furthest_ahead = 35 * DAY
    follows_readings = True  # Within a round.

    def __init__(self, settings: Settings) -> None:
        self._round = settings.round
        self._lead = settings.inputs.lead
        self._grace = min(settings.inputs.grace, settings.round / 2)
        self._hold_until = -math.inf
        self._first_demand = math.inf

    def resume(self, now: float) -> None:
        self._hold_until = now + min(self._grace, _CATCH_UP)

    def saw_demand(self, end: float, now: float) -> None:
        self._first_demand = min(self._first_demand, now)

    def next_turn(self, earliest: int, now: float, is_first: bool) -> Turn:
        start = max(earliest, round_start(now, self._round))
        # A first start, in the middle of a round, gives the other feeds their grace too.
        hold_until = self._first_demand + self._grace if is_first else self._hold_until
        deadline = max(start + self._grace, min(hold_until, now + self._grace))
        return Turn(
            start, start - self._lead, deadline, (min(now, start) - self._grace, now + SKEW)
        )

    def running_round(self, start: int, now: float) -> int:
        """The round under way when the one at `start` is decided. With a lead it is earlier."""
        return round_start(now, self._round)

    def can_revise(self, start: int, now: float) -> bool:
        return now < start + self._round + self._grace

    def span_of(self, start: int, now: float) -> tuple[float, float]:
        """When a decision must fit the capacity. One made ahead may be applied at once."""
        return now, math.nextafter(max(now, start), math.inf)


class EventClock:
    furthest_ahead = 400 * DAY
    follows_readings = False

    def __init__(self, settings: Settings, inbox: Inbox) -> None:
        self._round = settings.round
        self._grace = settings.inputs.grace
        self._max_age = settings.inputs.max_age
        self._inbox = inbox
        self._hold_until = -math.inf
        self._waiting: list[tuple[int, float]] = []  # Rounds with demand, in order, and since when.
        self._begun = (-1, 0.0)  # The last round seen to have data, and since when.

    def resume(self, now: float) -> None:
        self._hold_until = now + self._grace

    def saw_demand(self, end: float, now: float) -> None:
        start = next_round_start(end, self._round) - self._round
        index = bisect_left(self._waiting, (start, -math.inf))
        if index == len(self._waiting) or self._waiting[index][0] != start:
            self._waiting.insert(index, (start, now))

    def next_turn(self, earliest: int, now: float, is_first: bool) -> Turn:
        del self._waiting[: bisect_left(self._waiting, (earliest, -math.inf))]
        start = earliest
        later, deadline = self._demand_after(start)
        if now >= deadline:
            resumes = self._inbox.next_round_with_data(start)
            if resumes is not None and resumes - start > self._max_age:
                start, deadline = resumes, self._demand_after(resumes)[1]
            elif later - start > self._max_age + self._round:
                # Demand that far ahead may be a stray, and must not rush every round until then.
                self._begun = self._begun if self._begun[0] == start else (start, now)
                deadline = self._begun[1] + self._grace
        return Turn(start, -math.inf, deadline)

    def _demand_after(self, start: int) -> tuple[float, float]:
        """The next round that has demand, and when that has waited long enough."""
        index = bisect_left(self._waiting, (start, math.inf))
        later, since = self._waiting[index] if index < len(self._waiting) else (math.inf, math.inf)
        return later, max(since + self._grace, self._hold_until)

    def running_round(self, start: int, now: float) -> int:
        return start

    def can_revise(self, start: int, now: float) -> bool:
        return True

    def span_of(self, start: int, now: float) -> tuple[float, float]:
        return start, start + self._round
