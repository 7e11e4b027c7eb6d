"""Contracts, fixed fees and tax, against bills that are worked out by hand."""

import json

import numpy as np
import pytest

from fairobd.models.choice import model_for
from fairobd.views.explanation import explain
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.trace import Trace
from tests.support.charges import replayed, site
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import HOUR, T0, config, write_config
from tests.support.statements import CHEAPEST, decide, reading, report
from tests.support.stores import Stored

BLOCK = {"mw": 8, "price": 45, "resale": False}
NO_PENALTIES = {"imbalance": 0, "switching": 0, "fairness": 0}
ORIGINS = [{"name": "o", "latency": {"a": 1, "b": 1}}]


def with_a(**keys):
    return CHEAPEST | {"site": [site("a", **keys), site("b")]}


@pytest.mark.parametrize(
    ("contracts", "load", "bill"),
    [
        ([BLOCK], 12, 8 * 45 + 4 * 10),
        ([BLOCK], 5, 8 * 45),
        ([BLOCK | {"resale": True}], 5, 8 * 45 - 3 * 10),
        ([BLOCK, BLOCK | {"price": 30}], 12, 8 * 45 + 8 * 30),
        ([BLOCK | {"resale": True}, BLOCK], 5, 16 * 45 - 8 * 10),
        ([BLOCK | {"from": "2026-01-06"}], 5, 50),
        ([BLOCK | {"to": "2026-01-04"}], 5, 50),
        ([BLOCK | {"from": "2026-01-05", "to": "2026-01-05"}], 5, 8 * 45),
        ([BLOCK | {"periods": [{"start": "00:30", "end": "06:30"}]}], 5, (6 * 360 + 18 * 50) / 24),
    ],
)
def test_a_day_under_contracts_at_a_price_of_ten(tmp_path, contracts, load, bill):
    a = site("a", contract=contracts, timezone="America/Chicago")
    figures = replayed(tmp_path, "2026-01-05T00:00-06:00", [load] * 24, site=[a])
    assert figures["bill"] == pytest.approx(bill)


def test_a_fee_is_paid_on_contracted_power_too(tmp_path):
    fee = {"kind": "constant", "series": "price/a", "value": 7, "add": True}
    a = site("a", contract=[BLOCK])
    figures = replayed(tmp_path, "2026-01-05T00:00Z", [12], site=[a], feed=[fee])
    assert figures["bill"] == pytest.approx(8 * 45 + 4 * 10 + 12 * 7)


@pytest.mark.parametrize("sections", [{}, {"origin": ORIGINS}, {"promise": {"leeway": "3d"}}])
def test_a_block_that_is_paid_for_is_used_first(tmp_path, sections):
    with Stored(tmp_path, **with_a(contract=[BLOCK], idle_mw=1) | sections) as stored:
        workload = "workload/o" if "origin" in sections else "workload"
        values = {"price/a": 90, "price/b": 60, "health/a": 10, "health/b": 10, workload: 20}
        made = stored.deliver(*(reading(name, 0, value) for name, value in values.items()))
        assert made["sites"]["a"]["allocation"] == pytest.approx(7)
        assert explain(stored.controller.last).sites[0].limit == "contract"
    assert_verified(stored.path, 1)
    statement = report(stored)
    assert statement["bill"] == pytest.approx(8 * 45 + 13 * 60)
    assert statement["baseline"]["bill"] == pytest.approx(8 * 45 + 3 * 90 + 10 * 60)


def test_a_block_that_can_be_resold_changes_no_decision(tmp_path):
    with Stored(tmp_path, **with_a(contract=[BLOCK | {"resale": True}])) as stored:
        assert decide(stored, 0, prices=(90, 60)) == [0, 20]
    assert report(stored)["saving"] == pytest.approx(10 * 30)


def test_no_saving_is_claimed_on_a_block_while_a_price_is_unknown(tmp_path):
    with Stored(tmp_path, **with_a(contract=[BLOCK | {"mw": 15}], tax=0.1)) as stored:
        decide(stored, 0, prices=(90, 60))
        known = report(stored)["saving"]
        decide(stored, 1, prices=(90, 60), without=["price/b"])
        decide(stored, 2, prices=(90, 60))
        stored.now += HOUR / 2
        stored.deliver()
    assert [each["degraded"] for each in stored.decisions] == [[], ["price/b"], []]
    assert (known, report(stored)["saving"]) == pytest.approx((5 * 60, 2 * 5 * 60))


