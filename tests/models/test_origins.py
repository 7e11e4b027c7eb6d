import csv
import json
import random

import pytest

from fairobd.config.file import load_config
from fairobd.inputs.overrides import Override
from fairobd.routing.forest import Forest
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.reading import read_trace
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.cli import assert_verified, refusal, run
from tests.support.fleets import (
    HOUR,
    T0,
    TWO_COMMUNITIES,
    Bench,
    allocations,
    config,
    public,
    round_values,
    sites,
    write_config,
    write_trace,
)
from tests.support.rig import fairobd
from tests.support.servers import get, until
from tests.support.soak import seeds
from tests.support.stores import Stored


def origins(**lists):
    return [{"name": name, "latency": latency} for name, latency in lists.items()]


MAP = {
    "origin": origins(us={"a": 10, "b": 40}, europe={"b": 12, "c": 20}),
    "cost": {"latency": 0.5},
}


def inputs(time, **workloads):
    values = round_values(without=["workload"]) | {f"workload/{o}": w for o, w in workloads.items()}
    return [(name, {"time": time, "value": value}) for name, value in values.items()]


def decide(bench, time=T0, **workloads):
    for name, reading in inputs(time, **workloads):
        bench.send(name, time, reading["value"])
    return bench.tick()[-1]


def test_a_round_by_hand():
    cost = {"latency": 0.5, "switching": 0, "fairness": 0, "imbalance": 50}
    bench = Bench(origin=origins(us={"a": 10, "b": 40}), cost=cost, inputs={"headroom": 0.25})
    decision = decide(bench, us=0.8)
    # 72 + 5 + 100 a = 88 + 20 + 100 b, with a + b = 1
    assert decision["origins"]["us"] == {
        "workload": 0.8,
        "unserved": 0,
        "latency": pytest.approx(0.655 * 10 + 0.345 * 40),
        "routes": pytest.approx({"a": 0.655, "b": 0.345}),
    }
    hitting = 77 * 0.655 + 108 * 0.345 + 50 * (0.655**2 + 0.345**2)
    assert (decision["cost"]["hitting"], decision["surplus"]) == pytest.approx((hitting, 0.2))


@pytest.mark.parametrize("kind", ["fairobd", "planner", "dmd", "proportional"])
def test_an_origin_that_lists_every_site_is_a_plain_fleet(kind):
    limits = {"site": sites(a={"minimum": 0.3}, c={"ramp": 0.2}), "policy": {"kind": kind}}
    plain, routed = Bench(**limits), Bench(origin=origins(all={"a": 1, "b": 2, "c": 3}), **limits)
    for hour, workload in enumerate((0.2, 1.5, 2.9, 1)):
        expected = allocations(plain.decide(T0 + hour * HOUR, workload))
        found = allocations(decide(routed, T0 + hour * HOUR, all=workload))
        assert found == pytest.approx(expected, abs=2e-3 if kind == "planner" else 1e-6)


def test_proportional_splits_by_capacity_as_far_as_there_is_room():
    bench = Bench(policy={"kind": "proportional"}, site=sites(a={"capacity": 3}), **MAP)
    routes = decide(bench, us=1, europe=1)["origins"]
    assert routes["us"]["routes"] == pytest.approx({"a": 0.75, "b": 0.25})
    crowded = decide(bench, T0 + HOUR, us=2, europe=1.9)
    assert (crowded["unserved"], allocations(crowded)[1]) == (0, pytest.approx(1, abs=1e-6))


def test_a_shortfall_is_shared_as_evenly_as_the_routes_allow():
    bench = Bench(origin=origins(x={"a": 1}, y={"a": 1, "b": 1}, z={"b": 1}, w={"c": 1, "b": 1}))
    parts = decide(bench, x=4, y=0.5, z=1.5, w=0.9)["origins"]
    shares = [1 - part["unserved"] / part["workload"] for part in parts.values()]
    # Each of x and z counts for its one site, so with y they share 2 among claims of 2.5.
    assert shares == pytest.approx([0.8 / 4, 0.8, 0.8 / 1.5, 1])


def test_a_pin_is_filled_first_and_its_rest_is_surplus():
    bench = Bench(**MAP)
    bench.controller.overrides.apply(Override("1", "c", "pin", 0.8), T0)
    decision = decide(bench, us=1, europe=0.5)
    assert decision["origins"]["europe"]["routes"] == pytest.approx({"b": 0, "c": 0.5})
    assert (allocations(decision)[2], decision["surplus"]) == pytest.approx((0.8, 0.3))


