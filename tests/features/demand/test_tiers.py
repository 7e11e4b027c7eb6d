"""Tiers: billed as by hand, and steered by."""

import json

import numpy as np
import pytest

from fairobd.models.choice import model_for
from fairobd.times import parse_time
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.trace import Trace
from tests.support.charges import replayed, site
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import HOUR, allocations, config, write_config
from tests.support.stores import Stored

APRIL = "2026-04-01T00:00Z"  # It has 720 hours.
DAILY = {"step": 86400, "fleet": {"round": "24h"}}
BOTH = pytest.mark.parametrize("policy", ["proportional", "opt"])
NO_PENALTIES = {"imbalance": 0, "switching": 0, "fairness": 0}


def tiered(per_kwh, *tiers, **more):
    return {"timezone": "UTC", "energy_charge": [{"per_kwh": per_kwh, "tiers": list(tiers)} | more]}


@BOTH
@pytest.mark.parametrize(
    ("peak", "amount"), [(1, 9000), (4, 18_000 + 4000), (9, 18_000 + 6000 + 28_000)]
)
def test_a_peak_pays_each_tier_its_own_rate(tmp_path, peak, amount, policy):
    tiers = [{"up_to_kw": 2000, "per_kw": 9}, {"up_to_kw": 5000, "per_kw": 2}]
    a = site("a", {"per_kw": 7, "tiers": tiers})
    figures = replayed(tmp_path, APRIL, [peak, *[1] * 29], site=[a], policy=policy, **DAILY)
    assert figures["demand"] == pytest.approx(amount)


# The month has 29 days at 1 MW and one at 2 MW: 744,000 kWh, and a peak of 2,000 kW.
@BOTH
@pytest.mark.parametrize(
    ("tiers", "demand", "amount"),
    [
        ([{"up_to_kwh": 500_000}], [], 50_000 + 2440),
        ([{"up_to_kwh": 10_000, "daily": True}], [], 30_000 + 4440),
        ([{"up_to_kwh_per_kw": 200}], [], 40_000 + 3440),
        ([{"up_to_kwh_per_kw": 200}], [{"per_kw": 0, "minimum_kw": 3000}], 60_000 + 1440),
        ([{"up_to_kwh_per_kw": 200, "up_to_kwh": 300_000}], [], 30_000 + 4440),
        ([{"up_to_kwh": 9e6}], [], 74_400),
    ],
)
def test_energy_pays_each_tier_its_own_rate(tmp_path, tiers, demand, amount, policy):
    a = site("a", *demand) | tiered(0.01, *(tier | {"per_kwh": 0.1} for tier in tiers))
    figures = replayed(tmp_path, APRIL, [2, *[1] * 29], site=[a], policy=policy, **DAILY)
    assert 30 * figures["tiers"] == pytest.approx(amount)
    assert 30 * figures["bill"] == pytest.approx(amount + 7440)


def test_tiers_in_kwh_per_kw_go_by_the_ratchet(tmp_path):
    a = site("a", {"per_kw": 0, "ratchet": 0.5}) | tiered(
        0, {"up_to_kwh_per_kw": 100, "per_kwh": 1}
    )
    figures = replayed(tmp_path, APRIL, [8, *[1] * 60], site=[a], **DAILY)
    assert 61 * figures["tiers"] == pytest.approx(100 * 8000 + 100 * 4000)


def test_a_period_pays_its_share_of_the_months_tiers_and_half_a_month_has_half_the_limits(tmp_path):
    tier = {"up_to_kwh": 360_000, "per_kwh": 0.1}
    a = site("a") | tiered(0.02, tier, periods=[{"start": "00:00", "end": "06:00"}])
    figures = replayed(tmp_path, APRIL, [1] * 360, site=[a])
    assert 360 * figures["tiers"] == pytest.approx((180_000 * 0.1 + 180_000 * 0.02) / 4)