@pytest.mark.parametrize("policy", ["fairobd", "planner", "opt"])
@pytest.mark.parametrize(
    ("keys", "price_of_a", "bill"),
    [
        ({"contract": [BLOCK]}, 90, 8 * 45 + 12 * 60),
        ({"contract": [BLOCK]}, 50, 8 * 45 + 12 * 50),
        ({"contract": [BLOCK]}, -10, 8 * 45 - 12 * 10),
        ({"tax": 0.1}, 56, 20 * 60),
        ({"tax": 0.1}, 54, 20 * 54 * 1.1),
        # A kW at site a saves 7.44 a month. With tax, its peak costs 7.7.
        ({"tax": 0.1, "timezone": "UTC", "demand_charge": [{"per_kw": 7}]}, 50 / 1.1, None),
    ],
)
def test_each_policy_finds_the_least_bill(policy, keys, price_of_a, bill):
    settings = config(site=with_a(**keys)["site"], cost=NO_PENALTIES).settings
    values = np.tile([20.0, price_of_a, 60, 10, 10], (6, 1))
    times = T0 + HOUR * np.arange(6.0) - 4 * 24 * HOUR
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    (result,) = replay(settings, trace, [policy], Method())
    if bill:
        assert result.mean("bill") == pytest.approx(bill, rel=1e-4)
    else:
        assert result.runs[0].allocation[:, 0].max() <= (1e-3 if policy == "opt" else 10)


def test_tax_is_a_share_of_the_whole_bill_and_a_new_rate_applies_from_then_on(tmp_path):
    keys = {"contract": [BLOCK], "fixed_per_month": 744 * 5, "timezone": "UTC"}
    keys |= {"demand_charge": [{"per_kw": 7.44}], "energy_charge": [{"per_kwh": 0.003}]}
    split = {"policy": {"kind": "proportional"}}
    with Stored(tmp_path, **with_a(**keys, tax=0.1) | split) as stored:
        decide(stored, 0)
        stored.restart(**with_a(**keys, tax=0.2) | split)
        decide(stored, 1)
    statement, an_hour = report(stored), 8 * 45 + 2 * 20 + 5 + 100 + 30
    assert (statement["fixed"], statement["tax"]) == pytest.approx((10, 0.3 * an_hour))
    assert statement["sites"]["a"]["bill"] == pytest.approx(2.3 * an_hour)
    assert statement["bill"] == pytest.approx(2.3 * an_hour + 2 * 600)


def test_a_pool_pays_tax_and_refuses_a_block_that_it_cannot_resell(tmp_path):
    pool = {"region": [{"name": "r"}], "cost": {"shortfall": 105, "imbalance": 0, "switching": 0}}
    pool |= {"policy": {"kind": "hitmin"}}
    for tax, servers in (0.01, 10), (0.1, 0):
        folder = tmp_path / str(tax)
        folder.mkdir()
        with Stored(folder, site=[site("a", tax=tax)], **pool) as stored:
            made = stored.deliver(reading("price/a", 0, 100), reading("demand/r", 0, 10))
        assert made["sites"]["a"]["allocation"] == pytest.approx(servers)
        assert report(stored, "--site", "a")["bill"] == pytest.approx(servers * 101)
        told = json.loads(run("explain", "-c", stored.path, "--json").stdout)["sites"][0]
        assert told["marginal"]["shortfall"] == pytest.approx(-105)
    path = write_config(tmp_path, site=[site("a", contract=[BLOCK])], **pool)
    assert "a pool cannot have a contract with resale = false" in refusal("check", "-c", path)


@pytest.mark.parametrize(
    ("contract", "words"),
    [
        ({"mw": 8, "price": 45}, "resale is missing"),
        (BLOCK | {"from": "2026-02-01", "to": "2026-01-31"}, "from lies after to"),
        (BLOCK | {"form": "2026-02-01"}, "Did you mean 'from'"),
        (BLOCK | {"periods": [{"days": "sun"}]}, "need a timezone"),
        (BLOCK | {"price": True}, "not true"),
    ],
)
def test_a_wrong_contract_is_refused(tmp_path, contract, words):
    assert words in refusal("check", "-c", write_config(tmp_path, **with_a(contract=[contract])))


def test_check_lists_them_and_doubts_a_block_in_kw(tmp_path):
    contract = BLOCK | {"mw": 8000, "to": "2026-12-31"}
    path = write_config(tmp_path, **with_a(contract=[contract], tax=0.07, fixed_per_month=400))
    done = run("check", "-c", path)
    for words in ("all hours through 2026-12-31", "lost", "7%", "400"):
        assert words in done.stdout
    assert "mw = 8,000, which is above the 20 MW" in done.stderr
