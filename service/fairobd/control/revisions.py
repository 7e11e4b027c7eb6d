"""Whether the last decision still fits the overrides, the capacity and the workload.

Revisions that readings cause are rationed, so that a noisy producer floods nobody. The last third
of the ration is kept for those that prevent a shortfall, and a lost site never waits.
"""

import math
from dataclasses import replace

import numpy as np

from fairobd.control.decision import Cause, Decision
from fairobd.core.arrays import Vector, vector
from fairobd.inputs.clocks import EventClock, WallClock
from fairobd.inputs.inbox import Inbox, RoundInputs
from fairobd.inputs.overrides import Override
from fairobd.inputs.tracking import Tracker
from fairobd.models.model import Model
from fairobd.times import HOUR

BURST = 30
_KEPT_FOR_SHORTFALLS = 10
# A round's readings come one by one. For this long, the first of them do not revise the one before.
_CHANGEOVER = 0.5


class _Ration:
    """A token bucket."""

    def __init__(self, per_hour: float) -> None:
        self.retry_at = math.inf
        self._seconds_each = HOUR / per_hour
        self._left, self._as_of = float(BURST), -math.inf

    def take(self, now: float, is_urgent: bool) -> bool:
        self._left = min(BURST, self._left + max(0, now - self._as_of) / self._seconds_each)
        self._as_of = now
        lacking = 1 + (0 if is_urgent else _KEPT_FOR_SHORTFALLS) - self._left
        if lacking > 1e-6:
            self.retry_at = now + lacking * self._seconds_each
            return False
        self._left -= 1
        return True


class Revisions:
    def __init__(self, model: Model, inbox: Inbox, clock: WallClock | EventClock) -> None:
        settings, self._model = model.settings, model
        self.tracker = Tracker(settings, inbox)
        self._capacities, self._clock = inbox.capacities, clock
        self._struck: Vector | None = None
        self._for_workload = _Ration(settings.tracking.revisions_per_hour)
        self._for_capacity = _Ration(settings.tracking.revisions_per_hour)

    def due(
        self, last: Decision, overrides: tuple[Override, ...], now: float
    ) -> tuple[RoundInputs, Cause] | None:
        """The rates stay those of the round's first decision, so noise in them moves nothing."""
        inputs = last.inputs
        cause: Cause | None = "override" if overrides != last.overrides else None
        if changed := self._without_struck_routes(last):
            inputs, cause = changed, cause or "capacity"
        end = last.time + last.settings.round
        if self._clock.has_moments_within_a_round and not end <= now < end + _CHANGEOVER:
            if changed := self._with_new_capacity(last, inputs, now, is_free=bool(cause)):
                inputs, cause = changed, cause or "capacity"
            if changed := self._with_new_demand(inputs, now):
                inputs, cause = changed, cause or "workload"
        return (inputs, cause) if cause else None

    def next_due(self, last: Decision, now: float) -> list[float]:
        changes = [self.tracker.next_change(now), self._capacities.next_change(now)]
        changes.append(last.time + last.settings.round + _CHANGEOVER)
        return [*changes, self._for_workload.retry_at, self._for_capacity.retry_at]

    def _without_struck_routes(self, last: Decision) -> RoundInputs | None:
        """Other settings wait for the next round, but residency does not."""
        if last.model is self._model or not last.model.routes:
            return None
        if self._struck is None:  # Every revision of that round has the same routes.
            listed, origins = set(self._model.routes), {r.origin for r in self._model.routes}
            self._struck = vector(
                [r.origin in origins and r not in listed for r in last.model.routes]
            )
        values = last.inputs.values
        if (self._struck == (0 if values.closed is None else values.closed)).all():
            return None
        return replace(last.inputs, values=replace(values, closed=self._struck))

    def _with_new_capacity(
        self, last: Decision, inputs: RoundInputs, now: float, is_free: bool
    ) -> RoundInputs | None:
        capacity = self._capacities.least(last.settings, *self._clock.span_of(last.time, now))
        if capacity is None and inputs.values.capacity is None:
            return None
        values = replace(inputs.values, capacity=capacity)
        old, new = map(last.model.limits.capacity_in, (inputs.values, values))
        if np.array_equal(old, new):
            return None
        is_lost, is_overloaded = ((new == 0) & (old > 0)).any(), (last.allocation > new).any()
        if is_free or is_lost or self._for_capacity.take(now, bool(is_overloaded)):
            return replace(inputs, values=values)
        return None

    def _with_new_demand(self, inputs: RoundInputs, now: float) -> RoundInputs | None:
        values = inputs.values
        demand = self.tracker.revised(values, now, has_begun=now >= inputs.time)
        if demand is None:
            return None
        if not self._for_workload.take(
            now, bool((demand > values.of(values.columns.demand)).any())
        ):
            return None
        sampled = self.tracker.peaks(now)
        degraded = tuple(name for name in inputs.degraded if name not in sampled)
        return replace(inputs, values=values.with_demand(demand), degraded=degraded)
