"""Power beside the load, through a feature that the package does not know."""

import json
import sqlite3
import sys
from contextlib import closing

import numpy as np
import pytest

from fairobd import features
from fairobd.store.writer import Cutoffs
from fairobd.times import format_time
from fairobd_sim.backtest.live import live_decisions_on
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.backtest.promise import debts_in
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.traces.trace import Trace
from tests.features.battery import Battery
from tests.support import rig as rigs
from tests.support.charges import site, three_sites
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import (
    HOUR,
    ROOT,
    T0,
    TWO_COMMUNITIES,
    allocations,
    config,
    sites,
    write_config,
)
from tests.support.promises import breaches, debt
from tests.support.statements import CHEAPEST, ON_THE_WALL, decide, doubts, reading, reasons, report
from tests.support.stores import Stored

# It takes 2 MW from 0:00 to 4:00, and gives them back from 17:00 to 21:00.
BATTERY = {"battery": {"site": "a", "mw": 2, "mwh": 8}}
POWER = np.array([2] * 4 + [0] * 13 + [-2] * 4 + [0] * 3)
SMALL = {"battery": {"site": "a", "mw": 0.2, "mwh": 0.8}}
PRICES_AT_A = [10] * 12 + [30] * 12
ORIGINS = [
    {"name": "west", "latency": {"a": 5, "c": 30}},
    {"name": "east", "latency": {"a": 40, "b": 8, "c": 20}},
]


@pytest.fixture(autouse=True)
def _with_the_battery(monkeypatch):
    monkeypatch.setattr(features, "FEATURES", (Battery, *features.FEATURES))


def run_a_day(stored, after_each=lambda hour: None):
    """Site a is always the cheaper one."""
    for hour, price in enumerate(PRICES_AT_A):
        decide(stored, hour, prices=(price, 60))
        after_each(hour)


def test_it_has_settings_of_its_own_which_are_checked(tmp_path):
    path = write_config(tmp_path, **SMALL)
    assert "is valid" in run("check", "-c", path).stdout
    assert "no [[site]] is named 'z'" in refusal("check", "-c", path, "--set", "battery.site=z")
    assert "Did you mean 'mwh'" in refusal("check", "-c", path, "--set", "battery.mwhh=1")
    both = refusal("check", "-c", path, "--set", "battery.mw=0", "--set", "cost.fairness=x")
    assert "battery.mw" in both
    assert "cost.fairness" in both


def test_it_reaches_the_decision_and_the_statement_across_restarts(tmp_path, store):
    with Stored(tmp_path, **CHEAPEST | BATTERY, store=store) as stored:

        def restart(hour):
            if hour in (1, 18):
                stored.writer.release(hour + 1)
                stored.restart()

        run_a_day(stored, restart)
    assert [each["battery"]["mwh"] for each in stored.decisions] == list(POWER.cumsum())
    assert stored.decisions[0]["cost"]["hitting"] == 22 * 10
    statement = report(stored)
    assert statement["bill"] == pytest.approx(20 * 12 * (10 + 30) + 8 * 10 - 8 * 30)
    assert statement["baseline"]["bill"] == pytest.approx(10 * 12 * (10 + 30) + 10 * 24 * 60)
    night = report(stored, "--to", format_time(T0 + 6 * HOUR))
    assert night["burden"] == pytest.approx({"a": 10 * (6 * 20 + 8), "b": 0})
    assert_verified(stored.path, 24)


