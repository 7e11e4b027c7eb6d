"""The statement against the bill of an independent utility, whose readings come in disorder."""

import csv
import json
import math
from collections import Counter, defaultdict

import pytest

from fairobd.program.program import Program
from fairobd.store import statements
from tests.support.cli import run
from tests.support.promises import broken_rounds, debts_and_limits
from tests.support.stores import Stored
from tests.support.utility import GRACE, SITES, START, configuration, draw_utility, minute_of, stamp

QUICK_SEEDS = (2, 3, 7, 9, 19, 196)
SEEDS = [s if s in QUICK_SEEDS else pytest.param(s, marks=pytest.mark.soak) for s in range(200)]
CLOSING_RATE = 50
PARTS = ("demand", "tiers", "contracts", "fixed", "grid", "tax")
LEEWAY_HOURS = 1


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
            self.deliver(*utility.collect(math.inf))
            if not utility.lacks_decisions:
                break
        utility.read_meters(span, until=span)
        self.deliver(*utility.collect(math.inf))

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
            self.deliver(*utility.collect(minute), *messages)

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


def promise_for(seed):
    return {"leeway": f"{LEEWAY_HOURS}h"} if seed % 2 else {}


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


def is_between(value, least, most):
    return least - 1e-6 * max(abs(least), 1e-3) <= value <= most + 1e-6 * max(abs(most), 1e-3)


def disagreements(stated, least, most):
    """Of one side of a site's lines, with the utility's for the least and for the most power."""
    found = []
    for figures, low, high in zip(stated, least, most, strict=True):
        time, basis = figures["peak_time"] and minute_of(figures["peak_time"]), figures["basis"]
        bounds = [
            ("peak_kw", low.peak_kw, high.peak_kw),
            ("peak_kw", *(line.kw_by_time.get(time, math.nan) for line in (low, high))),
            ("billed_kw", low.billed_kw, high.billed_kw),
            ("billed_kw", low.kw_by_basis[basis], high.kw_by_basis[basis]),
            ("amount", low.amount, high.amount),
        ]
        found += [(figures, b) for b in bounds if not is_between(figures[b[0]], *b[1:])]
    return found


def check_demand_charges(utility, site, statement, closing):
    power, _ = utility.billed_and_baseline_power()
    bill = utility.site_bill(site, power)
    own, billed = [x for x in statement["demand_charges"] if x["site"] == site], bill.demand_lines
    months = [range(minute_of(line["from"]), minute_of(line["to"])) for line in own]
    assert months == [line.month for line in billed]
    assert [line["share"] for line in own] == pytest.approx([x.share for x in billed], rel=1e-6)
    assert disagreements(own, billed, billed) == []

    baseline = [line["baseline"] for line in own]
    by_slope = [
        disagreements(baseline, *(utility.site_bill(site, each).demand_lines for each in pair))
        for pair in utility.bounds_on_baseline_power()
    ]
    assert min(by_slope, key=len) == []

    # The decision after the span steers by the same peaks and floors.
    tariff, expected = bill.timeline.get(utility.scenario.span), []
    for charge in tariff.all_charges if tariff else ():
        month = tariff.month_at(utility.scenario.span)
        line = bill.line(charge, tariff, month)
        expected += [line.peak_kw, line.billed_kw if bill.is_billed(charge, tariff, month) else 0]
    peaks = closing["sites"].get(site, {}).get("peaks", [])
    decided = [peak[key] for peak in peaks for key in ("peak_kw", "billed_kw")]
    assert decided == pytest.approx(expected, rel=1e-6, abs=1e-6)


def check_grid_peaks(utility, site, statement):
    """The statement has several lines for a peak in which the rate or the tax changed."""
    stated = defaultdict(list)
    for line in statement.get("grid_peaks", ()):
        if line["site"] == site:
            stated[minute_of(line["time"])].append(line)
    billed = utility.grid_lines(site, utility.billed_and_baseline_power()[0])
    assert stated.keys() == billed.keys()
    for start, lines in stated.items():
        is_declared = start in utility.newest.grid.declared
        assert all(line["provisional"] != is_declared for line in lines)
        for key in ("share", "power_kw", "amount"):
            expected = pytest.approx(getattr(billed[start], key), rel=1e-6, abs=1e-6)
            assert sum(line[key] for line in lines) == expected
        amount = sum(line["baseline"]["amount"] for line in lines)
        assert any(
            is_between(amount, *(utility.grid_lines(site, each)[start].amount for each in pair))
            for pair in utility.bounds_on_baseline_power()
        )