@pytest.mark.parametrize("seed", seeds(10, quick=1))
def test_no_input_override_failure_or_reload_puts_load_on_a_route_that_is_not_listed(
    tmp_path, monkeypatch, seed
):
    dice = random.Random(seed)
    kind = ["fairobd", "planner", "proportional", "hitmin", "dmd"][seed % 5]
    if seed >= 8:
        monkeypatch.setattr(Forest, "optimize", lambda _: None)

    def sections():
        names = ["us", "europe", "asia"][: dice.choice([2, 3])]
        lists = {o: dict.fromkeys(dice.sample("abc", dice.choice([1, 2])), 9) for o in names}
        return {
            "origin": origins(**lists),
            "inputs": {"clock": "wall"},
            "tracking": {"enabled": True},
            "policy": {"kind": kind},
            "planner": {"horizon": 4},
            "cost": {"norm": dice.choice(["inf", 2])},
            **TWO_COMMUNITIES,
            "site": [s | {"minimum": 0.3, "ramp": 0.3} for s in TWO_COMMUNITIES["site"]],
        }

    with Stored(tmp_path, **sections()) as stored:
        for step in range(40):
            stored.now, site = T0 + step * 900, dice.choice("abc")
            if dice.random() < 0.15:
                stored.restart(**sections())
            listed = {origin.name: origin.latency for origin in stored.config.origin}
            action = dice.choice(["drain", "cap", "pin", "clear", "clear"])
            decision = stored.deliver(
                *inputs(stored.now, **{o: dice.choice([0, 1e-9, 0.4, 0.9, 250]) for o in listed}),
                ("override", {"id": str(step), "site": site, "action": action, "value": 0.5}),
                (f"capacity/{site}", {"time": stored.now, "value": dice.choice([0, 0.6, 1, 1])}),
                (f"usage/{site}", {"time": stored.now - HOUR, "value": 1}),
            )
            carried = dict.fromkeys("abc", 0)
            for name, part in decision["origins"].items():
                used = {site for site, flow in part["routes"].items() if flow}
                assert used <= set(listed.get(name, used))
                assert sum(part["routes"].values()) + part["unserved"] == pytest.approx(
                    part["workload"]
                )
                carried |= {site: carried[site] + flow for site, flow in part["routes"].items()}
            for site, part in decision["sites"].items():
                assert carried[site] - 1e-7 <= part["allocation"] <= part.get("capacity", 1)
            assert decision.get("plan_failure") is None
    assert_verified(stored.path, len(stored.decisions))


def test_a_fleet_gains_and_loses_its_origins_by_reloads(tmp_path):
    with Stored(tmp_path) as stored:
        stored.decide(T0)
        stored.restart(**MAP)
        assert stored.deliver(*inputs(T0 + HOUR, us=1, europe=1))["origins"]["us"]["workload"] == 1
        stored.restart(fleet={})
        assert "origins" not in stored.decide(T0 + 2 * HOUR)
        assert stored.controller.last.after.episode.rounds == 3
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.soak
def test_draining_a_region_leaves_its_demand_unserved_and_says_so_everywhere(rig):
    daemon, peer = rig.start(**MAP)
    for name, reading in inputs(T0, us=0.5, europe=1):
        peer.send(name, reading)
    latency = peer.decision(1, "out/origin/europe")["latency"]
    assert daemon.metric("origin_latency_seconds", origin="europe") == latency / 1000
    assert "less in latency" in run("explain", "-c", rig.config).stdout
    for site in "bc":
        peer.send("override", {"id": site, "site": site, "action": "drain"})
    until(lambda: peer.latest("out/origin/europe")["unserved"] == 1)
    assert allocations(peer.latest("out/decision")) == [0.5, 0, 0]
    assert daemon.metric("origin_unserved", origin="europe") == daemon.metric("unserved") == 1
    assert daemon.metric("route", origin="us", site="a") == 0.5
    assert "europe: 1 is unserved" in run("explain", "-c", rig.config).stdout
    assert "europe lacks 1" in run("history", "-c", rig.config).stdout
    assert "a 100%" in run("status", "-c", rig.config).stdout
    assert "Who is served from where" in get(daemon.port, "/")[1]


def test_check_names_the_origins_that_one_loss_would_leave_short(tmp_path):
    tables = origins(us={"a": 1, "b": 1}, europe={"b": 1, "c": 1}, japan={"c": 1})
    tables[0]["peak"], tables[1]["peak"] = 1.2, 0.3
    said = run("check", "-c", write_config(tmp_path, origin=tables)).stdout
    assert "The loss of a would leave us short by 0.2 at its peak." in said
    assert "The loss of c would leave japan short of any site." in said
    assert "europe short" not in said


@pytest.mark.parametrize(
    ("latency", "words"), [({}, "lists no site"), ({"A": 1}, "Did you mean 'a'")]
)
def test_an_origin_must_list_known_sites(tmp_path, latency, words):
    assert words in refusal("check", "-c", write_config(tmp_path, origin=origins(us=latency)))


def test_every_policy_is_replayed_with_its_routes(tmp_path):
    trace = write_trace(tmp_path / "t.csv", synthetic_trace(config(**MAP).settings, 24))
    outputs = "--decisions", tmp_path / "d.csv", "--report", tmp_path / "r.html"
    done = run("replay", "--json", "-c", write_config(tmp_path, **MAP), "--trace", trace, *outputs)
    results = json.loads(done.stdout)["policies"]
    assert min(results, key=lambda each: each["total"])["policy"] == "opt"
    assert all(10 <= each["origins"]["us"]["latency"] <= 40 for each in results)
    for row in csv.DictReader((tmp_path / "d.csv").read_text().splitlines()):
        shared = float(row["route:us/b"]) + float(row["route:europe/b"])
        assert shared == pytest.approx(float(row["allocation:b"]), abs=1e-7)
    assert "Who is served from where" in (tmp_path / "r.html").read_text()


@pytest.mark.soak
def test_the_demo_has_origins():
    shown = fairobd("demo", "--origins", "--rounds", 11, "--pace", 0).stdout
    assert "served from" in shown
    assert "at 6 sites, with 0 unserved" in shown


def total_on_public_data(policy):
    settings = load_config(public("global-origins", "fleet.toml")).settings
    trace = read_trace(public("global-origins", "trace.csv"), settings)
    return replay(settings, trace, [policy], Method(168, 48))[0].total


@pytest.mark.soak
@pytest.mark.parametrize(("policy", "total"), [("fairobd", 1142.838), ("opt", 1100.433)])
def test_the_totals_of_an_independent_implementation(policy, total):
    assert total_on_public_data(policy) == pytest.approx(total, rel=1e-4)


@pytest.mark.soak
def test_the_planner_comes_close_to_the_optimum_on_public_data():
    assert total_on_public_data("planner") <= 1.025 * 1100.433
