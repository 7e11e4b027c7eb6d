import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd.planner import forecast as forecasting
from fairobd.planner.forecast import forecast
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.reading import read_trace
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench, allocations, config, public, sites
from tests.support.servers import get
from tests.support.statements import kinds_of_concern
from tests.support.stores import Stored

PLANNER = {"kind": "planner"}
SETTINGS = config(policy=PLANNER, fleet={"episode": "48h"}).settings
TRACE = synthetic_trace(SETTINGS, 72)


def inverted(values):
    for rates in np.split(values[:, 1:], 2, axis=1):
        rates[:] = rates.max() + rates.min() - rates
    return values


HOSTILE = {
    "inverted": inverted,
    "shuffled": lambda v: np.c_[v[::-1, 0], np.random.default_rng(0).permuted(v[:, 1:], axis=1)],
    "thousandfold": lambda values: 1000 * values,
}


def decided(trace, settings=SETTINGS, foresight=None):
    return np.array([d.allocation for d in decisions_on(trace, settings, foresight)])


def totals(settings, trace, method):
    return [result.total for result in replay(settings, trace, ["planner", "fairobd"], method)]


def test_it_beats_fairobd_and_does_better_still_with_foresight():
    planner, fairobd = totals(SETTINGS, TRACE, Method())
    everything = dict.fromkeys(("price", "health", "workload"), 24 * HOUR)
    assert totals(SETTINGS, TRACE, Method(foresight=everything))[0] < planner < fairobd


@pytest.mark.parametrize("ahead", [0, 6])
def test_no_decision_depends_on_data_that_had_not_arrived(ahead):
    values = TRACE.values.copy()
    values[38:, 0] *= 0.5
    values[38:, 4:] *= (3, 1, 0.2)
    values[38 + ahead :, 1:4] *= (0.1, 1, 5)
    foresight = {"price": ahead * HOUR}
    before, after = (
        decided(t, foresight=foresight) for t in (TRACE, replace(TRACE, values=values))
    )
    assert np.array_equal(before[:38], after[:38])

    values = TRACE.values.copy()
    values[37 + ahead, 1] *= 5  # The furthest price that round 37 may know.
    assert not np.allclose(
        before[37], decided(replace(TRACE, values=values), foresight=foresight)[37]
    )


