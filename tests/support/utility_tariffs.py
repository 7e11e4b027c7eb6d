"""The tariffs of the tests' utility, and the edits that an operator makes to them.

It shares no code with the product. Times are in minutes from the start of the scenario, and no
zone here changes its clocks in the months around it.
"""

from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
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
    dates: tuple = ()  # The first and the last, which may lie in two years.

    def table(self):
        start, end = (f"{each // 60:02}:{each % 60:02}" for each in (self.start, self.end))
        table = {"start": start, "end": end, "days": self.days, "months": list(self.months)}
        if self.dates:
            table["dates"] = "-".join(f"{day:%b} {day.day}" for day in self.dates)
        return table

    def is_in_season(self, day):
        return day.month in self.months and (
            not self.dates or self.dates[0] <= day <= self.dates[1]
        )


def tables(periods):
    return [period.table() for period in periods]


@dataclass(frozen=True)
class Charge:
    identity: int  # It is not in the settings, and stays the same through every edit.
    per_kw: float
    tiers: tuple  # Each is its end in kW, and its rate.
    periods: tuple
    interval: int
    ratchet: float
    ratchet_months: int
    ratchet_season: tuple
    minimum_kw: float
    peak_so_far_kw: float

    def table(self):
        return {key: value for key, value in vars(self).items() if key != "identity"} | {
            "periods": tables(self.periods),
            "interval": f"{self.interval}m",
            "tiers": [{"up_to_kw": end, "per_kw": rate} for end, rate in self.tiers],
            "ratchet_season": list(self.ratchet_season),
        }


FREE = Charge(-1, 0, (), (), 15, 0, 11, tuple(range(1, 13)), 0, 0)


@dataclass(frozen=True)
class EnergyCharge:
    per_kwh: float
    tiers: tuple  # Each is a table of the settings.
    periods: tuple

    def table(self):
        return vars(self) | {"tiers": list(self.tiers), "periods": tables(self.periods)}


@dataclass(frozen=True)
class Contract:
    mw: float
    price: float
    resale: bool
    first: date | None
    last: date | None
    periods: tuple

    def table(self):
        days = {key: str(day) for key, day in (("from", self.first), ("to", self.last)) if day}
        terms = {"mw": self.mw, "price": self.price, "resale": self.resale}
        return terms | days | {"periods": tables(self.periods)}


@dataclass(frozen=True)
class Fee:
    value: float
    period: Period
    value_in_period: float


@dataclass(frozen=True)
class Tariff:
    """One site's."""

    zone: str
    billing_day: int
    holidays: tuple
    charges: tuple
    fee: Fee | None
    seasons: str
    energy_charges: tuple
    contracts: tuple
    fixed_per_month: float
    tax: float

    def site_keys(self):
        return {
            "timezone": self.zone,
            "billing_day": self.billing_day,
            "holidays": [day.isoformat() for day in self.holidays],
            "seasons": self.seasons,
            "fixed_per_month": self.fixed_per_month,
            "tax": self.tax,
            "demand_charge": tables(self.charges),
            "energy_charge": tables(self.energy_charges),
            "contract": tables(self.contracts),
        }

    @property
    def all_charges(self):
        """With the free one that energy charges go by, where no other covers all hours."""
        needs_one = self.energy_charges and all(charge.periods for charge in self.charges)
        return (*self.charges, FREE) if needs_one else self.charges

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
            if weekday in DAYS[period.days] and period.is_in_season(day):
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

    @cached_property
    def billing_months(self):
        """From the autumn before the scenario, in order."""
        firsts = [date(2025, month, 1) for month in (10, 11, 12)]
        firsts += [date(2026, month, 1) for month in (1, 2, 3)]
        days = [
            min(first + (self.billing_day - 1) * DAY, to - DAY) for first, to in pairwise(firsts)
        ]
        return [range(*ends) for ends in pairwise(map(self.midnight, days))]

    def month_at(self, minute):
        return next(month for month in self.billing_months if minute in month)

    def date_at(self, minute):
        return local(self.zone, minute).date()


def local(zone, minute):
    return (ORIGIN + minute * MINUTE).astimezone(ZoneInfo(zone))


def overlap(one, other):
    return range(max(one.start, other.start), min(one.stop, other.stop))


# What a seed decides.


def draw_tariffs(rng, sites, span, typical_kw):
    """By site. The last site has no fee, since its rates are sent only while it is in the fleet."""
    if rng.random() < 0.25:
        return {}
    charged = sorted(rng.sample(sites, rng.randint(1, len(sites))))
    return {site: draw_tariff(rng, span, typical_kw, site != sites[-1]) for site in charged}


def draw_tariff(rng, span, typical_kw, may_have_a_fee):
    zone = rng.choice(ZONES)
    fee = Fee(rng.uniform(0, 30), draw_period(rng, zone, span), rng.uniform(30, 90))

    def several(draw, *counts):
        return tuple(draw(rng, zone, span, typical_kw) for _ in range(rng.choice(counts)))

    return Tariff(
        zone=zone,
        billing_day=rng.choice([local(zone, span).day] * 4 + [1, 31]),
        holidays=draw_holidays(rng, zone, span),
        charges=several(draw_charge, 0, 1, 1, 2, 2, 3),
        fee=fee if rng.random() < 0.3 and may_have_a_fee else None,
        seasons=rng.choice(["both", "prorated"]),
        energy_charges=several(draw_energy_charge, 0, 0, 1, 2),
        contracts=several(draw_contract, 0, 0, 1, 3),
        fixed_per_month=rng.choice([0, rng.uniform(100, 9000)]),
        tax=rng.choice([0, rng.uniform(0.01, 0.2)]),
    )


