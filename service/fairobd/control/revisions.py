"""Checks whether the last decision still fits the overrides, limits, capacity and workload.

Revisions caused by readings are rate-limited, so that a noisy producer cannot flood consumers. The
last third of the tokens is reserved for revisions that prevent a shortfall. The loss of a site and
a limit that gets lower are never rate-limited.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.inputs.clocks import Clock
from fairobd.inputs.inbox import Inbox
from fairobd.inputs.limits import Timetable
from fairobd.inputs.overrides import Override
from fairobd.inputs.tracking import Tracker
from fairobd.models.model import Model
from fairobd.round.decision import Cause, Decision
from fairobd.round.inputs import RoundInputs
from fairobd.times import HOUR

BURST = 30
_KEPT_FOR_SHORTFALLS = 10
# The next round's readings arrive one by one. So for a moment after a round ends, readings do not
# revise the round that has ended.
_CHANGEOVER_SECONDS = 0.5


class Revision(NamedTuple):
    inputs: RoundInputs
    cause: Cause  # The first cause, if there are several.


class _TokenBucket:
    def __init__(self, per_hour: float) -> None:
        self.retry_at = math.inf
        self._seconds_each = HOUR / per_hour
        self._left, self._as_of = float(BURST), -math.inf

    def take(self, now: float, is_urgent: bool) -> bool:
        """Take a token, and return whether there was one. If not, `retry_at` says when to retry."""
        refilled = max(0, now - self._as_of) / self._seconds_each
        self._left, self._as_of = min(BURST, self._left + refilled), now
        needed = 1 if is_urgent else 1 + _KEPT_FOR_SHORTFALLS
        if needed - self._left > 1e-6:
            self.retry_at = now + (needed - self._left) * self._seconds_each
            return False
        self._left -= 1
        return True


class Revisions:
    def __init__(self, model: Model, inbox: Inbox, clock: Clock) -> None:
        settings, self._model = model.settings, model
        self.tracker = Tracker(settings, inbox)
        self._capacities, self._clock = inbox.capacities, clock
        self._removed_routes: Vector | None = None
        self._for_workload = _TokenBucket(settings.tracking.revisions_per_hour)
        self._for_capacity = _TokenBucket(settings.tracking.revisions_per_hour)
        self._for_limits = _TokenBucket(settings.tracking.revisions_per_hour)

    def take_due(
        self, last: Decision, overrides: tuple[Override, ...], timetable: Timetable, now: float
    ) -> Revision | None:
        """The revision that is due, if any. It counts against the rate limit.

        A revision keeps the prices and health rates of the round's first decision, so that noise in
        them moves no load.
        """
        inputs = last.inputs
        is_rescheduled = timetable.scheduled != inputs.timetable.scheduled
        causes: list[Cause] = ["override"] if overrides != last.overrides or is_rescheduled else []
        if changed := self._without_removed_routes(last):
            inputs = changed
            causes.append("capacity")
        is_changeover = last.end <= now < last.end + _CHANGEOVER_SECONDS
        if timetable != inputs.timetable and self._has_new_limits(last, timetable, now):
            causes.append("limit")
        if self._clock.revises_mid_round and not is_changeover:
            if changed := self._with_new_capacity(last, inputs, now, revises_anyway=bool(causes)):
                inputs = changed
                causes.append("capacity")
            if changed := self._with_new_demand(inputs, now):
                inputs = changed
                causes.append("workload")
        return Revision(replace(inputs, timetable=timetable), causes[0]) if causes else None

    def next_due(self, last: Decision, now: float) -> list[float]:
        """The times at which a revision may become due although nothing has arrived."""
        return [
            self.tracker.next_change(now),
            self._capacities.next_change(now),
            last.end + _CHANGEOVER_SECONDS,
            self._for_workload.retry_at,
            self._for_capacity.retry_at,
            self._for_limits.retry_at,
        ]

    def _has_new_limits(self, last: Decision, timetable: Timetable, now: float) -> bool:
        known = last.inputs.timetable
        old, new = known.megawatts, timetable.megawatts
        if any(megawatts < old.get(site, math.inf) for site, megawatts in new.items()):
            return True
        if not self._clock.revises_mid_round:  # There the next round's readings are no news.
            return new != old
        if last.end <= now < last.end + _CHANGEOVER_SECONDS:
            return False
        has_changed = new != old or timetable.later_limits != known.later_limits
        return has_changed and self._for_limits.take(now, is_urgent=new != old)

    def _without_removed_routes(self, last: Decision) -> RoundInputs | None:
        """Close the routes that a reload has removed. Other settings wait for the next round."""
        if last.model is self._model or not last.model.routes:
            return None
        if self._removed_routes is None:  # Every revision of that round has the same routes.
            listed = set(self._model.routes)
            origins = {route.origin for route in listed}
            self._removed_routes = vector(
                [route.origin in origins and route not in listed for route in last.model.routes]
            )
        values = last.inputs.values
        already_closed = 0 if values.closed is None else values.closed
        if (self._removed_routes == already_closed).all():
            return None
        return replace(last.inputs, values=replace(values, closed=self._removed_routes))

    def _with_new_capacity(
        self, last: Decision, inputs: RoundInputs, now: float, revises_anyway: bool
    ) -> RoundInputs | None:
        capacity = self._capacities.least(
            last.settings, *self._clock.capacity_window(last.time, now)
        )
        if capacity is None and inputs.values.capacity is None:
            return None
        values = replace(inputs.values, capacity=capacity)
        old, new = map(last.model.limits.capacity_in, (inputs.values, values))
        if np.array_equal(old, new):
            return None
        is_site_lost = ((new == 0) & (old > 0)).any()
        is_overloaded = bool((last.allocation > new).any())
        if revises_anyway or is_site_lost or self._for_capacity.take(now, is_urgent=is_overloaded):
            return replace(inputs, values=values)
        return None

    def _with_new_demand(self, inputs: RoundInputs, now: float) -> RoundInputs | None:
        values = inputs.values
        demand = self.tracker.revised(values, now, has_begun=now >= inputs.time)
        if demand is None:
            return None
        has_risen = bool((demand > values.of(values.columns.demand)).any())
        if not self._for_workload.take(now, is_urgent=has_risen):
            return None
        sampled = self.tracker.peaks(now)
        degraded = tuple(name for name in inputs.degraded if name not in sampled)
        return replace(inputs, values=values.with_demand(demand), degraded=degraded)
