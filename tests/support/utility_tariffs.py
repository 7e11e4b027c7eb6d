"""The demand charges and fees of the tests' utility, billed minute by minute from the rules.

It shares no code with the product. Times are in minutes from the start of the scenario, and no
zone here changes its clocks in the months around it.
"""

from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

ORIGIN = datetime(2026, 1, 5, tzinfo=UTC)  # A Monday.
MINUTE, DAY = timedelta(minutes=1), timedelta(days=1)
ZONES = (
    "Asia/Kolkata",
    "Asia/Kathmandu",
    "Pacific/Chatham",
    "Atlantic/Azores",
    "America/Sao_Paulo",
    "America/St_Johns",
    "America/Chicago",
)
DAYS = {"mon-sun": range(7), "mon-fri": range(5), "sat-sun": (5, 6), "sun": (6,), "mon": (0,)}


@dataclass(frozen=True)
class Period:
    start: int  # In minutes of the local day.
    end: int
    days: str
    months: tuple

    def table(self):
        start, end = (f"{each // 60:02}:{each % 60:02}" for each in (self.start, self.end))
        return {"start": start, "end": end, "days": self.days, "months": list(self.months)}


@dataclass(frozen=True)
class Charge:
    per_kw: float
    periods: tuple
    interval: int
    ratchet: float
    ratchet_months: int
    minimum_kw: float
    peak_so_far_kw: float

    def table(self):
        periods = [period.table() for period in self.periods]
        return vars(self) | {"periods": periods, "interval": f"{self.interval}m"}


@dataclass(frozen=True)
class Fee:
    value: float
    period: Period
    value_in_period: float


@dataclass(frozen=True)
class Line:
    """What one charge bills for one month."""

    month: range
    share: float
    per_kw: float
    kw_by_time: dict  # By the start of each interval that counts. None has the stated peak.
    kw_by_basis: dict

    @property
    def peak_kw(self):
        return self.kw_by_basis["peak"]

    @property
    def billed_kw(self):
        return max(self.kw_by_basis.values())

    @property
    def amount(self):
        return self.share * self.per_kw * self.billed_kw


@dataclass(frozen=True)
class Tariff:
    """One site's."""

    zone: str
    billing_day: int
    holidays: tuple
    charges: tuple
    fee: Fee | None

    def site_keys(self):
        return {
            "timezone": self.zone,
            "billing_day": self.billing_day,
            "holidays": [day.isoformat() for day in self.holidays],
            "demand_charge": [charge.table() for charge in self.charges],
        }

    def fee_feed(self, site):
        return {
            "kind": "tariff",
            "series": f"price/{site}",
            "add": True,
            "timezone": self.zone,
            "value": self.fee.value,
            "periods": [self.fee.period.table() | {"value": self.fee.value_in_period}],
        }

    def midnight(self, day):
        return (
            datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(self.zone)) - ORIGIN
        ) // MINUTE

    def occurrences(self, period, minutes):
        """The parts of these minutes that lie in the period."""
        day = local(self.zone, minutes.start).date() - DAY
        while (midnight := self.midnight(day)) < minutes.stop:
            weekday = 6 if day in self.holidays else day.weekday()
            if weekday in DAYS[period.days] and day.month in period.months:
                end = period.end if period.end > period.start else period.end + 24 * 60
                yield overlap(minutes, range(midnight + period.start, midnight + end))
            day += DAY

    def minutes_in(self, periods, minutes):
        if not periods:
            return set(minutes)
        return {m for period in periods for part in self.occurrences(period, minutes) for m in part}

    def fees(self, span):
        """For each minute."""
        in_period = self.minutes_in([self.fee.period], range(span))
        return [self.fee.value_in_period if m in in_period else self.fee.value for m in range(span)]

    def billing_months(self, minutes):
        """Those that these minutes touch."""
        firsts = [date(2025, 12, 1), date(2026, 1, 1), date(2026, 2, 1), date(2026, 3, 1)]
        days = [
            min(first + (self.billing_day - 1) * DAY, to - DAY) for first, to in pairwise(firsts)
        ]
        months = [range(*ends) for ends in pairwise(map(self.midnight, days))]
        return [month for month in months if overlap(month, minutes)]

    def candidates(self, charge, month, ledger, megawatts):
        """For the month's peak, in kW. A minute outside the ledger draws nothing."""
        means = {None: charge.peak_so_far_kw if ledger.start in month else 0}
        starts = range(month.start, month.stop, charge.interval)
        near = range(ledger.start - charge.interval, ledger.stop + charge.interval)
        counted = self.minutes_in(charge.periods, near)
        for interval in (
            range(start, start + charge.interval) for start in starts if start in near
        ):
            drawn = overlap(interval, ledger)
            if drawn and all(minute in counted for minute in interval):
                means[interval.start] = 1000 * sum(megawatts[m] for m in drawn) / len(interval)
        return means

    def has_an_interval_in(self, charge, month):
        counted = self.minutes_in(charge.periods, month)
        starts = range(month.start, month.stop, charge.interval)
        return any(counted.issuperset(range(start, start + charge.interval)) for start in starts)

    def lines(self, charge, ledger, megawatts):
        """One for each month that the ledger's minutes touch, if the charge is billed in it."""
        earlier_peaks = []
        for month in self.billing_months(ledger):
            candidates = self.candidates(charge, month, ledger, megawatts)
            bases = {
                "peak": max(candidates.values()),
                "ratchet": charge.ratchet * max(earlier_peaks[-charge.ratchet_months :], default=0),
                "minimum": charge.minimum_kw,
            }
            earlier_peaks.append(bases["peak"])
            if self.has_an_interval_in(charge, month):
                share = len(overlap(month, ledger)) / len(month)
                yield Line(month, share, charge.per_kw, candidates, bases)

    def peak_after(self, charge, ledger, megawatts):
        """So far, in the month of the first minute after the ledger."""
        (month,) = self.billing_months(range(ledger.stop, ledger.stop + 1))
        return max(self.candidates(charge, month, ledger, megawatts).values())


