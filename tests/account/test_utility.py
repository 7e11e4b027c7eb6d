"""The statement against the bill of an independent utility, whose readings come in disorder."""

import csv
import json
import math

import pytest

from fairobd.store import statements
from tests.support.cli import run
from tests.support.stores import Stored
from tests.support.utility import GRACE, START, configuration, draw_utility, stamp

QUICK_SEEDS = (2, 3, 7, 19, 196)
SEEDS = [s if s in QUICK_SEEDS else pytest.param(s, marks=pytest.mark.soak) for s in range(200)]
CLOSING_RATE = 50


class Operator:
    """Runs the daemon through a utility's scenario, and hands the utility each decision."""

    def __init__(self, stored, utility, sections):
        self.sections = sections  # Of the configuration, besides the scenario's.
        self.stored, self.utility, self.scenario = stored, utility, utility.scenario
        self.settings = self.scenario.settings[0]
        self.heard = 0

    def work(self):
        if self.settings.has_spare:
            self.deliver(*self.utility.rates_of_the_spare())
        for minute in range(self.scenario.span):
            if minute not in self.scenario.downtime:
                self.stored.now = START + 60 * minute
                self.pass_minute(minute)
        self.bring_in_all_facts()

    def bring_in_all_facts(self):
        span, utility = self.scenario.span, self.utility
        # On the event clock, each round that has no workload may still wait for its grace.
        for minute in range(span, 2 * span, GRACE):
            self.stored.now = START + 60 * minute
            self.deliver(*utility.post.collect(math.inf))
            if not utility.lacks_decisions:
                break
        utility.read_meters(span, until=span)
        self.deliver(*utility.post.collect(math.inf))

    def pass_minute(self, minute):
        scenario, utility = self.scenario, self.utility
        wanted = scenario.settings[max(since for since in scenario.settings if since <= minute)]
        restarts = minute in scenario.restarts or minute - 1 in scenario.downtime
        if restarts:
            self.restart()
        if wanted != self.settings:
            self.reload(wanted)
        messages = self.workloads(minute)
        if minute in scenario.overrides:
            messages.append(("override", scenario.overrides[minute]))
        if messages or restarts or minute % self.settings.round in (0, GRACE):
            utility.read_meters(minute, until=utility.final_until(minute))
            self.deliver(*utility.post.collect(minute), *messages)

    def workloads(self, minute):
        length, ahead = self.settings.round, minute + self.scenario.lead
        if ahead % length == 0 and ahead < self.scenario.span:
            return [self.utility.workload(ahead)]
        is_sampled = self.scenario.clock == "wall" and self.utility.rng.random() < 0.5 / length
        return [self.utility.workload(minute)] if minute == 0 or is_sampled else []

    def reload(self, settings):
        had_spare = self.settings.has_spare
        if had_spare and not settings.has_spare:
            self.deliver(("override", {"id": "leaving", "site": "spare", "action": "drain"}))
        self.settings = settings
        self.restart(**configuration(self.scenario, settings), **self.sections)
        self.deliver(*(self.utility.rates_of_the_spare() if settings.has_spare > had_spare else []))

    def restart(self, **sections):
        self.stored.writer.release(len(self.stored.decisions))
        self.stored.restart(**sections)

    def deliver(self, *messages):
        self.stored.deliver(*messages)
        for decision in self.stored.decisions[self.heard :]:
            self.utility.obey(decision, self.settings)
        self.heard = len(self.stored.decisions)

    def decide_one_more_round(self):
        rate = {"time": stamp(self.scenario.span), "value": CLOSING_RATE}
        topics = [f"{kind}/{name}" for kind in ("price", "health") for name in self.settings.sites]
        workload = self.utility.workload(self.scenario.span)
        return self.stored.deliver(*((topic, rate) for topic in topics), workload)


def operate(folder, utility, **sections):
    """Returns the fleet's file, and a decision that was made once all facts were in."""
    scenario = utility.scenario
    first = configuration(scenario, scenario.settings[0])
    with Stored(folder, START, **first, **sections) as stored:
        operator = Operator(stored, utility, sections)
        operator.work()
        return stored.path, operator.decide_one_more_round()


def column_sums(path, *columns):
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    return [sum(float(row[column]) for row in rows) for column in columns]


def published_burdens(decision):
    bearers = decision.get("communities", decision["sites"])
    return {name: bearer["burden"] for name, bearer in bearers.items()}


def controller_counts_as_the_utility(scenario):
    """Its own sums, in the decisions, then show that each late fact entered exactly once.

    A new length of round starts a new episode. And where nothing is measured, the controller
    charges a round on the wall clock with that round's own decisions, even if they came late.
    """
    settings = scenario.settings.values()
    has_spare = any(each.has_spare for each in settings)
    is_all_measured = scenario.measured and not (scenario.shadow or has_spare)
    has_one_length = len({each.round for each in settings}) == 1
    return has_one_length and (scenario.clock == "event" or is_all_measured)


@pytest.mark.parametrize("seed", SEEDS)
def test_an_independent_utility_agrees_once_all_facts_are_in(tmp_path, seed):
    utility, ledger = draw_utility(seed), tmp_path / "ledger.csv"
    scenario = utility.scenario
    path, closing = operate(tmp_path, utility)
    span = ("--to", stamp(scenario.span))
    statement = json.loads(run("report", "-c", path, *span, "--json", "--csv", ledger).stdout)
    invoice = utility.invoice()

    assert closing["time"] == statement["to"]
    assert statement["bill"] == pytest.approx(invoice.bill, rel=1e-6)
    assert statement["burden"] == pytest.approx(invoice.burden, rel=1e-6)
    assert statement["saving"] == pytest.approx(invoice.saving, abs=0.01 * invoice.bill)
    assert statement["shadow"] == scenario.shadow
    assert column_sums(ledger, "bill", "baseline_bill") == pytest.approx(
        [statement["bill"], statement["baseline"]["bill"]]
    )
    run("verify", "-c", path)

    if controller_counts_as_the_utility(scenario):
        expected = utility.episode_burdens(closing, CLOSING_RATE)
        published = published_burdens(closing)
        assert published == pytest.approx({name: expected[name] for name in published}, rel=1e-6)


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(8))
def test_it_agrees_on_postgresql_when_every_write_is_a_bulk_one(
    tmp_path, postgres, monkeypatch, seed
):
    monkeypatch.setattr(statements, "_MANY_ROWS", 1)
    utility = draw_utility(seed)
    path, _ = operate(tmp_path, utility, store={"url": postgres.url})
    span = ("--to", stamp(utility.scenario.span))
    statement, invoice = (
        json.loads(run("report", "-c", path, *span, "--json").stdout),
        utility.invoice(),
    )
    assert statement["bill"] == pytest.approx(invoice.bill, rel=1e-6)
    assert statement["burden"] == pytest.approx(invoice.burden, rel=1e-6)