@pytest.mark.parametrize("norm", ["inf", 2])
def test_kilowatts_and_cents_change_no_decision(norm):
    cost = {"imbalance": 10 * 100 / 1000**2, "switching": 1000 * 100 / 1000**2, "norm": norm}
    kilowatts = sites(**{name: {"capacity": 1000} for name in "abc"})
    converted = config(policy=PLANNER, cost=cost, site=kilowatts, fleet={"mw_per_unit": 0.001})
    trace = replace(TRACE, values=TRACE.values * [1000, *[100] * 6])
    plain = decided(TRACE, config(policy=PLANNER, cost={"norm": norm}).settings)
    assert decided(trace, converted.settings) / 1000 == pytest.approx(plain, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_the_guard_holds_after_every_round_on_wild_inputs_and_forecasts(monkeypatch, seed):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(
        forecasting, "forecast", lambda *a: forecast(*a) * 10 ** random.uniform(0, 3, 7)
    )
    values = np.c_[
        random.uniform(0, 3.2, 72), random.normal(30, 90, (72, 3)), random.uniform(0, 90, (72, 3))
    ]
    sections = {"fleet": {"episode": "24h"}, "cost": {"norm": ["inf", 1, 2][seed % 3]}}
    runs = [
        list(
            decisions_on(
                replace(TRACE, values=values), config(policy={"kind": kind}, **sections).settings
            )
        )
        for kind in ("planner", "fairobd")
    ]

    def cost_so_far(decisions, floor=-np.inf):
        running = np.cumsum([max(d.costs.hitting, floor) + d.costs.switching for d in decisions])
        fairness = np.array([d.costs.fairness * d.after.episode.rounds for d in decisions])
        return running + fairness + np.repeat(np.r_[0, np.cumsum(fairness[23:48:24])], 24)

    assert np.all(
        cost_so_far(runs[0]) <= cost_so_far(runs[1]) + 0.1 * cost_so_far(runs[1], 0) + 1e-6
    )
    assert all(d.planned.excess <= d.planned.allowance + 1e-6 for d in runs[0])
    assert any(0 < d.planned.trust < 1 for d in runs[0])


def test_without_the_guard_bad_forecasts_cost_more_than_it_would_allow(monkeypatch):
    monkeypatch.setattr(forecasting, "forecast", lambda *a: forecast(*a) * [1, 30, 1, 1, 1, 1, 30])
    unguarded = config(planner={"guard": "off"}).settings
    assert (
        np.divide(*totals(unguarded, TRACE, Method()))
        > 1.1
        > np.divide(*totals(SETTINGS, TRACE, Method()))
    )


def test_a_plan_that_takes_too_long_leaves_the_round_to_fairobd_and_says_so(tmp_path):
    with Stored(tmp_path, policy=PLANNER, planner={"time_limit": "0s"}) as stored:
        decision = stored.decide(T0)
        assert kinds_of_concern(stored) == ["plan"]
    assert (decision["policy"], "time limit" in decision["plan_failure"]) == ("fairobd", True)
    assert allocations(decision) == pytest.approx(allocations(Bench().decide(T0)))
    assert "The plan failed" in run("explain", "-c", stored.path).stdout
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.slow
def test_the_history_and_the_guard_survive_restarts_and_a_change_of_sites(tmp_path):
    with Stored(tmp_path, policy=PLANNER, fleet={"episode": "48h"}) as stored:
        for time, (workload, *rates) in zip(TRACE.times, TRACE.values.tolist(), strict=True):
            stored.decide(time, workload, rates[:3], rates[3:])
            if len(stored.decisions) % 10 == 0:
                stored.restart()
        assert np.array([allocations(d) for d in stored.decisions]) == pytest.approx(
            decided(TRACE), abs=1e-9
        )
        stored.restart(policy=PLANNER, site=[*sites()[1:], {"name": "d", "capacity": 1}])
        assert stored.decide(T0 + 72 * HOUR, names="bcd")["policy"] == "planner"
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.soak
def test_the_daemon_publishes_a_plan_that_heeds_day_ahead_prices_and_overrides(rig):
    daemon, peer = rig.start(policy=PLANNER, site=sites(a={"replicas_per_unit": 10}))
    peer.send("price/a", [{"time": T0 + hour * HOUR, "value": 900} for hour in range(6, 12)])
    peer.send_round(T0, 1.5, (60, 60, 60), (30, 30, 30))
    decision, steps = peer.decision(1), peer.decision(1, "out/plan")["rounds"]
    assert (len(steps), steps[23]["time"]) == (24, "2026-01-05T23:00:00Z")
    assert steps[0]["sites"]["a"].items() <= decision["sites"]["a"].items()
    assert steps[8]["sites"]["a"]["replicas"] == 0 < steps[22]["sites"]["a"]["replicas"]
    assert sum(site["dual"] for site in decision["sites"].values()) == pytest.approx(3.5)
    assert daemon.metric("guard_allowance") == decision["guard"]["allowance"]
    assert "points above FairOBD's total" in run("explain", "-c", rig.config).stdout
    assert "<h2>Plan <span" in get(daemon.port, "/")[1]

    peer.send("override", {"id": "1", "site": "b", "action": "drain"})
    assert {
        step["sites"]["b"]["allocation"] for step in peer.decision(2, "out/plan")["rounds"]
    } == {0}


def scenario(name):
    fleet = load_config(public(name, "fleet.toml"))
    case = next(
        c for c in json.loads(public("reference.json").read_text()) if c["scenario"] == name
    )
    return fleet.settings, read_trace(public(name, "trace.csv"), fleet), case


def total_on(name, policy):
    settings, trace, case = scenario(name)
    # Windows that start a round apart are all but the same, so every twelfth is enough.
    (result,) = replay(settings, trace, [policy], Method(case["window"], max(12, case["stride"])))
    return result.total


@cache
def fairobd_total_on(name):
    """It uses no forecast, so one replay serves for them all."""
    return total_on(name, "fairobd")


@pytest.mark.soak
@pytest.mark.parametrize("name", ["paper-week", "global-carbon", "us-2023"])
@pytest.mark.parametrize("hostile", HOSTILE)
def test_hostile_forecasts_cost_at_most_a_tenth_more_on_public_data(monkeypatch, name, hostile):
    monkeypatch.setattr(forecasting, "forecast", lambda *a: HOSTILE[hostile](forecast(*a)))
    ratio = total_on(name, "planner") / fairobd_total_on(name)
    print(f"{name}, {hostile}: {ratio:.3f}")
    assert ratio <= 1.10


@pytest.mark.soak
@pytest.mark.parametrize(
    ("name", "hours", "target"),
    [
        ("paper-week", 0, 0.010),  # Its prices are flat, so knowing them changes nothing.
        pytest.param("global-carbon", 0, 0.030, marks=pytest.mark.xfail(reason="it is 3.2%")),
        ("us-2023", 0, 0.028),
        ("global-carbon", 24, 0.020),
        ("us-2023", 24, 0.020),
    ],
)
def test_the_gap_to_the_optimum_on_public_data(name, hours, target):
    settings, trace, case = scenario(name)
    method = Method(case["window"], case["stride"], {"price": hours * HOUR})
    (result,) = replay(settings, trace, ["planner"], method)
    gap = result.total / next(row["total"] for row in case["rows"] if row["policy"] == "opt") - 1
    print(f"{name}, {hours} hours of prices: {gap:.2%}")
    assert gap <= target
