"""Ratchets in the plan."""

import json
import tomllib

import numpy as np
import pytest

from fairobd.models.choice import model_for
from fairobd.views.explanation import explain
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.traces.trace import Trace
from tests.support.charges import EVENINGS, site
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, config, public, toml
from tests.support.statements import CHEAPEST, decide
from tests.support.stores import Stored

WEEK = 168
RATCHET = {"per_kw": 0.001, "ratchet": 0.9}  # So cheap that only the rule can hold the site.


def loads_at_a(charge, workloads, hours=1, **sections):
    """Site a is the cheaper one by 40."""
    sections = CHEAPEST | {"site": [site("a", charge), site("b")]} | sections
    settings = config(**sections, fleet={"round": f"{hours}h"}).settings
    values = np.tile([0.0, 20, 60, 10, 10], (len(workloads), 1))
    values[:, 0] = workloads
    times = T0 + hours * HOUR * np.arange(float(len(workloads)))
    trace = Trace(model_for(settings).columns.series, times, values, "synthetic")
    return np.array([each.allocation[0] for each in decisions_on(trace, settings)])


@pytest.mark.parametrize(
    "sections",
    [
        {},
        {"policy": {"kind": "planner"}, "cost": {"imbalance": 0, "switching": 0}},
        {"origin": [{"name": "o", "latency": {"a": 1, "b": 1}}]},
        {"promise": {"leeway": "30d"}},
    ],
    ids=["plain", "planner", "origins", "promise"],
)
def test_in_its_first_week_a_site_stays_under_the_baselines_peak_so_far(sections):
    workloads = [12, 16, 14, 18, *[12] * 22, 19, 19, *[19] * 6]
    at_a = loads_at_a(RATCHET, workloads, hours=6, **sections)
    assert (at_a[:28] <= np.maximum.accumulate(workloads)[:28] / 2 + 1e-6).all()
    assert at_a[25] == pytest.approx(9, abs=1e-3)
    assert at_a[-1] == pytest.approx(19, abs=1e-3)


def test_only_the_charges_own_hours_count():
    workloads = [*[30] * 16, *[12] * 5, 12]
    at_a = loads_at_a(RATCHET | {"periods": EVENINGS}, workloads)
    assert at_a == pytest.approx([*[20] * 16, *[6] * 5, 12], abs=1e-4)


def test_the_first_week_yields_to_the_workload_and_to_what_is_paid_and_survives_a_restart(tmp_path):
    sections = CHEAPEST | {"site": [site("a", RATCHET | {"minimum_kw": 9000}), site("b")]}
    with Stored(tmp_path, **sections) as stored:
        assert decide(stored, 0, 16) == [9, 7]
        assert decide(stored, 1, 22, prices=(90, 60)) == pytest.approx([2, 20])
        stored.restart()
        for hour in (2, 3):
            at_a, _ = decide(stored, hour, 16)
        assert at_a == pytest.approx(11, abs=1e-4)
        assert "less than a week of history" in explain(stored.controller.last).sites[0].sentence
        lost = stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
        assert (lost["sites"]["a"]["allocation"], lost["unserved"]) == (16, 0)
    assert_verified(stored.path, 5)


def test_history_that_is_published_ahead_ends_the_first_week_at_once(tmp_path):
    sections = CHEAPEST | {"site": [site("a", RATCHET), site("b")], "inputs": {"clock": "wall"}}
    past = {"workload": 20, "price/a": 20, "price/b": 60, "health/a": 10, "health/b": 10}
    with Stored(tmp_path, **sections) as stored:
        times = range(T0 - WEEK * HOUR, T0 + HOUR, HOUR)
        stored.deliver(*((n, [{"time": t, "value": v} for t in times]) for n, v in past.items()))
        stored.deliver()
        assert decide(stored, 1) == pytest.approx([20, 0], abs=1e-4)


@pytest.mark.parametrize(
    ("terms", "at_a"),
    [
        ({}, 20),
        ({"ratchet": 1}, 10),
        ({"ratchet": 0.8}, 12.5),
        ({"ratchet": 1, "ratchet_months": 1}, 20),
        ({"ratchet": 1, "ratchet_season": "jun-sep"}, 20),
        ({"ratchet": 1, "per_kw": 5}, 20),
    ],
)
def test_a_peak_that_barely_pays_is_not_worth_a_floor_for_a_year(terms, at_a):
    # After a week, 480 hours are left, in which a kW saves 19.2. The baseline gives the site 10.
    charge = {"per_kw": 17, "minimum_kw": 10_000} | terms
    assert loads_at_a(charge, [20] * 8, hours=24)[-1] == pytest.approx(at_a, abs=1e-3)


@pytest.mark.soak
def test_us_tariffs_with_a_ratchet_on_every_charge_meets_its_target(tmp_path):
    folder = public("us-tariffs")
    fleet = tomllib.loads((folder / "fleet.toml").read_text())
    for charge in (charge for each in fleet["site"] for charge in each["demand_charge"]):
        charge["ratchet"] = 0.9
    (tmp_path / "fleet.toml").write_text(toml(fleet))
    done = run(
        "replay", "--json", "-c", tmp_path / "fleet.toml", "--trace", folder / "trace.csv",
        "--policy=opt", "--policy=fairobd",
    )  # fmt: skip
    best, ours = json.loads(done.stdout)["policies"]
    assert best["total"] < ours["total"] <= 1.06 * best["total"]