def a_month(a, price_of_b, policies=("proportional", "fairobd", "opt"), swing=0, **sections):
    """Site a has only its charges. The workload is 10 MW, and each site can carry it all."""
    sections = {"cost": NO_PENALTIES | {"imbalance": 0.02}, "fleet": {"round": "6h"}} | sections
    settings = config(site=[a | {"capacity": 10}, site("b", capacity=10)], **sections).settings
    times = parse_time(APRIL) + 6 * HOUR * np.arange(120.0)
    values = np.tile([10.0, 0, price_of_b, 1, 1], (120, 1))
    values[:, 2] += swing * np.resize([-1, -1 / 3, 1 / 3, 1], 120)
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    if not policies:
        return list(decisions_on(trace, settings))
    return [120 * each.mean("bill") for each in replay(settings, trace, policies, Method())]


@pytest.mark.parametrize(
    ("limit", "price_of_b", "best"),
    [
        (5e6, 70, 7200 * 70),  # The cheap tier is not worth reaching.
        (5e6, 90, 5000 * 100 + 2200 * 50),  # It is, although the baseline stops short of it.
        (3.5e6, 60, 7200 * 60),  # It is not, although the baseline is in it.
    ],
)
def test_a_tier_that_gets_cheaper_is_reached_only_if_the_whole_month_gains(limit, price_of_b, best):
    a = site("a") | tiered(0.05, {"up_to_kwh": limit, "per_kwh": 0.1})
    baseline, ours, optimum = a_month(a, price_of_b)
    assert optimum == pytest.approx(best, rel=1e-5)
    assert ours == pytest.approx(best, rel=0.01)
    assert ours < baseline


def test_a_tier_that_gets_dearer_is_filled_and_no_more():
    a = site("a") | tiered(0.2, {"up_to_kwh": 2e6, "per_kwh": 0.02})
    _, ours, optimum = a_month(a, 60)
    assert optimum == pytest.approx(2000 * 20 + 5200 * 60, rel=1e-4)
    assert ours == pytest.approx(optimum, rel=0.02)


RISING = tiered(0.1, {"up_to_kwh": 3e6, "per_kwh": 0.02})
SIX_HOURS = {"cost": NO_PENALTIES | {"imbalance": 0.02}, "fleet": {"round": "6h"}}


def loads_of_a(stored, rounds, price_of_b):
    times = (parse_time(APRIL) + 6 * HOUR * index for index in rounds)
    return [allocations(stored.decide(t, 15, (0, price_of_b), (1, 1), "ab"))[0] for t in times]


@pytest.mark.slow
def test_the_price_is_planned_again_before_a_site_can_run_far_into_a_dearer_tier(tmp_path):
    with Stored(
        tmp_path, parse_time(APRIL) + 4e6, site=[site("a") | RISING, site("b")], **SIX_HOURS
    ) as s:
        loads = loads_of_a(s, range(56), 50) + loads_of_a(s, range(56, 116), 70)
    assert 2900 < 6 * sum(loads) < 3000 + 6 * 15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "left"),
    [(site("a") | RISING, 0), (site("a", {"per_kw": 0.001}, timezone="UTC"), 1500)],
)
def test_after_an_edit_it_steers_by_the_energy_that_the_statement_counts(tmp_path, before, left):
    with Stored(tmp_path, parse_time(APRIL) + 4e6, site=[before, site("b")], **SIX_HOURS) as stored:
        stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
        loads_of_a(stored, range(60), 60)
        stored.deliver(("override", {"id": "2", "site": "b", "action": "clear"}))
        stored.restart(site=[site("a", {"per_kw": 0.001}) | RISING, site("b")], **SIX_HOURS)
        loads = loads_of_a(stored, range(60, 120), 60)
    assert 6 * sum(loads) == pytest.approx(left, abs=100)


