"""Gives each decision the limits and the scheduled overrides that are known when it is made."""

import math

from fairobd.config.settings import Settings
from fairobd.inputs.clocks import Clock
from fairobd.inputs.limits import NO_TIMETABLE, LimitReadings, Timetable
from fairobd.inputs.overrides import Overrides
from fairobd.times import DAY


class Timetables:
    def __init__(self, limits: LimitReadings, overrides: Overrides, clock: Clock) -> None:
        self._limits, self._overrides, self._clock = limits, overrides, clock

    def of_round(self, settings: Settings, start: int, now: float) -> Timetable:
        sites, end = settings.sites, start + settings.round
        scheduled = self._overrides.scheduled(now, sites)
        if not self._limits.by_site:
            return Timetable(scheduled=scheduled) if scheduled else NO_TIMETABLE
        moment, _ = self._clock.capacity_window(start, now)  # The event clock has no other time.
        return Timetable(
            self._limits.of_round(sites, start, end, moment),
            self._limits.between(sites, end, end + seconds_ahead(settings)),
            scheduled,
        )

    def next_change(self, settings: Settings, now: float) -> float:
        """When an override starts or expires, or a limit begins or ends."""
        times = [each.end for each in self._overrides.in_force(now, settings.sites)]
        times += [each.start for each in self._overrides.scheduled(now, settings.sites)]
        return min([*times, self._limits.next_change(now)])


def seconds_ahead(settings: Settings) -> float:
    """How far a decision sees limits coming: a day, or as far as a plan or a ramp reaches."""
    horizon = settings.planner.horizon if settings.policy.kind == "planner" else 0
    return max(DAY, settings.round * max(horizon, rounds_to_ramp(settings)))


def rounds_to_ramp(settings: Settings) -> int:
    """The rounds that the slowest site takes from full to idle."""
    return max((math.ceil(x.capacity / x.ramp) for x in settings.site if x.ramp), default=0)
