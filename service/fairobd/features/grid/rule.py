"""A [[grid_peak]] table: which of a grid's intervals are its peaks, and what they cost."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from fairobd.config.extensible import AddedTable
from fairobd.config.fields import Amount, Date, Duration, Name, Whole, Zone
from fairobd.config.periods import EVERY_DAY, Days, Months
from fairobd.inputs.curves import STEP
from fairobd.inputs.tariffs.calendar import offset_at
from fairobd.times import DAY, HOUR, Span, format_duration, format_time, parse_time, parse_zone

KW_PER_MW = 1000
_A_WINTER_AND_A_SUMMER = parse_time("2026-01-15T00:00:00Z"), parse_time("2026-07-15T00:00:00Z")


def _moment(value: object) -> float:
    return parse_time(str(value).strip())  # TOML's own kind of time is printed in the same form.


def _by_site(value: object) -> object:
    if not (isinstance(value, dict) and value):
        raise ValueError("must name each site on this grid with its rate, like { texas = 60 }")
    return value


Moment = Annotated[float, BeforeValidator(_moment), PlainSerializer(format_time)]


class Period(NamedTuple):
    """A month or a season, which has peaks of its own."""

    first: date
    end: date  # The day after its last.


class GridPeak(AddedTable):
    name: Name
    timezone: Zone
    months: Months
    highest: Annotated[Whole, Field(ge=1, le=20)]
    each: Literal["season", "month"]
    days: Days = EVERY_DAY
    holidays: tuple[Date, ...] = ()
    interval: Duration = HOUR
    per_kw_year: Annotated[dict[Name, Amount], BeforeValidator(_by_site)]
    declared: tuple[Moment, ...] = ()
    published: bool = False  # A program publishes the load to the broker, so no feed is needed.

    @property
    def series(self) -> str:
        return f"grid/{self.name}"

    @cached_property
    def peaks_a_year(self) -> int:
        return self.highest * sum(map(self._begins_a_period, self.months))

    def per_mw(self, per_kw_year: float) -> float:
        """What a MW costs in one peak."""
        return KW_PER_MW * per_kw_year / self.peaks_a_year

    @cached_property
    def zone(self) -> tzinfo:
        return parse_zone(self.timezone)

    def local(self, moment: float) -> datetime:
        return datetime.fromtimestamp(moment, self.zone)

    def midnight(self, day: date) -> int:
        return int(datetime.combine(day, time(), self.zone).timestamp())

    def span_of(self, period: Period) -> Span:
        return Span(self.midnight(period.first), self.midnight(period.end))

    def counts(self, day: date) -> bool:
        """Whether a peak can fall on this day."""
        return day.month in self.months and day.weekday() in self.days and day not in self.holidays

    def counted_days(self, first: date, end: date) -> list[date]:
        days = (first + timedelta(number) for number in range((end - first).days))
        return list(filter(self.counts, days))

    def period_of(self, day: date) -> Period | None:
        if day.month not in self.months:
            return None
        first = end = 12 * day.year + day.month - 1
        while not self._begins_a_period(first % 12 + 1):
            first -= 1
        end += 1
        while end % 12 + 1 in self.months and not self._begins_a_period(end % 12 + 1):
            end += 1
        return Period(*(date(month // 12, month % 12 + 1, 1) for month in (first, end)))

    def periods_within(self, start: float, end: float) -> list[Period]:
        first, last = self.local(start), self.local(end - 1)
        months = range(12 * first.year + first.month - 1, 12 * last.year + last.month)
        periods = (self.period_of(date(month // 12, month % 12 + 1, 1)) for month in months)
        return list(dict.fromkeys(filter(None, periods)))

    def declared_in(self, period: Period) -> list[int]:
        start, end = self.span_of(period)
        return [int(moment) for moment in self.declared if start <= moment < end]

    def _begins_a_period(self, month: int) -> bool:
        """A season is a run of months. If that is all twelve, it is the calendar year."""
        if self.each == "month":
            return True
        return month == 1 if len(self.months) == 12 else (month - 2) % 12 + 1 not in self.months

    @model_validator(mode="after")
    def _can_have_peaks(self) -> Self:
        if not self.months:
            raise ValueError('months is empty; write it like "jun-sep"')
        if not self.interval or self.interval % STEP or HOUR % self.interval:
            raise ValueError('interval must be "5m", "10m", "15m", "20m", "30m" or "1h"')
        winter, summer = (offset_at(self.zone, each) for each in _A_WINTER_AND_A_SUMMER)
        if (summer - winter) % HOUR:
            raise ValueError("timezone must be a zone whose clocks change by whole hours")
        periods = self.periods_within(365 * DAY, 3 * 365 * DAY)
        fewest_weeks = min((period.end - period.first).days // 7 for period in periods)
        if self.highest > fewest_weeks * len(self.days):
            raise ValueError(
                f"a {self.each} may have under {self.highest} such days; lower highest"
            )
        return self

    @model_validator(mode="after")
    def _declares_possible_peaks(self) -> Self:
        for objection in self.objections_to(self.declared):
            raise ValueError(f"declared has {objection}")
        return self

    def objections_to(self, declared: Sequence[float]) -> Iterator[str]:
        """Why these cannot be the starts of peaks under this rule."""
        for moment in declared:
            local = self.local(moment)
            if not self.counts(local.date()):
                yield f"{local.isoformat()}, but months, days or holidays rule that day out"
            if (moment + offset_at(self.zone, moment)) % self.interval:
                interval = format_duration(self.interval)
                yield f"{local.isoformat()}, which is not the start of an interval of {interval}"
        days = Counter(self.local(moment).date() for moment in declared)
        for day, count in days.items():
            if count > 1:
                yield f"{count} peaks on {day}, and a day has only one"
        for period, count in Counter(filter(None, map(self.period_of, days))).items():
            if count > self.highest:
                yield (
                    f"{count} peaks in the {self.each} from {period.first}, but highest is "
                    f"{self.highest}"
                )