def test_the_price_at_the_end_of_a_tier_is_what_the_other_site_costs():
    a = site("a", tax=0.1) | tiered(0.2, {"up_to_kwh": 2e6, "per_kwh": 0.02})
    decision = a_month(a, 60, policies=())[40]
    own_hours, all_hours, demand = decision.inputs.features["demand"].ceilings.prices.ravel()
    assert (own_hours + all_hours, demand) == pytest.approx((60, 0), abs=0.5)


@pytest.mark.parametrize("policy", ["fairobd", "planner"])
def test_tiers_in_kwh_per_kw_hold_the_peak_down_without_any_demand_charge(policy):
    # A kW at site a costs 200 · 0.1 a month. It would save 10.8, in the dearer hours of site b.
    a = site("a") | tiered(0.04, {"up_to_kwh_per_kw": 200, "per_kwh": 0.14})
    baseline, ours, optimum = a_month(a, 50, ("proportional", policy, "opt"), swing=30)
    assert optimum == pytest.approx(7200 * 50, rel=1e-4)
    assert ours == pytest.approx(optimum, rel=0.01)
    assert baseline == pytest.approx(1000 * 140 + 2600 * 40 + 3600 * 50)


@pytest.mark.parametrize(("up_to_kw", "at_a"), [(6000, 10), (9000, 0)])
def test_a_demand_tier_that_gets_cheaper_is_bought_only_if_the_whole_peak_pays(up_to_kw, at_a):
    # A kW at site a saves 36 a month. The first 6,000 cost 50 each, and the others 1.
    a = site("a", {"per_kw": 1, "tiers": [{"up_to_kw": up_to_kw, "per_kw": 50}]})
    (optimum,) = a_month(a, 50, ["opt"])
    assert optimum == pytest.approx(304_000 if at_a else 360_000, rel=1e-4)


@pytest.mark.parametrize(
    "sections", [{}, {"mqtt": {"shadow": True}}, {"policy": {"kind": "planner"}}]
)
@pytest.mark.slow
def test_restarts_decide_as_a_replay_does(tmp_path, sections):
    tiers = {"up_to_kwh": 1e6, "per_kwh": 0.02}, {"up_to_kwh_per_kw": 500, "per_kwh": 0.09}
    sites = [site("a", billing_day=9, tax=0.1) | tiered(0.06, *tiers), site("b")]
    cost = {"imbalance": 0.5, "switching": 1}
    with Stored(tmp_path, site=sites, cost=cost, fleet={"round": "6h"}, **sections) as stored:
        settings = stored.config.settings
        times = parse_time(APRIL) + 6 * HOUR * np.arange(50.0)
        values = np.tile([10.0, 0, 60, 1, 1], (50, 1))
        values[:, 2] += np.random.default_rng(0).uniform(-20, 20, 50)
        for index, (time, row) in enumerate(zip(times.tolist(), values.tolist(), strict=True)):
            if index % 7 == 0:
                stored.restart()
            stored.now = time
            stored.decide(time, row[0], row[1:3], row[3:], "ab")
        assert_verified(stored.path, 50)
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    expected = np.array([each.allocation for each in decisions_on(trace, settings)])
    assert [allocations(each) for each in stored.decisions] == pytest.approx(expected, abs=1e-4)
    told = json.loads(run("explain", "-c", stored.path, "--json").stdout)["sites"][0]
    price = stored.decisions[-1]["sites"]["a"]["tier_price"]
    assert told["marginal"]["electricity"] == pytest.approx(6 * price)
    assert 22 <= price <= 99


def test_check_lists_the_tiers_and_a_pool_refuses_them(tmp_path):
    a = site("a") | tiered(0.04, {"up_to_kwh_per_kw": 200, "per_kwh": 0.14})
    printed = run("check", "-c", write_config(tmp_path, site=[a])).stdout
    assert "up to 200 kWh per kW of demand charge 1" in printed
    pool = {"site": [a], "region": [{"name": "r"}], "cost": {"shortfall": 9}}
    assert "no other site to move" in refusal("check", "-c", write_config(tmp_path, **pool))
