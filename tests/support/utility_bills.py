"""How the tests' utility bills one site, minute by minute, from the rules in force in each.

It shares no code with the product.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date
from functools import cache, cached_property
from itertools import groupby

from tests.support.utility_tariffs import DAY, Charge, Tariff, overlap


def in_tiers(amount, tiers, last_rate):
    """`tiers` are pairs of an end and a rate."""
    cost = below = 0
    for end, rate in tiers:
        end = min(max(end, below), amount)
        cost, below = cost + (end - below) * rate, end
    return cost + (amount - below) * last_rate


@dataclass(frozen=True)
class Line:
    """What one charge bills for one month, while its terms stay the same."""

    charge: Charge
    tariff: Tariff
    month: range
    minutes: list
    kw_by_time: dict  # By the start of each interval that counts. None has the stated peak.
    kw_by_basis: dict

    @property
    def share(self):
        return len(self.minutes) / len(self.month)

    @property
    def peak_kw(self):
        return self.kw_by_basis["peak"]

    @property
    def billed_kw(self):
        return max(self.kw_by_basis.values())

    @property
    def amount(self):
        paid, periods = self.minutes, self.charge.periods
        if self.tariff.seasons == "prorated" and periods:
            paid = [m for m in paid if any(p.is_in_season(self.tariff.date_at(m)) for p in periods)]
        cost = in_tiers(self.billed_kw, self.charge.tiers, self.charge.per_kw)
        return cost * len(paid) / len(self.month)


@cache
def counted_starts(tariff, periods, interval, month):
    counted, starts = tariff.minutes_in(periods, month), range(month.start, month.stop, interval)
    return [start for start in starts if counted.issuperset(range(start, start + interval))]


def hours_of(charge, tariff):
    """Peaks count toward one another while these stay the same."""
    return charge.identity, frozenset(charge.periods), charge.interval, tariff.billing_day


def with_successors(timeline):
    """A charge that starts as another ends continues it: the settings give charges no names."""
    continues, known, before, found = {}, set(), [], {}
    for tariff, minutes in groupby(timeline, timeline.get):
        now = [charge.identity for charge in tariff.charges]
        ended = [continues.get(each, each) for each in before if each not in now]
        continues |= zip((each for each in now if each not in known), ended, strict=False)
        known, before = known | set(now), now
        charges = (
            replace(x, identity=continues.get(x.identity, x.identity)) for x in tariff.charges
        )
        found |= dict.fromkeys(minutes, replace(tariff, charges=tuple(charges)))
    return found


class SiteBill:
    def __init__(self, tariffs, megawatts, later):
        """`tariffs` has one for each minute in which the site was in the fleet.

        `later` has those of the minutes after the statement's end, which may correct a holiday.
        """
        self.megawatts, self.timeline = megawatts, with_successors(tariffs | later)
        self.tariffs = {minute: self.timeline[minute] for minute in tariffs}

    @cached_property
    def holidays(self):
        days, before = set(), None
        for minute, tariff in self.timeline.items():
            if before and before.holidays != tariff.holidays:
                month_began = before.date_at(before.month_at(minute).start)
                new_year = date(before.date_at(minute).year, 1, 1)
                removed = set(before.holidays) - set(tariff.holidays)
                days -= {day for day in removed if day >= month_began and day >= new_year}
            days, before = days | set(tariff.holidays), tariff
        return tuple(days)

    def runs(self, tariffs=None):
        """Each tariff with a run of minutes in which it held."""
        for tariff, minutes in groupby(tariffs or self.tariffs, self.timeline.get):
            yield tariff, list(minutes)

    @cached_property
    def means(self):
        """In kW: by a charge's hours, by billing month, and by the start of each interval."""
        means = defaultdict(lambda: defaultdict(lambda: defaultdict(float)))
        for tariff, minutes in self.runs():
            near = range(minutes[0] - 60, minutes[-1] + 61)
            for charge in tariff.all_charges:
                counted = replace(tariff, holidays=self.holidays).minutes_in(charge.periods, near)
                for month in tariff.billing_months:
                    for minute in (m for m in minutes if m in month):
                        start = minute - (minute - month.start) % charge.interval
                        if counted.issuperset(range(start, start + charge.interval)):
                            kw = 1000 * self.megawatts[minute] / charge.interval
                            means[hours_of(charge, tariff)][month][start] += kw
        return means

    @cached_property
    def stated(self):
        """By a charge's hours and billing month: the minute at which it was given, and its kW."""
        stated, given = defaultdict(dict), {}
        for tariff, minutes in self.runs(self.timeline):
            for charge in tariff.all_charges:
                if given.get(charge.identity, (None, None))[1] != charge.peak_so_far_kw:
                    given[charge.identity] = minutes[0], charge.peak_so_far_kw
                month = tariff.month_at(given[charge.identity][0])
                stated[hours_of(charge, tariff)][month] = given[charge.identity]
        return stated

    @cached_property
    def earlier_hours(self):
        """By a charge's hours: all that it had had when it last had these."""
        had, found = defaultdict(set), {}
        for tariff, _ in self.runs(self.timeline):
            for charge in tariff.all_charges:
                had[charge.identity].add(hours_of(charge, tariff))
                found[hours_of(charge, tariff)] = set(had[charge.identity])
        return found

    def ratchet(self, charge, tariff, month):
        months = tariff.billing_months
        reach = months[max(0, months.index(month) - charge.ratchet_months)].start
        peaks = [
            kw
            for hours in self.earlier_hours[hours_of(charge, tariff)]
            for earlier in {*self.means[hours], *self.stated[hours]}
            if reach <= earlier.start < month.stop and earlier != month
            for minute, kw in [*self.means[hours][earlier].items(), *self.stated_in(hours, earlier)]
            if tariff.date_at(minute).month in charge.ratchet_season
        ]
        return charge.ratchet * max(peaks, default=0)

    def stated_in(self, hours, month):
        return [self.stated[hours][month]] if month in self.stated[hours] else []

    def line(self, charge, tariff, month, minutes=()):
        hours = hours_of(charge, tariff)
        stated = sum(kw for _, kw in self.stated_in(hours, month))
        candidates, counted = {None: stated}, self.counted(charge, tariff, month)
        for other, of_tariff in self.forms[charge.identity]:
            # An edit that changes none of the month's intervals leaves its peak alone.
            is_alike = other.interval == charge.interval and month in of_tariff.billing_months
            if is_alike and self.counted(other, of_tariff, month) == counted:
                for start, kw in self.means[hours_of(other, of_tariff)][month].items():
                    candidates[start] = max(kw, candidates.get(start, 0))
        bases = {
            "peak": max(candidates.values()),
            "ratchet": self.ratchet(charge, tariff, month),
            "minimum": charge.minimum_kw,
        }
        return Line(charge, tariff, month, list(minutes), candidates, bases)

    @cached_property
    def forms(self):
        """By a charge's identity: each form that it had, with its tariff."""
        forms = defaultdict(list)
        for tariff, _ in self.runs(self.timeline):
            for charge in tariff.all_charges:
                forms[charge.identity].append((charge, tariff))
        return forms

    def counted(self, charge, tariff, month):
        calendar = replace(tariff, holidays=self.holidays, charges=(), energy_charges=())
        return counted_starts(calendar, charge.periods, charge.interval, month)

    def is_billed(self, charge, tariff, month):
        return bool(self.counted(charge, tariff, month))

    @cached_property
    def demand_lines(self):
        """In the order of their first minutes."""
        lines = {}
        for tariff, minutes in self.runs():
            for charge in tariff.all_charges:
                for month in tariff.billing_months:
                    within = [minute for minute in minutes if minute in month]
                    if within and self.is_billed(charge, tariff, month):
                        terms = charge, month, tariff.billing_day, tariff.tax, tariff.seasons
                        lines.setdefault(terms, self.line(charge, tariff, month))
                        lines[terms].minutes.extend(within)
        return sorted(lines.values(), key=lambda line: line.minutes[0])

    def tiers_by_minute(self, megawatts):
        """`megawatts` has each round's mean, as the bill for energy does."""
        used, demands = defaultdict(list), defaultdict(float)
        for tariff, minutes in self.runs():
            if tariff.energy_charges:
                of_all_hours = next(each for each in tariff.all_charges if not each.periods)
                for month, within in groupby(minutes, tariff.month_at):
                    used[month] += [1000 * megawatts[minute] / 60 for minute in within]
                    billed = self.line(of_all_hours, tariff, month).billed_kw
                    demands[month] = max(demands[month], billed)
        amounts = defaultdict(float)
        for tariff, minutes in self.runs():
            for month in (each for each in tariff.billing_months if each in used):
                within = overlap(month, range(minutes[0], minutes[-1] + 1))
                a_month = sum(used[month]) * len(month) / len(used[month])
                for charge in tariff.energy_charges if within and a_month else ():
                    tiers = [(end_of(x, demands[month], month), x["per_kwh"]) for x in charge.tiers]
                    mean_rate = in_tiers(a_month, tiers, charge.per_kwh) / a_month
                    for minute in tariff.minutes_in(charge.periods, within) & set(minutes):
                        amounts[minute] += mean_rate * 1000 * megawatts[minute] / 60
        return amounts

    def contracts_by_minute(self, megawatts, prices):
        """What the contracts add to the bill for energy. `prices` are without fees."""
        amounts = {}
        for tariff, minutes in self.runs():
            span = range(minutes[0], minutes[-1] + 1)
            hours = [tariff.minutes_in(each.periods, span) for each in tariff.contracts]
            for minute in minutes:
                day, power = tariff.date_at(minute), megawatts[minute]
                blocks = [
                    each
                    for each, held in zip(tariff.contracts, hours, strict=True)
                    if minute in held and (each.first or day) <= day < (each.last or day) + DAY
                ]
                lost, sold = (sum(x.mw for x in blocks if x.resale == r) for r in (False, True))
                bought = max(0, power - lost) - sold
                cost = sum(each.mw * each.price for each in blocks) + bought * prices[minute]
                amounts[minute] = (cost - power * prices[minute]) / 60
        return amounts

    def parts(self, megawatts, prices, fees):
        """The parts of the bill beyond energy at the site's price. All three are round means."""
        by_minute = {
            "tiers": self.tiers_by_minute(megawatts),
            "contracts": self.contracts_by_minute(megawatts, prices),
            "fixed": {m: t.fixed_per_month / len(t.month_at(m)) for m, t in self.tariffs.items()},
        }
        tax = sum(line.tariff.tax * line.amount for line in self.demand_lines)
        for minute, tariff in self.tariffs.items():
            energy = megawatts[minute] * (prices[minute] + fees[minute]) / 60
            tax += tariff.tax * (energy + sum(each[minute] for each in by_minute.values()))
        parts = {key: sum(amounts.values()) for key, amounts in by_minute.items()}
        return parts | {"demand": sum(line.amount for line in self.demand_lines), "tax": tax}


def end_of(tier, demand, month):
    ends = [tier["up_to_kwh"]] if "up_to_kwh" in tier else []
    ends += [tier["up_to_kwh_per_kw"] * demand] if "up_to_kwh_per_kw" in tier else []
    return min(ends) * (len(month) / 1440 if tier["daily"] else 1)