def local(zone, minute):
    return (ORIGIN + minute * MINUTE).astimezone(ZoneInfo(zone))


def overlap(one, other):
    return range(max(one.start, other.start), min(one.stop, other.stop))


# What a seed decides.


def draw_tariffs(rng, sites, span, typical_kw):
    """By site."""
    if rng.random() < 0.4:
        return {}
    charged = sorted(rng.sample(sites, rng.randint(1, len(sites))))
    return {site: draw_tariff(rng, span, typical_kw) for site in charged}


def draw_tariff(rng, span, typical_kw):
    zone = rng.choice(ZONES)
    first, last = local(zone, 0).date(), local(zone, span).date()
    fee = Fee(rng.uniform(0, 30), draw_period(rng, zone, span), rng.uniform(30, 90))
    return Tariff(
        zone=zone,
        billing_day=rng.choice([last.day] * 4 + [1, 31]),
        holidays=rng.choice([(), (), (first,), (last,), (first - DAY,)]),
        charges=tuple(draw_charge(rng, zone, span, typical_kw) for _ in range(rng.randint(1, 3))),
        fee=fee if rng.random() < 0.3 else None,
    )


def draw_charge(rng, zone, span, typical_kw):
    return Charge(
        per_kw=rng.choice([0.05, 1, 20]) * rng.uniform(0.5, 1.5),
        periods=tuple(draw_period(rng, zone, span) for _ in range(rng.choice([0, 0, 1, 1, 2]))),
        interval=rng.choice([5, 15, 30, 60]),
        ratchet=rng.choice([0, 0.8, 1]),
        ratchet_months=rng.choice([1, 11]),
        minimum_kw=rng.choice([0, 0, 1]) * rng.uniform(0.3, 1.5) * typical_kw,
        peak_so_far_kw=rng.choice([0, 0, 1]) * rng.uniform(0.3, 2) * typical_kw,
    )


def draw_period(rng, zone, span):
    """Most begin or end within the span, and some do so within an interval."""
    step = rng.choice([5, 15, 60, 60])
    began = local(zone, rng.randrange(-span // 2, span))
    start = (60 * began.hour + began.minute) // step * step
    length = rng.choice([step * rng.randint(1, span // step)] * 4 + [24 * 60])
    return Period(
        start=start,
        end=(start + length) % (24 * 60),
        days=rng.choice(["mon-sun", "mon-fri", *DAYS]),
        months=rng.choice([tuple(range(1, 13))] * 5 + [(1,), (12,), (2,), (6, 7, 8)]),
    )
