"""A utility that keeps a fleet's true prices, loads and power, and bills it.

It shares no code with the product, of which it sees only the published decisions. Everything
happens on a whole minute, so the truth has a row for each minute and a column for each site.
"""

import random
from collections import Counter
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cache
from itertools import groupby, pairwise

import numpy as np

from tests.support.utility_bills import SiteBill
from tests.support.utility_grid import (
    NAME,
    GridRule,
    draw_loads,
    draw_rule,
    edited_rule,
    grid_lines,
)
from tests.support.utility_tariffs import ORIGIN, draw_tariffs, edited

START = int(ORIGIN.timestamp())
GRACE = 2
SITES = ("a", "b", "c", "spare")
SPARE = SITES.index("spare")
COMMUNITIES = ("valley", "coast")
SHARES = np.array([[1, 0], [0.25, 0.75], [0, 0.8], [0.5, 0.5]])
PUE = np.array([1.2, 1.1, 1.3, 1.15])


def stamp(minute):
    return datetime.fromtimestamp(START + 60 * minute, UTC).isoformat()


def minute_of(text):
    return round((datetime.fromisoformat(text).timestamp() - START) / 60)


def reading(start, stop, value):
    return {"time": stamp(start), "duration": 60 * (stop - start), "value": float(value)}


def windows(span, step):
    return list(pairwise([*range(0, span, step), span]))


# What a seed decides. All times are in minutes.


@dataclass(frozen=True)
class Settings:
    """What a reload may change. The spare site has no meters, and its rates are known ahead."""

    round: int
    capacity: tuple
    fairness: float
    has_spare: bool
    tariffs: dict = field(default_factory=dict)  # By site.
    grid: GridRule | None = None

    @property
    def sites(self):
        return SITES if self.has_spare else SITES[:SPARE]


@dataclass(frozen=True)
class Scenario:
    span: int
    clock: str
    lead: int
    tracking: bool
    headroom: float
    policy: str
    episode: int
    shadow: bool
    has_communities: bool
    mw_per_unit: float
    idle_mw: np.ndarray
    minimum: np.ndarray
    true_idle_mw: np.ndarray
    true_slope: np.ndarray
    follows: float  # How far the fleet goes, from the split by capacity toward a decision.
    measured: tuple  # Of "usage" and "load".
    has_long_readings: bool
    settings: dict  # By the minute of the start or the reload.
    overrides: dict  # By minute.
    restarts: frozenset
    downtime: range
    edits: tuple = ()  # The kinds of edit that the tariffs get.
    grid_edits: tuple = ()

    @property
    def has_tariffs(self):
        return bool(self.settings[0].tariffs)


def draw_scenario(rng):
    length = rng.choice([15, 30, 60])
    span = 60 * round(rng.randint(20, 24) * length / 60)
    eventful = range(2 * length, span - 90)
    is_wall, shadow = rng.random() < 0.65, rng.random() < 0.15
    measured = rng.choice([(), ("load",), *[("usage",), ("usage", "load")] * 3])
    strays = "load" in measured and rng.random() < 0.4
    differs = "usage" in measured and not shadow
    mw_per_unit = rng.choice([0.5, 1, 2])
    idle_mw = rng.choice([0, 1]) * mw_per_unit * np.array([0.1, 0.3, 0.2, 0])
    down_from = rng.choice(eventful)
    down_to = min(down_from + rng.choice([0, 1, 1]) * rng.randint(5, 6 * length), eventful.stop)
    return Scenario(
        span=span,
        clock="wall" if is_wall else "event",
        lead=rng.choice([0, 0, 5]) if is_wall else 0,
        tracking=is_wall and rng.random() < 0.5,
        headroom=rng.choice([0, 0.12]),
        policy="planner" if rng.random() < 0.15 else "fairobd",
        episode=60 * rng.choice([168, 168, 5]),
        shadow=shadow,
        has_communities=rng.random() < 0.5,
        mw_per_unit=mw_per_unit,
        idle_mw=idle_mw,
        minimum=np.array([0, rng.choice([0, 0.4]), 0, 0]),
        true_idle_mw=idle_mw * draw_departures(rng, differs),
        true_slope=PUE * mw_per_unit * draw_departures(rng, differs),
        follows=0.3 if shadow else rng.uniform(0.3, 0.8) if strays else 1,
        measured=measured,
        has_long_readings=rng.random() < 0.5,
        settings=draw_settings(rng, length, eventful, may_have_spare=not shadow),
        overrides={minute: draw_override(rng, minute, length) for minute in some(rng, eventful, 4)},
        restarts=frozenset(some(rng, range(span), 3)),
        downtime=range(down_from, down_to),
    )