def test_a_supply_that_its_site_cannot_use_is_neither_sold_nor_lost(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        for hour in range(18):
            decide(stored, hour, workload=0.5)
    assert stored.decisions[-1]["battery"]["mwh"] == 7.5
    assert report(stored, "--from", format_time(T0 + 17 * HOUR))["bill"] == 0


def test_it_sets_a_demand_charges_peak_and_lowers_another(tmp_path):
    evenings = {"per_kw": 1, "periods": [{"start": "17:00", "end": "21:00"}]}
    alone = {"site": [site("a", {"per_kw": 1}, evenings), site("b", capacity=0)]}
    with Stored(tmp_path, **CHEAPEST | BATTERY | alone) as stored:
        run_a_day(stored)
    lines = report(stored)["demand_charges"]
    assert [(x["peak_kw"], x["baseline"]["peak_kw"]) for x in lines] == [(22e3, 20e3), (18e3, 20e3)]
    assert [x["peak_kw"] for x in stored.decisions[-1]["sites"]["a"]["peaks"]] == [22e3, 18e3]
    assert [x["sites"]["a"]["power_kw"] for x in stored.decisions] == list(1000 * (20 + POWER))


@pytest.mark.parametrize("kind", ["hitmin", "planner"])
def test_load_makes_room_for_it_under_a_peak_that_is_paid_for(tmp_path, kind):
    charged = {"site": [site("a", {"per_kw": 99, "minimum_kw": 15_000}), site("b")]}
    policy = {"policy": {"kind": kind}, "cost": {"imbalance": 0, "switching": 0, "fairness": 0}}
    with Stored(tmp_path, **BATTERY, **charged, **policy) as stored:
        run_a_day(stored)
        if kind == "planner":  # From 23:00 on it sees the next day's charging.
            assert stored.controller.last.planned.ahead[:, 0] == pytest.approx(15 - POWER[:-1])
    assert [allocations(each)[0] for each in stored.decisions] == pytest.approx(15 - POWER)
    assert report(stored)["demand_charges"][0]["peak_kw"] == pytest.approx(15_000)
    assert_verified(stored.path, 24)


def test_the_ceilings_know_that_it_covers_an_idle_sites_evenings(tmp_path):
    evenings = {"per_kw": 99, "periods": [{"start": "17:00", "end": "21:00"}]}
    charged = {"site": [site("a", evenings, idle_mw=3), site("b")]}
    with Stored(tmp_path, **CHEAPEST | BATTERY | charged) as stored:
        run_a_day(stored)
    assert report(stored)["demand_charges"][0]["peak_kw"] == pytest.approx(3000 - 2000, abs=0.1)


def test_its_damage_counts_as_debt_and_load_makes_room_for_it(tmp_path):
    # The limit is 500, of which 490 are used. The baseline does 100 an hour at each site.
    with Stored(tmp_path, **CHEAPEST | BATTERY, promise={"leeway": "5h"}) as stored:
        at_a = [decide(stored, hour)[0] for hour in range(6)]
    assert at_a == pytest.approx([20, 20, 20, 20, 11, 10])
    assert [debt(each) for each in stored.decisions] == pytest.approx(
        [120, 240, 360, 480, 490, 490]
    )
    assert report(stored)["promise"]["communities"]["a"]["debt"] == pytest.approx(490)
    assert breaches(stored) == []


def test_a_breach_that_no_load_can_prevent_names_it_as_the_cause(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY, promise={"leeway": "0s"}) as stored:
        decide(stored, 0)
    assert breaches(stored) == [("a", 0, "extra_power")]


def test_meters_that_show_it_agree_with_the_decisions(tmp_path):
    large = {"battery": {"site": "a", "mw": 19, "mwh": 76}}

    def meter(hour):
        at_a = 20 + 9.5 * POWER[hour]  # In the evening this would look like a dead meter.
        stored.deliver(*(reading(f"usage/{n}", hour, mw) for n, mw in (("a", at_a), ("b", 0))))

    with Stored(tmp_path, **CHEAPEST | large) as stored:
        run_a_day(stored, meter)
    statement = report(stored)
    assert (statement["evidence"], doubts(statement)) == ("metered", [])
    assert statement["meters_added"] == pytest.approx(0, abs=1e-9)
    assert statement["baseline"]["bill"] == pytest.approx(10 * 12 * (10 + 30) + 10 * 24 * 60)
    assert {each["settled"]["bill"] for each in stored.decisions[1:]} == {0}
    assert stored.decisions[-1]["sites"]["a"]["meter"]["deviation"] == pytest.approx(0)


def test_on_the_wall_clock_it_counts_from_when_it_was_decided(tmp_path):
    charged = {"site": [site("a", {"per_kw": 0, "periods": [{"start": "04:00"}]}), site("b")]}
    with Stored(tmp_path, **ON_THE_WALL | BATTERY | charged) as stored:
        for hour in range(4):
            decide(stored, hour)
        stored.now = T0 + 4 * HOUR + 90  # It charges for 90 seconds more.
        stored.decide(T0 + 4 * HOUR, 20, (20, 60), (10, 10), "ab")
        stored.restart()
        # The meter for the second half of the round shows none of that.
        stored.now = T0 + 5 * HOUR
        stored.deliver(reading("usage/a", 4.5, 20, duration=HOUR / 2))
    fifth = report(stored, "--from", format_time(T0 + 4 * HOUR), "--to", format_time(T0 + 5 * HOUR))
    assert fifth["bill"] == pytest.approx(20 * (20 + 2 * 90 / HOUR))
    assert fifth["demand_charges"][0]["peak_kw"] == pytest.approx(20_000 + 2000 * 90 / 900)


def test_a_revision_downtime_and_its_removal_keep_the_accounts_true(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        decide(stored, 0)
        revised = stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        assert revised["battery"]["mwh"] == 2
        stored.restart(**CHEAPEST)
        stored.controller.pass_over_until(T0 + 2 * HOUR)
        decide(stored, 2)
        assert "battery" not in stored.decisions[-1]
    # Its last order stayed in force for the round without a decision.
    assert report(stored)["bill"] == pytest.approx(3 * 20 * 60 + 2 * 2 * 20)
    assert_verified(stored.path, 3)


def test_a_shadows_battery_is_no_part_of_the_real_fleet(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY, mqtt={"shadow": True}) as stored:
        decide(stored, 0)
        stored.deliver(*(reading(f"{s}/{n}", 0, 10) for s in ("usage", "load") for n in "ab"))
    statement = report(stored)
    assert (statement["bill"], statement["baseline"]["bill"]) == (22 * 20, 10 * 20 + 10 * 60)
    assert doubts(statement) == []


def test_retention_deletes_its_power_with_the_rows(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY, fleet={"episode": "1h"}) as stored:
        for hour in range(3):
            decide(stored, hour)
        stored.deliver(cutoffs=Cutoffs(0, 0, decisions=T0 + 2 * HOUR))
    with closing(sqlite3.connect(tmp_path / "fairobd.db")) as database:
        assert database.execute("SELECT time FROM ledger_extra_power").fetchall() == [
            (T0 + 2 * HOUR,)
        ]


def test_a_stored_fleet_with_it_and_a_plan_opens_whole(tmp_path):
    with closing(sqlite3.connect(tmp_path / "fairobd.db")) as database:
        database.executescript((ROOT / "tests/store/formats/0007-battery.sql").read_text())
    sections = {
        "site": [site("a", {"per_kw": 744}), site("b", capacity=0)],
        "policy": {"kind": "planner"},
    }
    with Stored(tmp_path, **BATTERY, **sections) as stored:
        assert_verified(stored.path, 2)
        # A quarter of an hour was metered at 26 MW.
        assert report(stored)["bill"] == pytest.approx((22 + 23) * 20 + 2 * 26_000)
        decide(stored, 2)
        assert stored.decisions[-1]["battery"]["mwh"] == 6


def test_the_optimum_chooses_its_hours_and_the_baseline_has_none(tmp_path):
    prices = [10] * 10 + [1] * 4 + [10] * 6 + [50] * 4
    rows = [f"{T0 + hour * HOUR},20,{price},0" for hour, price in enumerate(prices)]
    (trace := tmp_path / "trace.csv").write_text(
        "\n".join(["time,workload,price:a,health:a", *rows])
    )
    fleet = write_config(tmp_path, **BATTERY, site=[site("a")])
    policies = "--policy=proportional", "--policy=fairobd", "--policy=opt"
    done = run("replay", "-c", fleet, "--trace", trace, "--json", *policies)
    bills = [24 * each["bill"] for each in json.loads(done.stdout)["policies"]]
    without = 20 * sum(prices)
    assert bills == pytest.approx([without, without + 80 - 6 * 10 - 2 * 50, without + 8 - 8 * 50])


@pytest.mark.parametrize(
    ("sections", "method"),
    [
        ({"site": three_sites(a={"idle_mw": 0.1})}, Method()),
        ({"site": three_sites(), "origin": ORIGINS}, Method()),
        (TWO_COMMUNITIES, Method()),
        ({"site": sites(a={"idle_mw": 0.3}), "tracking": {"enabled": True}}, Method(live=True)),
    ],
    ids=["charges", "origins", "communities", "tracking"],
)
@pytest.mark.slow
def test_with_every_feature_the_promise_holds_and_no_policy_beats_the_optimum(sections, method):
    settings = config(
        **SMALL, **sections, promise={"leeway": "6h"}, planner={"horizon": 6}
    ).settings
    best, *others = replay(
        settings, synthetic_trace(settings, 60), ["opt", "fairobd", "planner"], method
    )
    for result in (best, *others):
        assert debts_in(result.runs[0]).broken_rounds == 0
        assert best.total <= result.total


@pytest.mark.parametrize("drive", [decisions_on, live_decisions_on])
def test_a_plants_true_meters_change_no_decision(drive):
    settings = config(**SMALL, site=sites(a={"idle_mw": 0.1}), promise={"leeway": "6h"}).settings
    trace = synthetic_trace(settings, 48)
    blind, metered = (
        [d.allocation for d in drive(trace, settings, plant=p)] for p in (None, Plant(settings))
    )
    assert np.array(metered) == pytest.approx(np.array(blind), abs=1e-7)


@pytest.mark.slow
def test_the_daemon_publishes_it_and_exports_it_across_a_crash(rig, monkeypatch):
    launcher = (
        f"import sys; sys.path.append({str(ROOT)!r})\n"
        "from fairobd import features, __main__\n"
        "from tests.features.battery import Battery\n"
        "features.FEATURES = (Battery, *features.FEATURES)\n"
        "__main__.main()"
    )
    monkeypatch.setattr(rigs, "FAIROBD", (sys.executable, "-c", launcher))
    daemon, peer = rig.start(**SMALL)
    peer.send_round(T0)
    assert peer.decision(1)["battery"] == {"mwh": 0.2}
    daemon.kill()
    daemon = rig.daemon().wait_until_ready()
    peer.send_round(T0 + HOUR)
    peer.decision(2)
    assert daemon.metric("battery_mwh") == 0.4
    assert_verified(rig.config, 2)


def test_a_limit_at_the_meter_allows_for_it(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        stored.deliver(reading("limit/a", 0, 7))
        assert decide(stored, 0) == pytest.approx([5, 15])
        # The baseline charges no battery, so it has all 7 MW for its load.
        assert report(stored)["baseline"]["bill"] == pytest.approx(7 * 20 + 13 * 60)


def test_a_limit_that_it_breaks_is_reported_without_a_meter(tmp_path):
    with Stored(tmp_path, **CHEAPEST | BATTERY) as stored:
        stored.deliver(reading("limit/a", 0, 1.5, duration=2 * HOUR))
        decide(stored, 0)
        assert "only its idle power and 2 MW that cannot move" in reasons(stored)
        assert "2 MW that cannot move" in run("explain", "-c", stored.path).stdout
        assert report(stored)["limits"][0]["kept"] is None  # The round may not be over.
        decide(stored, 1)
        stored.deliver(reading("limit/a", 2, 2, duration=HOUR))
        decide(stored, 2)
        decide(stored, 3)
    assert stored.decisions[-2]["sites"]["a"]["limit"]["possible"]
    missed, met = report(stored)["limits"]
    assert (missed["missed_by_mw"], missed["modelled"], met["kept"]) == (0.5, True, None)
    assert "missed its limit of 1.5 MW by 0.5 MW" in reasons(stored)


def test_the_optimum_charges_it_only_as_far_as_a_limit_allows():
    """Power at site a is free in the first hour, and worth storing for the second."""
    settings = config(**CHEAPEST | BATTERY | {"cost": {"imbalance": 0, "switching": 0}}).settings
    series = "workload", "price/a", "price/b", "health/a", "health/b", "limit/a"
    values = np.array([[20, 0, 60, 0, 0, 7], [20, 50, 60, 0, 0, np.nan]])
    trace = Trace(series, T0 + HOUR * np.array([10.0, 11.0]), values, "two hours")
    (best,) = replay(settings, trace, ["opt"], Method())
    facts = best.runs[0].table.facts
    assert facts.decided[0, 0] + facts.extra[0, 0] == pytest.approx(7, abs=1e-2)
