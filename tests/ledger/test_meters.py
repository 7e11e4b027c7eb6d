import json
import random
import sqlite3
import tomllib
from contextlib import closing

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd.store.writer import Cutoffs
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.traces.reading import read_trace
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support import statements
from tests.support.cli import assert_verified, run
from tests.support.fleets import (
    HOUR,
    ROOT,
    T0,
    TWO_COMMUNITIES,
    Bench,
    allocations,
    config,
    public,
    round_values,
    sites,
)
from tests.support.servers import get, until
from tests.support.soak import seeds
from tests.support.stores import Stored, as_message, batch_of

HEALTH_OF_A = 60


def burden(decision, rounds):
    return decision["sites"]["a"]["burden"] * rounds


def assumed(decision):
    return 1.2 * decision["sites"]["a"]["allocation"]


def test_idle_power_is_paid_and_borne_but_moves_no_marginal_cost():
    plain, idle = Bench(), Bench(site=sites(a={"idle_mw": 2}))
    without, drawing = plain.decide(T0), idle.decide(T0)
    assert allocations(drawing) == allocations(without)
    assert drawing["cost"]["hitting"] == pytest.approx(without["cost"]["hitting"] + 2 * 60)
    assert burden(drawing, 1) == pytest.approx(burden(without, 1) + 2 * HEALTH_OF_A)
    assert allocations(idle.decide(T0 + HOUR))[0] < allocations(plain.decide(T0 + HOUR))[0]


@pytest.mark.parametrize(
    ("reading", "share"),
    [
        ({"time": T0, "value": 2}, 1),
        ({"time": T0, "value": 2000, "unit": "kW"}, 1),
        ({"time": T0 + 900, "value": 500, "unit": "kWh", "duration": 900}, 0.25),
        ({"time": T0 - 1800, "value": 2, "duration": 3600}, 0.5),
    ],
)
def test_a_reading_corrects_as_much_of_a_round_as_it_covers(tmp_path, reading, share):
    with Stored(tmp_path) as stored:
        first = stored.decide(T0)
        stored.deliver(("usage/a", reading))
        second = stored.decide(T0 + HOUR)
    energy = share * (2 - assumed(first))
    total = assumed(first) + energy + assumed(second)
    assert burden(second, 2) == pytest.approx(HEALTH_OF_A * total)
    assert second["settled"] == pytest.approx(
        {"rounds": 1, "bill": 60 * energy, "damage": 60 * energy}
    )
    assert second["sites"]["a"]["meter"]["deviation"] == pytest.approx(2 / assumed(first) - 1)
    assert "meter" not in second["sites"]["b"]
    assert "Late readings changed 1 earlier round" in run("explain", "-c", stored.path).stdout
    assert f"{2 / assumed(first) - 1:+.1%}" in run("status", "-c", stored.path).stdout


def test_the_next_dual_step_sees_a_meter_by_the_sites_shares_even_from_a_past_episode(tmp_path):
    with Stored(tmp_path, fleet={"episode": "1h"}, **TWO_COMMUNITIES) as stored:
        drawn = 1.1 * allocations(stored.decide(T0))[1]
        stored.deliver(("usage/b", {"time": T0, "value": drawn + 1}))
        second = stored.decide(T0 + HOUR)
    own = np.array([each["burden"] for each in second["communities"].values()])
    assert own.sum() == pytest.approx(np.array([72, 16.5, 45.5]) @ allocations(second))
    last, seen = stored.controller.last, own + 15 * np.array([0.25, 0.75])
    added = last.after.policy.duals.squared_burden - last.before.policy.duals.squared_burden
    assert added == pytest.approx(seen @ seen)


@pytest.mark.parametrize(
    ("reading", "words"),
    [
        ({"time": T0, "value": 1200}, "more than 3 times the 1.2 MW"),
        ({"time": T0, "value": 1, "unit": "MWh"}, "needs a duration"),
        ({"time": T0, "value": 1, "unit": "$/MWh"}, "neither a power"),
        ({"time": T0 - 91 * 24 * HOUR, "value": 1}, "too long ago"),
    ],
)
def test_a_reading_that_cannot_be_right_is_refused(reading, words):
    bench = Bench()
    bench.decide(T0)
    batch = batch_of(bench.controller, as_message("usage/a", reading))
    assert words in batch.refusals[0][1]
    assert not batch.changes


@pytest.mark.parametrize("seed", seeds(6, quick=1))
def test_late_repeated_reordered_and_corrected_readings_count_once(tmp_path, seed):
    """With restarts, pruning, revisions and downtime in between."""
    dice, rounds = random.Random(seed), 30
    kind = ["fairobd", "planner"][seed % 2]
    sections = {
        "inputs": {"clock": "wall"},
        "tracking": {"enabled": True},
        "planner": {"horizon": 3},
    }
    truth, due = {}, []
    for hour in range(rounds):
        for time in (T0 + hour * HOUR, T0 + hour * HOUR + 1800):
            truth[time] = dice.uniform(0.5, 3)
            right = {"time": time, "value": truth[time], "duration": 1800, "issued": 2}
            wrong = right | {"value": 0.1, "duration": dice.choice([600, 1800]), "issued": 1}
            due += [(dice.uniform(hour, rounds), each) for each in (right, right, wrong)]
    with Stored(tmp_path, policy={"kind": kind}, **sections) as stored:
        for hour in range(rounds):
            if hour in (11, 12):
                continue
            stored.now = T0 + hour * HOUR
            stored.decide(stored.now, dice.uniform(0.5, 1.5))
            stored.now += 600
            stored.deliver(("workload", {"time": stored.now, "value": 2}))
            stored.deliver(*(("usage/a", each) for when, each in due if when < hour + 1))
            due = [(when, each) for when, each in due if when >= hour + 1]
            stored.deliver(cutoffs=Cutoffs(stored.now - HOUR, 0, None))
            if dice.random() < 0.3:
                stored.restart()
        stored.now = T0 + rounds * HOUR
        last = stored.decide(stored.now)
    real = sum(truth.values()) / 2 + assumed(last)
    assert burden(last, rounds + 1) == pytest.approx(HEALTH_OF_A * real)
    assert_verified(stored.path, len(stored.decisions))


