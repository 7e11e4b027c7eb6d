"""The statement of a fleet with queues, against the tests' own utility."""

import random

import numpy as np
import pytest

from fairobd.features.queues.books import watch
from tests.support import utility_jobs as utility
from tests.support.charges import site
from tests.support.cli import assert_verified
from tests.support.fleets import HOUR, T0
from tests.support.statements import CHEAPEST, decide, doubts, reading, report
from tests.support.stores import Stored, count

HOURS, CAPACITY, RESTART, PER_KW, PUE = 16, 12, 2, 30, 1.25
MINUTES = 60 * HOURS


def fleet(kw_per_unit=100, capacity=CAPACITY, **sections):
    """All of the workload of 8 goes to a, which is the cheaper site. The baseline halves it."""
    queue = {"wait": "6h", "pause": True, "restart": f"{RESTART}m", "capacity": CAPACITY}
    queues = [
        queue | {"name": "x", "site": "a", "kw_per_unit": kw_per_unit, "capacity": capacity},
        queue | {"name": "y", "site": "b", "kw_per_unit": 40},
    ]
    sites = [site("a", {"per_kw": PER_KW}, pue=PUE, idle_mw=1), site("b")]
    return (
        CHEAPEST | {"site": sites, "queue": queues, "policy": {"kind": "proportional"}} | sections
    )