def check_bill_and_burden(utility, statement, closing):
    invoice, power = utility.invoice(), utility.billed_and_baseline_power()[0]
    sites = [site for site in utility.scenario.settings[0].tariffs if utility.tariffs_of(site)]
    assert {line["site"] for line in statement["demand_charges"]} <= set(sites)
    parts = dict.fromkeys(PARTS, 0)
    for site in SITES:
        check_grid_peaks(utility, site, statement)
        own = utility.parts(site, power)
        if site in sites:
            check_demand_charges(utility, site, statement, closing)
        if site in sites or own["grid"]:
            assert statement["sites"][site]["bill"] == pytest.approx(own.total(), rel=1e-6)
        parts = {key: parts[key] + own[key] for key in PARTS}
    assert {key: statement.get(key, 0) for key in PARTS} == pytest.approx(parts, rel=1e-6, abs=1e-6)
    assert statement["bill"] == pytest.approx(invoice.bill + sum(parts.values()), rel=1e-6)
    assert statement["burden"] == pytest.approx(invoice.burden, rel=1e-6)
    return invoice


def check_the_baselines_parts(utility, statement):
    """Only where the rules leave nothing open about the baseline's power."""
    (least, most), *others = utility.bounds_on_baseline_power()
    if least is most and not others:
        by_site = [utility.parts(site, least) for site in SITES]
        for key in PARTS:
            expected = sum(parts[key] for parts in by_site)
            assert statement["baseline"].get(key, 0) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def check_debts(utility, statement):
    """Where the meters' slopes need not be learnt, and all rounds count alike."""
    scenario, settings = utility.scenario, utility.scenario.settings.values()
    if scenario.measured and (scenario.shadow or "usage" in scenario.measured):
        return
    if len({each.round for each in settings}) > 1 or any(each.has_spare for each in settings):
        return
    ours, baseline = (
        [utility.burdens(damage) for damage in utility.charges("health", power)]
        for power in utility.billed_and_baseline_power()
    )
    for name, stated in statement["promise"]["communities"].items():
        burdens = ([each[name] for each in side] for side in (ours, baseline))
        levels = debts_and_limits(*burdens, LEEWAY_HOURS * 3600, 60 * utility.length)
        assert (stated["debt"], stated["limit"]) == pytest.approx(levels[-1], rel=1e-6, abs=1e-6)
        is_broken = any(
            each["community"] == name and each["cause"] != "correction"
            for each in statement["promise"]["breaches"]
        )
        assert is_broken == bool(broken_rounds(levels, slack=1e-3))


def test_the_seeds_have_every_kind_of_edit_and_months_that_end():
    scenarios = [draw_utility(seed).scenario for seed in range(200)]
    edits = Counter(kind for each in scenarios for kind in each.edits)
    assert len(edits) == 10
    assert min(edits.values()) >= 10
    tariffs = [(x, each.span) for each in scenarios for x in each.settings[0].tariffs.values()]
    assert sum(x.month_at(0) != x.month_at(span - 1) for x, span in tariffs) >= 50
    grid_edits = Counter(kind for each in scenarios for kind in each.grid_edits)
    assert len(grid_edits) == 4
    assert min(grid_edits.values()) >= 10
    rules = filter(None, (each.settings[0].grid for each in scenarios))
    forms = Counter((rule.interval, rule.each) for rule in rules)
    assert len(forms) == 4
    assert min(forms.values()) >= 10


@pytest.fixture(autouse=True)
def _one_guess_at_falling_tiers(monkeypatch):
    """The bill must be right under any ceilings, and the search for the best takes the longest."""
    guesses = Program._first_guesses
    monkeypatch.setattr(Program, "_first_guesses", lambda program: guesses(program)[-1:])


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.slow
def test_an_independent_utility_agrees_once_all_facts_are_in(tmp_path, seed):
    utility, ledger = draw_utility(seed), tmp_path / "ledger.csv"
    scenario = utility.scenario
    path, closing = operate(tmp_path, utility, promise=promise_for(seed))
    span = ("--to", stamp(scenario.span))
    statement = json.loads(run("report", "-c", path, *span, "--json", "--csv", ledger).stdout)

    assert closing["time"] == statement["to"]
    invoice = check_bill_and_burden(utility, statement, closing)
    check_the_baselines_parts(utility, statement)
    parts = [key for key in PARTS if key in statement]
    saving = invoice.saving + sum(statement["baseline"][key] - statement[key] for key in parts)
    assert statement["saving"] == pytest.approx(saving, abs=0.01 * invoice.bill)
    assert statement["shadow"] == scenario.shadow
    for prefix, side in ("", statement), ("baseline_", statement["baseline"]):
        sums = column_sums(ledger, *(prefix + key for key in ("bill", *parts)))
        assert sums == pytest.approx([side[key] for key in ("bill", *parts)], abs=1e-6)
    for site, figures in statement["sites"].items() if scenario.has_tariffs else ():
        own = json.loads(run("report", "-c", path, *span, "--json", "--site", site).stdout)
        assert sum(line["amount"] for line in own["lines"]) == pytest.approx(figures["bill"])
    run("verify", "-c", path)
    if promise_for(seed):
        check_debts(utility, statement)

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
    path, closing = operate(
        tmp_path, utility, store={"url": postgres.url}, promise=promise_for(seed)
    )
    span = ("--to", stamp(utility.scenario.span))
    statement = json.loads(run("report", "-c", path, *span, "--json").stdout)
    check_bill_and_burden(utility, statement, closing)