def test_memory_holds_one_reading_and_an_old_round_is_settled_across_a_restart(tmp_path, store):
    with Stored(tmp_path, store=store) as stored:
        for hour in range(12):
            stored.decide(T0 + hour * HOUR)
            stored.deliver(("usage/a", {"time": T0 + hour * HOUR, "value": 1}))
        assert stored.controller.inbox.count("usage/a") <= 2
        stored.deliver(("usage/a", {"time": T0 + HOUR, "value": 3}))
        stored.writer.release(0)
        stored.restart()
        last = stored.decide(T0 + 12 * HOUR)
    assert burden(last, 13) == pytest.approx(HEALTH_OF_A * (14 + assumed(last)))


def test_a_round_from_before_the_migration_is_settled(tmp_path):
    with closing(sqlite3.connect(tmp_path / "fairobd.db")) as connection:
        connection.executescript((ROOT / "tests/store/formats/0001.sql").read_text())
    with Stored(tmp_path) as stored:
        stored.deliver(("usage/b", {"time": T0, "value": 2}))
        assert stored.decide(T0 + 10 * HOUR)["settled"]["rounds"] == 1
    assert_verified(stored.path, 4)


@pytest.mark.parametrize("factor", [0.05, 2.5])
def test_the_guard_holds_whichever_way_the_meters_differ(factor):
    sections = {"policy": {"kind": "planner"}, "fleet": {"episode": "24h"}}
    settings = config(**sections).settings
    plant = Plant(config(site=sites(a={"pue": 1.2 * factor}, b={"pue": factor})).settings, 3 * HOUR)
    decisions = list(decisions_on(synthetic_trace(settings, 60), settings, plant=plant))
    assert all(d.planned.excess <= d.planned.allowance + 1e-6 for d in decisions)
    assert sum(bool(d.inputs.settlement) for d in decisions) > 50


@pytest.mark.soak
def test_capacity_and_usage_come_from_feeds_too(rig):
    values = round_values() | {"capacity/a": 0.25, "usage/b": 2}
    feeds = [{"kind": "constant", "series": name, "value": v} for name, v in values.items()]
    daemon, peer = rig.start(feed=feeds, fleet={"round": "1s"}, inputs={"clock": "wall"})
    until(lambda: "meter" in peer.latest("out/decision").get("sites", {}).get("b", {}))
    assert peer.latest("out/decision")["sites"]["a"]["capacity"] == 0.25
    assert daemon.metric("meter_deviation", site="b") > 0.5
    assert 'id="meters"' in get(daemon.port, "/")[1]
    assert "usage/b" in json.loads(run("status", "--json", "-c", rig.config).stdout)["inputs"]


@pytest.mark.soak
@pytest.mark.parametrize(("late", "target"), [(0, 0.029), (24, 0.033)])
def test_the_daemon_on_a_plant_that_differs_from_its_model(rig, late, target):
    fleet = tomllib.loads(public("us-2023", "fleet.toml").read_text())
    _, peer = rig.start(cost=fleet["cost"], site=fleet["site"])
    settings = load_config(rig.config).settings
    trace = read_trace(public("us-2023", "trace.csv"), settings)
    idle, pue = np.array([2, 2, 9]), np.array([1.15, 1.28, 1.4])
    loads, published = [], []
    for hour, (time, row) in enumerate(zip(trace.times[:672], trace.values.tolist(), strict=False)):
        if hour > late:
            for name, power in zip(settings.sites, idle + pue * loads[-1 - late], strict=True):
                peer.send(f"usage/{name}", {"time": time - (1 + late) * HOUR, "value": power})
        for name, value in zip(trace.series, row, strict=True):
            peer.send(name, {"time": time, "value": value})
        decision = peer.decision(hour + 1)
        loads.append(allocations(decision))
        published.append([site["burden"] for site in decision["sites"].values()])
    loads = np.array(loads)
    prices, health = np.split(trace.values[:672, 1:], 2, axis=1)
    real = (health * (idle + pue * loads)).reshape(4, 168, 3).mean(axis=1)
    running = (prices * (idle + pue * loads) + 0.2 * loads**2).sum()
    running += 10 * (np.diff(loads, axis=0, prepend=0) ** 2).sum()
    gap = (running / 672 + 3.5 * real.max(axis=1).mean()) / 5424.3 - 1
    error = np.abs(np.array(published[167::168]) / real - 1).max()
    print(f"{late} hours late: {gap:.2%} above the optimum, burdens within {error:.2%}")
    assert gap <= target
    assert late or error <= 0.02


def test_a_meter_at_zero_is_not_doubted_for_load_that_a_total_spreads_over_its_time(tmp_path):
    with Stored(tmp_path, **statements.CHEAPEST) as stored:
        statements.decide(stored, 0, prices=(60, 20))
        statements.decide(stored, 1)
        stored.deliver(
            statements.reading("load/a", 0, 10, duration=2 * HOUR),
            statements.reading("usage/a", 0, 10, duration=2 * HOUR),
            statements.reading("usage/a", 1, 20, duration=HOUR),
        )
        statement = statements.report(stored)
    assert "meter_in_doubt" not in statements.doubts(statement)
    assert statement["bill"] == pytest.approx(20 * 20 + 20 * 20)