class Case:
    """Each case draws its own troubles from its seed."""

    def __init__(self, seed):
        self.dice = dice = random.Random(seed)
        self.jobs = {
            name: utility.made_up_jobs(dice, 25, MINUTES // 3, CAPACITY, RESTART) for name in "xy"
        }
        self.prices = [(dice.randrange(10, 90), dice.randrange(10, 90)) for _ in range(HOURS)]
        self.down = set(range(3, 7)) if seed % 2 else set()
        self.edit = 8 * 60 if seed % 3 == 0 else MINUTES  # The minute of a reload.
        self.unmodelled = 0.25 if seed % 4 < 2 else 0  # What a's meter reads beyond the model.
        self.kw_per_unit = np.where(np.arange(MINUTES) < self.edit, 100, 160)
        self.unheld = {
            "x": utility.unheld(self.jobs["x"], lambda minute: 12 if minute < self.edit else 20),
            "y": utility.unheld(self.jobs["y"], lambda minute: 12),
        }

    def queue_power(self, name, jobs, restart=0):
        per_unit = PUE * self.kw_per_unit if name == "x" else 40
        return utility.units(jobs[name], MINUTES, restart) * per_unit / 1000

    def power(self, jobs):
        at_a = 1 + 4 * PUE + self.unmodelled + self.queue_power("x", jobs)
        return at_a, 4 + self.queue_power("y", jobs)

    def bill(self, jobs, span):
        prices = np.repeat(self.prices, 60, axis=0).T
        by_site = zip(self.power(jobs), prices, (PER_KW, 0), strict=True)
        return sum(utility.bill(mw[span], price[span], per_kw) for mw, price, per_kw in by_site)

    def allowance(self, name, span):
        prices = np.repeat(self.prices, 60, axis=0)[span, "xy".index(name)]
        ours = self.queue_power(name, self.jobs, RESTART)[span]
        baseline = self.queue_power(name, self.unheld)[span]
        priced = baseline if baseline.any() else ours
        return (baseline - ours).sum() / 60 * (priced @ prices) / (priced.sum() or 1)

    def messages(self):
        """By the hour in which they arrive. Many are late, and some come twice."""
        by_hour, dice = [[] for _ in range(HOURS)], self.dice
        sent = [
            (minute, (f"jobs/{name}", payload))
            for name, jobs in self.jobs.items()
            for minute, payload in utility.reports(jobs, 30, MINUTES)
        ]
        if self.unmodelled:
            quarters = enumerate(self.power(self.jobs)[0].reshape(-1, 15).mean(axis=1).tolist())
            sent += [(15 * n, reading("usage/a", n / 4, mw, duration=900)) for n, mw in quarters]
        for minute, message in sent:
            for _ in range(dice.choice([1, 1, 2])):
                by_hour[min(minute // 60 + dice.choice([0, 0, 1, 5]), HOURS - 1)].append(message)
        for messages in by_hour:
            dice.shuffle(messages)
        return by_hour

    def run(self, stored):
        waiting = []
        for hour, messages in enumerate(self.messages()):
            waiting += messages
            if hour in self.down:
                continue
            if 60 * hour == self.edit:
                stored.restart(**fleet(160, 20, **self.sections))
            elif self.dice.random() < 0.2:
                stored.restart()
            decide(stored, hour, 8, self.prices[hour])
            stored.now += HOUR - 1
            stored.deliver(*waiting)
            waiting = []
        for hour in self.down:
            prices = zip("ab", self.prices[hour], strict=True)
            stored.deliver(*(reading(f"price/{name}", hour, price) for name, price in prices))


def check_against_the_utility(folder, seed, **sections):
    case = Case(seed)
    case.sections = sections = sections | {"inputs": {"clock": "wall" if case.down else "event"}}
    assert max(job.ended for jobs in case.jobs.values() for job in jobs) < MINUTES
    with Stored(folder, **fleet(**sections)) as stored:
        case.run(stored)
        for first, last in ((0, HOURS), (0, 4), (4, HOURS)):
            span = slice(60 * first, 60 * last)
            statement = report(stored, f"--from={T0 + first * HOUR}", f"--to={T0 + last * HOUR}")
            allowances = [case.allowance(name, span) for name in "xy"]
            assert [x["allowance"] for x in statement["jobs"]] == pytest.approx(
                allowances, abs=1e-6
            )
            assert statement["bill"] == pytest.approx(case.bill(case.jobs, span))
            baseline = case.bill(case.unheld, span) - sum(allowances)
            assert statement["baseline"]["bill"] == pytest.approx(baseline)
            assert set(doubts(statement)) <= {"downtime", "unknown_rates"}
        for name, of_the_queue in zip("xy", report(stored)["jobs"], strict=True):
            pairs = zip(case.jobs[name], case.unheld[name], strict=True)
            delays = [(job.ended - unheld.ended) / 60 for job, unheld in pairs]
            assert of_the_queue["owners"] == pytest.approx(
                {
                    "jobs": len(delays),
                    "mean_delay_hours": np.mean(delays),
                    "worst_delay_hours": max(delays),
                    "pauses": sum(len(job.runs) - 1 for job in case.jobs[name]),
                    "cancelled_while_held": 0,
                }
            )
        assert_verified(stored.path, len(stored.decisions))


@pytest.mark.parametrize(
    "seed", [0, 3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 4, 5, 6, 9))]
)
def test_the_statement_agrees_with_the_utility_whatever_the_order_of_reports(tmp_path, seed):
    check_against_the_utility(tmp_path, seed)


@pytest.mark.slow
def test_it_agrees_on_postgresql_too(tmp_path, postgres, monkeypatch):
    monkeypatch.setattr("fairobd.store.ledger.books._ITEMS_IN_A_LONG_READ", 10)
    check_against_the_utility(tmp_path, 3, store={"url": postgres.url})


@pytest.mark.parametrize("days", [3, pytest.param(25, marks=pytest.mark.slow)])
def test_old_jobs_are_dropped_and_their_accounts_stay(tmp_path, monkeypatch, days):
    if days < 7:
        monkeypatch.setattr(watch, "_OPEN", 12 * HOUR)
    dice, minutes = random.Random(days), days * 24 * 60
    jobs = utility.made_up_jobs(dice, 40 * days, minutes - 600, CAPACITY, RESTART)
    unheld = utility.unheld(jobs, lambda minute: CAPACITY)
    prices = [dice.randrange(10, 90) for _ in range(days * 4)]
    held = []
    with Stored(tmp_path, **fleet(fleet={"round": "6h"})) as stored:
        reports = [("jobs/x", each) for _, each in utility.reports(jobs, 360, minutes)]
        for number, price in enumerate(prices):
            decide(stored, 6 * number, 0, (price, 0))
            stored.deliver(*reports[number : number + 2])
            held.append(count(stored, "ledger_items"))
            if number % 5 == 4:
                before = stored.news.features["queues"]["x"]
                stored.restart()
                stored.deliver()
                after = stored.news.features["queues"]["x"]
                assert sorted(zip(*before.jobs, strict=True)) == sorted(
                    zip(*after.jobs, strict=True)
                )
                for one, other in zip(before.habits, after.habits, strict=True):
                    assert one == pytest.approx(other, rel=1e-9, abs=1e-6)
        stored.deliver(*reports[:3], may_refuse=True)
        assert "is too old" in stored.refusals[-1]
        statement = report(stored)
    assert max(held) < 0.6 * len(jobs)
    for side, each in ((statement, jobs), (statement["baseline"], unheld)):
        power = 1 + utility.units(each, minutes) * PUE / 10
        assert side["bill"] == pytest.approx(utility.bill(power, np.repeat(prices, 360), PER_KW))
    delays = [(job.ended - other.ended) / 60 for job, other in zip(jobs, unheld, strict=True)]
    assert statement["jobs"][0]["owners"]["mean_delay_hours"] == pytest.approx(np.mean(delays))
