"""A constant or time-of-use tariff, as a value over time."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, date, tzinfo

import numpy as np

from fairobd.config.feeds import TariffFeed
from fairobd.config.periods import step_of
from fairobd.config.settings import Settings
from fairobd.core.arrays import Indices, Vector, vector
from fairobd.inputs.tariffs.calendar import QUARTER_HOUR, local_seconds
from fairobd.inputs.tariffs.periods import is_in_period
from fairobd.times import parse_zone


@dataclass(frozen=True)
class Tariff:
    feed: TariffFeed
    zone: tzinfo
    holidays: Collection[date]

    @classmethod
    def of(cls, feed: TariffFeed, settings: Settings) -> "Tariff":
        """A feed's tariff, with its site's holidays. The time zone defaults to the site's."""
        site = settings.site_of(feed.series)
        zone = feed.timezone or (site and site.timezone)
        return cls(feed, parse_zone(zone) if zone else UTC, site.holidays if site else ())

    def means(self, starts: Vector, ends: Vector) -> Vector:
        """The mean over each of these spans, in the feed's own unit."""
        if not self.feed.periods:
            return np.full(len(starts), self.feed.value)
        times, values = self.steps(float(starts.min()), float(ends.max()))
        first, last = np.searchsorted(times, starts, "right") - 1, np.searchsorted(times, ends) - 1
        totals = np.append(0, np.cumsum(values * np.diff(times)))
        within = np.interp(ends, times, totals) - np.interp(starts, times, totals)
        # A span within one step gets that step's value exactly, without rounding error.
        return np.where(first == last, values[first], within / (ends - starts))

    def steps(self, start: float, end: float) -> tuple[Vector, Vector]:
        """The times at which its value changes, with `start` and `end`, and the values between."""
        step = step_of(self.feed.periods, QUARTER_HOUR)
        grid = np.arange(start // step * step, end, step)
        values = self.values_at(local_seconds(self.zone, grid))
        changes = np.flatnonzero(np.diff(values)) + 1
        return np.concatenate([[start], grid[changes], [end]]), values[np.append(0, changes)]

    def values_at(self, local: Vector) -> Vector:
        values = vector([*(period.value for period in self.feed.periods), self.feed.value])
        return values[self.periods_at(local)]

    def periods_at(self, local: Vector) -> Indices:
        """The index of the first period that holds at each local time, or the count of periods."""
        holding = [is_in_period(period, local, self.holidays) for period in self.feed.periods]
        first: Indices = np.argmax([*holding, np.ones(len(local), bool)], axis=0)
        return first