def some(rng, minutes, most):
    return sorted(rng.sample(minutes, rng.randint(0, most)))


def draw_departures(rng, differs):
    """The plant over its model, for each site."""
    return np.array([rng.uniform(0.8, 1.5) if differs else 1 for _ in range(SPARE)] + [1])


def draw_capacity(rng):
    return tuple(round(rng.uniform(1, 1.3), 2) for _ in SITES)


def draw_settings(rng, length, eventful, may_have_spare):
    settings = Settings(length, draw_capacity(rng), 3.5, may_have_spare and rng.random() < 0.2)
    changes = [
        {"fairness": rng.uniform(0.5, 8)},
        {"capacity": draw_capacity(rng)},
        {"round": rng.choice([other for other in (15, 30, 60) if other != length])},
        {"has_spare": may_have_spare and not settings.has_spare},
    ]
    rng.shuffle(changes)
    by_minute = {0: settings}
    for minute, change in zip(some(rng, eventful, 3), changes, strict=False):
        by_minute[minute] = settings = replace(settings, **change)
    return by_minute


def draw_override(rng, minute, length):
    action = rng.choice(["drain", "drain", "cap", "pin"])
    value = {} if action == "drain" else {"value": round(rng.uniform(0.1, 0.7), 2)}
    expires = stamp(minute + rng.randint(5, 5 * length))
    site = rng.choice(SITES[:SPARE])
    return {"id": str(minute), "site": site, "action": action, "expires": expires} | value


def configuration(scenario, settings):
    """The sections of the fleet's file."""
    sites = [
        {
            "name": name,
            "capacity": settings.capacity[column],
            "pue": float(PUE[column]),
            "idle_mw": float(scenario.idle_mw[column]),
            "minimum": float(scenario.minimum[column]),
        }
        for column, name in enumerate(settings.sites)
    ]
    sections = {
        "fleet": {
            "round": f"{settings.round}m",
            "episode": f"{scenario.episode}m",
            "mw_per_unit": scenario.mw_per_unit,
        },
        "inputs": {
            "clock": scenario.clock,
            "lead": f"{scenario.lead}m",
            "grace": f"{GRACE}m",
            "max_age": "1h",
            "headroom": scenario.headroom,
        },
        "cost": {"fairness": settings.fairness, "switching": 100},
        "policy": {"kind": scenario.policy},
        "tracking": {"enabled": scenario.tracking},
        "mqtt": {"shadow": scenario.shadow},
        "site": sites,
    }
    for name in (each for each in settings.sites if each in settings.tariffs):
        tariff = settings.tariffs[name]
        sites[SITES.index(name)] |= tariff.site_keys()
        if tariff.fee:
            sections.setdefault("feed", []).append(tariff.fee_feed(name))
    if settings.grid:
        sections["grid_peak"] = [settings.grid.table(settings.sites)]
    if scenario.policy == "planner":
        sections["planner"] = {"horizon": 3}
    if scenario.has_communities:
        sections["community"] = [{"name": name} for name in COMMUNITIES]
        for site, shares in zip(sites, SHARES.tolist(), strict=False):
            site["shares"] = {c: s for c, s in zip(COMMUNITIES, shares, strict=True) if s}
    return sections


# How readings travel.


class Post:
    """It brings readings late, out of order and twice, and a wrong one beside its correction."""

    def __init__(self, rng, length):
        self.rng, self.length, self.on_the_way = rng, length, []

    def send(self, minute, topic, payload):
        copies = [payload]
        if self.rng.random() < 0.1:
            wrong = payload["value"] * self.rng.choice([0, 0.5, 1.3])
            copies = [
                payload | {"value": wrong, "issued": stamp(minute)},
                payload | {"issued": stamp(minute + 1)},
            ]
        if self.rng.random() < 0.1:
            copies.append(self.rng.choice(copies))
        self.on_the_way += [(minute + self.draw_delay(), topic, copy) for copy in copies]

    def draw_delay(self):
        return self.rng.randint(1, 8 * self.length) if self.rng.random() < 0.15 else 0

    def collect(self, minute):
        arrived = [(topic, payload) for due, topic, payload in self.on_the_way if due <= minute]
        self.on_the_way = [each for each in self.on_the_way if each[0] > minute]
        self.rng.shuffle(arrived)
        return arrived