def draw_holidays(rng, zone, span):
    first, last = local(zone, 0).date(), local(zone, span).date()
    return tuple(day for day in sorted({first - DAY, first, last}) if rng.random() < 0.35)


def draw_charge(rng, zone, span, typical_kw):
    rate = rng.choice([0.05, 1, 20])
    ends = sorted(rng.uniform(0.1, 1.5) * typical_kw for _ in range(rng.choice([0, 0, 1, 2])))
    return Charge(
        identity=rng.getrandbits(32),
        per_kw=rate * rng.uniform(0.5, 1.5),
        tiers=tuple((end, rate * rng.uniform(0, 2)) for end in ends),
        periods=draw_periods(rng, zone, span),
        interval=rng.choice([5, 15, 30, 60]),
        ratchet=rng.choice([0, 0.8, 1]),
        ratchet_months=rng.choice([1, 11]),
        ratchet_season=rng.choice([tuple(range(1, 13))] * 3 + [(1,), (12,)]),
        minimum_kw=rng.choice([0, 0, 1]) * rng.uniform(0.3, 1.5) * typical_kw,
        peak_so_far_kw=rng.choice([0, 0, 1]) * rng.uniform(0.3, 2) * typical_kw,
    )


def draw_energy_charge(rng, zone, span, typical_kw):
    daily, kinds = (
        rng.random() < 0.3,
        rng.choice([("kwh",), ("kwh_per_kw",), ("kwh", "kwh_per_kw")]),
    )
    hours = sorted(rng.uniform(0.1, 1) * (24 if daily else 730) for _ in range(rng.randint(1, 3)))
    tiers = tuple(
        {f"up_to_{kind}": each * (typical_kw if kind == "kwh" else 1) for kind in kinds}
        | {"daily": daily, "per_kwh": rng.uniform(0, 0.12)}
        for each in hours
    )
    return EnergyCharge(rng.uniform(0, 0.1), tiers, draw_periods(rng, zone, span))


def draw_contract(rng, zone, span, typical_kw):
    first, last = rng.choice([(None, None), (None, None), (span, None), (None, 0), (0, span)])
    first, last = (None if at is None else local(zone, at).date() for at in (first, last))
    megawatts, price = rng.uniform(0.1, 1) * typical_kw / 1000, rng.uniform(20, 90)
    return Contract(
        megawatts, price, rng.random() < 0.3, first, last, draw_periods(rng, zone, span)
    )


def draw_periods(rng, zone, span):
    return tuple(draw_period(rng, zone, span) for _ in range(rng.choice([0, 0, 1, 1, 2])))


def draw_period(rng, zone, span):
    """Most begin or end within the span, and some do so within an interval."""
    step = rng.choice([5, 15, 60, 60])
    began = local(zone, rng.randrange(-span // 2, span))
    start = (60 * began.hour + began.minute) // step * step
    length = rng.choice([step * rng.randint(1, span // step)] * 4 + [24 * 60])
    day = local(zone, rng.randrange(span)).date()
    return Period(
        start=start,
        end=(start + length) % (24 * 60),
        days=rng.choice(["mon-sun", "mon-fri", *DAYS]),
        months=rng.choice([tuple(range(1, 13))] * 5 + [(1,), (12,), (2,), (6, 7, 8)]),
        dates=rng.choice([(), (), (), (day - 20 * DAY, day), (day, day + 9 * DAY)]),
    )


def edited(rng, tariff, span, typical_kw):
    """The tariff after one edit, and the kind of that edit."""
    zone, charges = tariff.zone, tariff.charges
    other = draw_tariff(rng, span, typical_kw, may_have_a_fee=False)
    added, at = draw_charge(rng, zone, span, typical_kw), rng.randint(0, max(0, len(charges) - 1))

    def with_charge(**changes):
        return {"charges": (*charges[:at], replace(charges[at], **changes), *charges[at + 1 :])}

    edits = {
        "holidays": {"holidays": draw_holidays(rng, zone, span)},
        "billing day": {"billing_day": local(zone, rng.randrange(-2 * span, 2 * span)).day},
        "added charge": {"charges": (*charges[:at], added, *charges[at:])},
        "rest": {
            key: getattr(other, key)
            for key in rng.sample(["seasons", "contracts", "fixed_per_month", "tax"], 2)
        },
    }
    if charges:
        edits |= {
            "hours": with_charge(periods=added.periods),
            "rates": with_charge(per_kw=added.per_kw, tiers=added.tiers, ratchet=added.ratchet),
            "stated peak": with_charge(peak_so_far_kw=added.peak_so_far_kw),
            "removed charge": {"charges": charges[:at] + charges[at + 1 :]},
        }
    if tariff.energy_charges:
        edits["energy rates"] = {
            "energy_charges": (draw_energy_charge(rng, zone, span, typical_kw),)
        }
    kind = rng.choice(sorted(edits))
    return replace(tariff, **edits[kind]), kind
