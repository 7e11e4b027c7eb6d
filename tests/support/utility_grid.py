"""The grid of the tests' utility: its load, its peaks, and what they cost a site.

It shares no code with the product. Times are in minutes from the start of the scenario.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

from tests.support.utility_tariffs import DAYS, MINUTE, ORIGIN, ZONES, local

NAME = "iso"
MONTHS = {"jan": (1,), "dec-feb": (12, 1, 2), "jan-mar": (1, 2, 3), "jan-dec": range(1, 13)}
DAY = 1440
# The days before the scenario that have readings. The first lies in December.
EARLIER = (range(-6 * DAY, -5 * DAY), range(-3 * DAY, -2 * DAY), range(-DAY, 0))


@dataclass(frozen=True)
class GridRule:
    zone: str
    months: str
    each: str
    highest: int
    days: str
    interval: int
    per_kw_year: dict
    holidays: tuple = ()
    declared: tuple = ()

    def table(self, sites):
        return {
            "name": NAME,
            "timezone": self.zone,
            "months": self.months,
            "each": self.each,
            "highest": self.highest,
            "days": self.days,
            "interval": f"{self.interval}m",
            "per_kw_year": {site: rate for site, rate in self.per_kw_year.items() if site in sites},
            "holidays": [day.isoformat() for day in self.holidays],
            "declared": [(ORIGIN + start * MINUTE).isoformat() for start in self.declared],
            "published": True,
        }

    @property
    def peaks_a_year(self):
        return self.highest * (len(MONTHS[self.months]) if self.each == "month" else 1)

    def starts(self, minutes):
        """Of the intervals that reach into these minutes. They follow the local clock."""
        offset = ORIGIN.astimezone(ZoneInfo(self.zone)).utcoffset() // MINUTE
        first = minutes.start - (minutes.start + offset) % self.interval
        return range(first, minutes.stop, self.interval)

    def day_of(self, minute):
        return local(self.zone, minute).date()

    def competes(self, minute):
        """Whether it may be a peak of the month or season in which the scenario lies."""
        day = self.day_of(minute)
        is_in_period = day.month == 1 or (self.each, self.months) == ("season", "dec-feb")
        return is_in_period and day.weekday() in DAYS[self.days] and day not in self.holidays

    def peaks(self, loads):
        """Their starts. `loads` has the grid's mean in each interval."""
        by_day = {self.day_of(start): start for start in self.declared}
        for start in sorted(filter(self.competes, loads), key=loads.get, reverse=True):
            if len(by_day) < self.highest:
                by_day.setdefault(self.day_of(start), start)
        return sorted(by_day.values())


def draw_rule(rng, sites):
    charged = {rng.choice(sites[:-1]), *rng.sample(sites, 2)}  # The last site may be absent.
    level = rng.choice([0.01, 1, 100])
    return GridRule(
        zone=rng.choice(ZONES),
        months=rng.choice(list(MONTHS)),
        each=rng.choice(["month", "season"]),
        highest=rng.choice([1, 2, 3]),
        days=rng.choice(["mon-sun", "mon-sun", "mon-fri"]),
        interval=rng.choice([15, 60]),
        per_kw_year={site: level * rng.uniform(0.5, 1.5) for site in sorted(charged)},
    )


def edited_rule(rng, rule, span):
    """The rule after an edit, and the kind of edit."""
    taken = set(map(rule.day_of, rule.declared))
    minutes = rng.choice([range(span), range(span), EARLIER[1]])
    free = [x for x in rule.starts(minutes) if rule.competes(x) and rule.day_of(x) not in taken]
    kind = rng.choice(["declared", "declared", "rate", "highest", "holiday"])
    if kind == "declared" and free and len(taken) < rule.highest:
        return replace(rule, declared=(*rule.declared, rng.choice(free))), kind
    if kind == "holiday" and free:
        return replace(rule, holidays=(*rule.holidays, rule.day_of(rng.choice(free)))), kind
    if kind == "highest":
        return replace(rule, highest=rule.highest + 1), kind
    rates = {site: rate * rng.uniform(0.5, 2) for site, rate in rule.per_kw_year.items()}
    return replace(rule, per_kw_year=rates), "rate"


def draw_loads(rng, rule, span):
    """By the start of each interval: the MW in each of its equal parts."""
    loads = {}
    for minutes in (*EARLIER, range(span)):
        level = rng.uniform(65, 78) if minutes in EARLIER else 75
        for start in rule.starts(minutes):
            is_split = 0 <= start <= span - rule.interval and rng.random() < 0.5
            loads[start] = [1000 * level * rng.uniform(0.8, 1) for _ in range(3 if is_split else 1)]
    if rng.random() < 0.3:  # A peak at an edge may lie only partly in the statement.
        loads[rule.starts(range(span))[rng.choice([0, -1])]] = [90_000]
    return loads


@dataclass
class GridLine:
    share: float = 0
    power_kw: float = 0
    amount: float = 0
    tax: float = 0


def grid_lines(newest, loads, terms, megawatts):
    """One site's lines by the peak's start. `terms` has its rate and tax in each minute."""
    lines = defaultdict(GridLine)
    for start in newest.peaks({start: sum(each) / len(each) for start, each in loads.items()}):
        for minute in terms.keys() & range(start, start + newest.interval):
            (rate, tax), kw = terms[minute], 1000 * megawatts[minute] / newest.interval
            line = lines[start]
            line.share += 1 / newest.interval
            line.power_kw += kw
            line.amount += kw * rate / newest.peaks_a_year
            line.tax += tax * kw * rate / newest.peaks_a_year
    return lines