class Meter:
    """One site's power or load. Where it gives a total, it leaves out some steps within it."""

    def __init__(self, rng, span, length, has_long_readings):
        step = rng.choice([length // 3, length, length, *[2 * length] * has_long_readings])
        self.steps, self.totals = windows(span, step), []
        if has_long_readings:
            self.totals = [each for each in windows(span, 4 * step) if rng.random() < 0.4]
        for start, stop in self.totals:
            self.steps = [s for s in self.steps if not start <= s[0] < stop or rng.random() < 0.6]
        self.unread = sorted(set(self.steps + self.totals))

    def read(self, truth, until):
        ready = [(start, stop) for start, stop in self.unread if stop <= until]
        self.unread = [(start, stop) for start, stop in self.unread if stop > until]
        return [reading(start, stop, truth[start:stop].mean()) for start, stop in ready]

    def as_read(self, truth):
        """What a total has beyond its steps is spread evenly over the minutes that they leave."""
        read = np.full(len(truth), np.nan)
        for start, stop in self.steps:
            read[start:stop] = truth[start:stop].mean()
        for start, stop in self.totals:
            left = start + np.flatnonzero(np.isnan(read[start:stop]))
            if len(left):
                read[left] = truth[left].mean()
        return read


class GridOperator:
    """It publishes the grid's load once that is measured, and forecasts that are far too high."""

    def __init__(self, rng, scenario):
        rule, span = scenario.settings[0].grid, scenario.span
        self.post = Post(rng, scenario.settings[0].round)
        self.loads = draw_loads(rng, rule, span) if rule else {}
        for first, parts in self.loads.items():
            step = rule.interval // len(parts)
            for start, load in zip(range(first, first + rule.interval, step), parts, strict=True):
                self.post.send(start + step, f"grid/{NAME}", reading(start, start + step, load))
        for start in rng.sample(sorted(self.loads), 12) if rule else ():
            issued = {"issued": stamp(start - rng.randint(1, 600))}
            self.forecast(rng.randrange(span), reading(start, start + 60, 120_000) | issued)
            # It does not say when it was issued, but arrives days ahead.
            later = 4 * span + rng.randrange(0, 7200, 60)
            self.forecast(rng.randrange(span), reading(later, later + 120, 120_000))

    def forecast(self, minute, payload):
        self.post.on_the_way.append((minute, f"grid/{NAME}", payload))


# The split by capacity.


def nearest_within(target, total, lower, upper):
    """The point closest to the target that has this total, or as near to it as the limits allow."""
    shifts = np.sort(np.concatenate([lower - target, upper - target]))
    totals = np.clip(target + shifts[:, None], lower, upper).sum(axis=1)
    return np.clip(target + np.interp(total, totals, shifts), lower, upper)


@dataclass(frozen=True)
class Limits:
    capacity: np.ndarray
    minimum: np.ndarray
    overrides: list
    built: np.ndarray  # The capacity at the start of the round.

    def split(self, total):
        pinned, upper = np.zeros(len(SITES)), self.capacity.copy()
        for override in self.overrides:
            column = SITES.index(override["site"])
            upper[column] = min(upper[column], override["value"] or 0)
            pinned[column] = upper[column] if override["action"] == "pin" else 0
        # One site at most has a minimum, and it yields to the overrides and the workload.
        lower = np.maximum(pinned, np.minimum(self.minimum, upper).clip(max=total - pinned.sum()))
        weights = self.capacity / self.capacity.sum()
        split = nearest_within(total * weights, total, lower, upper)
        # A long reading, once spread, can give a round a total that its limits do not allow.
        room = self.built - split
        if total > split.sum() and room.any():
            split = split + room * min(1, (total - split.sum()) / room.sum())
        return split * total / split.sum() if split.any() else total * weights


# The truth, and the bill.


@dataclass(frozen=True)
class Invoice:
    """For energy, with its fees. The other parts come on top."""

    bill: float
    burden: dict
    saving: float


class Utility:
    def __init__(self, scenario, rng, grid):
        self.scenario, self.rng, self.grid = scenario, rng, grid
        self.length = length = scenario.settings[0].round
        self.post = Post(rng, length)
        self.rates = {
            "price": self.draw_rates("price", -10),
            "health": self.draw_rates("health", 5),
        }
        self.meters = {
            (signal, column): Meter(rng, scenario.span, length, scenario.has_long_readings)
            for signal in scenario.measured
            for column in range(SPARE)
        }
        self.decided = np.zeros((scenario.span, len(SITES)))
        self.load = np.zeros((scenario.span, len(SITES)))
        self.standing = np.zeros(scenario.span, int)  # An index into the limits.
        self.limits = []
        self.lengths = {}  # Of the decided rounds, by their start.
        self.in_force = {}  # The settings of the decided rounds, likewise.
        self.capacity = None  # Of the last decided round.
        self.named = set()

    def draw_rates(self, signal, lowest):
        rates = np.zeros((self.scenario.span, len(SITES)))
        shortest = min(settings.round for settings in self.scenario.settings.values())
        for column, name in enumerate(SITES):
            step = self.rng.choice([self.length // 3, self.length, self.length, 2 * self.length])
            is_bare = shortest % step == 0 and self.rng.random() < 0.5
            ahead, highest = self.rng.choice([0, 10, 120]), self.rng.uniform(60, 200)
            if column == SPARE:
                step = self.length
            for start, stop in windows(self.scenario.span, step):
                rates[start:stop, column] = value = self.rng.uniform(lowest, highest)
                payload = reading(start, stop, value)
                if is_bare:
                    del payload["duration"]
                if column != SPARE:
                    self.post.send(start - ahead, f"{signal}/{name}", payload)
        return rates

    def collect(self, minute):
        return self.grid.post.collect(minute) + self.post.collect(minute)

    def rates_of_the_spare(self):
        steps = windows(self.scenario.span, self.length)
        return [
            (f"{signal}/spare", [reading(*step, rates[step[0], SPARE]) for step in steps])
            for signal, rates in self.rates.items()
        ]

    def workload(self, minute):
        return "workload", {"time": stamp(minute), "value": self.rng.uniform(0.9, 2.4)}

    def obey(self, decision, settings):
        """The decision stands from when it takes effect, until another does."""
        start, since = minute_of(decision["time"]), self.effective_time(decision)
        # A site that has left the file is named for a while longer, but has no capacity.
        present = set(settings.sites) & set(decision["sites"])
        capacity = np.array(settings.capacity) * [name in present for name in SITES]
        if decision["revision"] == 0:
            self.lengths[start], self.capacity = decision["duration"] // 60, capacity
            self.in_force[start] = settings
        # A revision keeps its round's settings, except for a lowered capacity.
        capacity = np.minimum(capacity, self.capacity)
        limits = Limits(capacity, self.scenario.minimum, decision["overrides"], self.capacity)
        decided, follows = allocation_of(decision), self.scenario.follows
        load = follows * decided + (1 - follows) * limits.split(decided.sum())
        load[SPARE] = decided[SPARE]
        self.decided[since:], self.load[since:] = decided, load
        has_other_sites = self.limits and any((capacity > 0) != (self.limits[-1].capacity > 0))
        if has_other_sites and decision["revision"] == 0:
            # A site joins or leaves the baseline at the start of a round.
            self.standing[start:since] = len(self.limits)
            self.limits.append(limits)
        self.standing[since:] = len(self.limits)
        self.limits.append(limits)
        self.named |= set(decision["sites"])

    def effective_time(self, decision):
        start, made = minute_of(decision["time"]), minute_of(decision["at"])
        if self.scenario.clock == "event" or decision["sequence"] == 1:
            return start
        return made if decision["revision"] else max(start, made)

    def power(self, load):
        return self.scenario.true_idle_mw + self.scenario.true_slope * load

    def truth(self):
        return {"load": self.load, "usage": self.power(self.load)}

    def final_until(self, minute):
        """No decision to come can change what the fleet did before this."""
        if not self.lengths:
            return 0
        return minute if self.scenario.clock == "wall" else max(self.lengths)

    @property
    def lacks_decisions(self):
        start = max(self.lengths)
        return start + self.lengths[start] < self.scenario.span

    def read_meters(self, minute, until):
        truth = self.truth()
        for (signal, column), meter in self.meters.items():
            for payload in meter.read(truth[signal][:, column], until):
                self.post.send(minute, f"{signal}/{SITES[column]}", payload)

    def as_read(self, signal, otherwise):
        read, truth = otherwise.copy(), self.truth()[signal]
        for column in range(SPARE) if signal in self.scenario.measured else ():
            read[:, column] = self.meters[signal, column].as_read(truth[:, column])
        return read

    def rounds(self):
        """Each minute lies in one round. Those passed over are as long as the last one decided."""
        starts = []
        for start, following in pairwise([*sorted(self.lengths), self.scenario.span]):
            starts += range(start, following, self.lengths[start])
        return list(pairwise([*starts, self.scenario.span]))

    def by_round(self, by_minute):
        return np.array([by_minute[start:stop].mean(axis=0) for start, stop in self.rounds()])

    def baseline_load(self, load):
        """Each round's total, split under the limits of each decision that stood in it."""
        baseline = np.zeros_like(load)
        for start, stop in self.rounds():
            scale = load[start:stop].sum() / (self.load[start:stop].sum() or 1)
            for index in np.unique(self.standing[start:stop]):
                minutes = start + np.flatnonzero(self.standing[start:stop] == index)
                baseline[minutes] = self.limits[index].split(scale * self.load[minutes[0]].sum())
        return baseline

    def billed_and_baseline_power(self):
        load = self.as_read("load", otherwise=self.decided)
        power = self.as_read("usage", otherwise=self.power(load))
        if self.scenario.shadow and self.scenario.measured:
            return self.power(self.decided), power
        # No meter can show the slope of a site that never ran.
        modelled = PUE * self.scenario.mw_per_unit
        slope = np.where(load.max(axis=0) > 1e-6, self.scenario.true_slope, modelled)
        return power, power + slope * (self.baseline_load(load) - load)

    def settings_of(self, site):
        """By minute. An edit applies from the first round that is decided after it."""
        settings = {}
        for start, stop in pairwise([*sorted(self.in_force), self.scenario.span]):
            if site in self.in_force[start].sites:
                settings |= dict.fromkeys(range(start, stop), self.in_force[start])
        return settings

    def tariffs_of(self, site):
        return {m: x.tariffs[site] for m, x in self.settings_of(site).items() if site in x.tariffs}

    @property
    def newest(self):
        return self.scenario.settings[max(self.scenario.settings)]

    def grid_lines(self, site, power):
        if not self.newest.grid or site not in self.newest.grid.per_kw_year:
            return {}
        terms = {
            minute: (x.grid.per_kw_year[site], x.tariffs[site].tax if site in x.tariffs else 0)
            for minute, x in self.settings_of(site).items()
        }
        return grid_lines(self.newest.grid, self.grid.loads, terms, power[:, SITES.index(site)])

    @property
    def fees(self):
        fees = np.zeros((self.scenario.span, len(SITES)))
        for column, name in enumerate(SITES):
            for tariff, minutes in groupby(tariffs := self.tariffs_of(name), tariffs.get):
                if tariff.fee:
                    minutes = list(minutes)
                    fees[minutes, column] = np.array(tariff.fees(self.scenario.span))[minutes]
        return fees

    def charges(self, signal, power):
        """For each round and site, the mean rate times the energy."""
        hours = np.diff(self.rounds()) / 60
        rates = self.rates[signal] + (self.fees if signal == "price" else 0)
        return self.by_round(rates) * self.by_round(power) * hours

    def burdens(self, damage):
        if self.scenario.has_communities:
            return dict(zip(COMMUNITIES, damage @ SHARES, strict=True))
        return {name: each for name, each in zip(SITES, damage, strict=True) if name in self.named}

    def invoice(self):
        power, baseline = self.billed_and_baseline_power()
        bill, damage = self.charges("price", power).sum(), self.charges("health", power)
        saving = self.charges("price", baseline).sum() - bill
        return Invoice(bill, self.burdens(damage.sum(axis=0)), saving)

    def site_bill(self, site, power):
        """It knows of the round after the span, which is decided with the last settings."""
        last = self.newest
        later = {self.scenario.span: last.tariffs[site]} if site in last.sites else {}
        return SiteBill(self.tariffs_of(site), power[:, SITES.index(site)].tolist(), later)

    def parts(self, site, power):
        """Of the site's bill, with `energy` for that at the site's price."""
        column, lengths = SITES.index(site), np.diff([0, *(stop for _, stop in self.rounds())])
        means = (
            self.by_round(each)[:, column].repeat(lengths)
            for each in (power, self.rates["price"], self.fees)
        )
        energy = self.charges("price", power)[:, column].sum()
        parts = Counter(self.site_bill(site, power).parts(*means) if self.tariffs_of(site) else {})
        for line in self.grid_lines(site, power).values():
            parts.update(grid=line.amount, tax=line.tax)
        parts["energy"] = energy
        return parts

    def bounds_on_baseline_power(self):
        """The least and the most in each minute: with the model's slope, and with the plant's.

        The rules give the load that the baseline moves in a round. Where anything is measured,
        they leave open whether it moves evenly, or follows the decisions or the load as read.
        """
        scenario, (power, baseline) = self.scenario, self.billed_and_baseline_power()
        if scenario.shadow or not scenario.measured:
            return [(baseline, baseline)]
        load = self.as_read("load", otherwise=self.decided)
        split = cache(lambda index, total: self.limits[index].split(total))
        by_reading = np.array(list(map(split, self.standing, load.sum(axis=1))))
        moved = [self.baseline_load(load) - load, by_reading - load]
        lengths = np.diff([0, *(stop for _, stop in self.rounds())])
        moved = np.array(moved + [self.by_round(each).repeat(lengths, axis=0) for each in moved])
        return [
            (power + slope * moved.min(axis=0), power + slope * moved.max(axis=0))
            for slope in (PUE * scenario.mw_per_unit, scenario.true_slope)
        ]

    def episode_burdens(self, closing, health):
        """The means over its episode that a decision for the round after the span should give."""
        scenario = self.scenario
        began = scenario.span - (scenario.span - min(self.lengths)) % scenario.episode
        is_in_episode = np.array([start >= began for start, _ in self.rounds()])
        damage = self.charges("health", self.billed_and_baseline_power()[0])[is_in_episode]
        modelled = scenario.idle_mw + PUE * scenario.mw_per_unit * allocation_of(closing)
        last = health * modelled * closing["duration"] / 3600
        return self.burdens(np.vstack([damage, last]).mean(axis=0))


def allocation_of(decision):
    return np.array([decision["sites"].get(name, {}).get("allocation", 0) for name in SITES])


def draw_utility(seed):
    rng = random.Random(seed)
    scenario = draw_scenario(rng)
    # Streams of their own, so that the tariffs and the grid change nothing else that a seed draws.
    scenario = with_tariffs(random.Random(f"tariffs {seed}"), scenario)
    of_the_grid = random.Random(f"grid {seed}")
    if of_the_grid.random() < 0.35:
        scenario = with_grid(of_the_grid, scenario)
    return Utility(scenario, rng, GridOperator(of_the_grid, scenario))


def with_grid(rng, scenario):
    rule, settings, by_minute, kinds = draw_rule(rng, SITES), scenario.settings[0], {}, []
    edit_minutes = some(rng, range(2 * settings.round, scenario.span - 90), 3)
    for minute in sorted({*scenario.settings, *edit_minutes}):
        settings = scenario.settings.get(minute, settings)
        if minute in edit_minutes:
            rule, kind = edited_rule(rng, rule, scenario.span)
            kinds.append(kind)
        by_minute[minute] = replace(settings, grid=rule)
    return replace(scenario, settings=by_minute, grid_edits=tuple(kinds))


def with_tariffs(rng, scenario):
    span, typical_kw, by_minute = scenario.span, 1000 * scenario.mw_per_unit, {}
    tariffs, kinds = draw_tariffs(rng, SITES, span, typical_kw), []
    eventful = range(2 * scenario.settings[0].round, span - 90)
    edit_minutes = rng.sample(eventful, rng.choice([0, 2, 4, 6])) if tariffs else []
    settings, spare_returns = scenario.settings[0], rng.random() < 0.5
    for minute in sorted({*scenario.settings, *edit_minutes}):
        settings = scenario.settings.get(minute, settings)
        if minute in edit_minutes and "spare" in tariffs and spare_returns and not scenario.shadow:
            settings = replace(settings, has_spare=not settings.has_spare)
            kinds.append("site")
        elif minute in edit_minutes:
            site = rng.choice(sorted(tariffs))
            tariff, kind = edited(rng, tariffs[site], span, typical_kw)
            tariffs = tariffs | {site: tariff}
            kinds.append(kind)
        by_minute[minute] = replace(settings, tariffs=tariffs)
    return replace(scenario, settings=by_minute, edits=tuple(kinds))
