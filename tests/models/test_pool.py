import json

import pytest

from fairobd.inputs.overrides import Override
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench
from tests.support.rig import fairobd
from tests.support.servers import get

POOL = {
    "site": [{"name": "pool", "capacity": 10, "minimum": 1, "pue": 2}],
    "region": [{"name": "east", "weight": 6}, {"name": "west", "weight": 2}],
    "cost": {"shortfall": 100, "imbalance": 5, "switching": 0, "fairness": 80},
}


def values(east, west, price=30):
    return {"price/pool": price, "demand/east": east, "demand/west": west}


def decide(bench, time, *demand, **price):
    for name, value in values(*demand, **price).items():
        bench.send(name, time, value)
    return bench.tick()[0]


def test_a_round_by_hand():
    bench = Bench(**POOL)
    decision = decide(bench, T0, 6, 2)
    # 10 x + 60 − 100 − 40 · (0.75/6 + 0.25/2) = 0
    assert decision["sites"]["pool"]["allocation"] == pytest.approx(5)
    assert decision["cost"] == pytest.approx(
        {"hitting": 300 + 300 + 125, "switching": 0, "fairness": -50}
    )
    assert decision["regions"]["west"] == {
        "dual": -40,
        "demand": 2,
        "allocation": 1.25,
        "benefit": 0.625,
    }
    assert decision["unserved"] == pytest.approx(3)

    decide(bench, T0 + HOUR, 8, 0)
    east, west = (
        region["dual"] for region in decide(bench, T0 + 2 * HOUR, 6, 2)["regions"].values()
    )
    assert (east + west, west < east) == (pytest.approx(-80), True)


@pytest.mark.parametrize(
    ("demand", "servers"), [((2, 1), 3), ((0.2, 0.1), 1), ((0, 0), 1), ((30, 9), 10)]
)
def test_even_free_power_buys_no_idle_server_beyond_the_minimum(demand, servers):
    decision = decide(Bench(**POOL), T0, *demand, price=-50)
    assert decision["sites"]["pool"]["allocation"] == servers
    unmet = max(0, sum(demand) - servers)
    assert decision["cost"]["hitting"] == pytest.approx(
        -100 * servers + 100 * unmet + 5 * servers**2
    )


def test_a_pin_above_the_demand_earns_no_negative_penalty():
    bench = Bench(**POOL)
    bench.controller.overrides.apply(Override("1", "pool", "pin", 4), T0)
    assert decide(bench, T0, 1, 1)["cost"]["hitting"] == pytest.approx(60 * 4 + 5 * 16)


@pytest.mark.parametrize("mirror", ["euclidean", "entropy"])
@pytest.mark.soak
def test_with_staggered_peaks_the_worst_served_region_gets_more_than_under_robd_for_less(
    tmp_path, mirror
):
    path = tmp_path / "pool.toml"
    run("init", "--pool", "-c", path)
    options = ["--json", "--set", f"policy.mirror={mirror}", "--report", tmp_path / "report.html"]
    rows = {
        row["policy"]: row
        for row in json.loads(run("replay", "-c", path, *options).stdout)["policies"]
    }
    assert min(rows["fairobd"]["burden"].values()) > min(rows["robd"]["burden"].values())
    assert rows["opt"]["total"] < rows["fairobd"]["total"] < rows["robd"]["total"]
    assert "worst-served region" in (tmp_path / "report.html").read_text()


@pytest.mark.soak
def test_the_daemon_runs_a_pool(rig):
    daemon, peer = rig.start(**POOL)
    for name, value in values(6, 2).items():
        peer.send(name, {"time": T0, "value": value})
    assert peer.decision(1)["workload"] == 8
    assert daemon.metric("region_benefit", region="west") == 0.625
    assert daemon.metric("region_dual", region="west") == -40
    assert "west" in get(daemon.port, "/")[1]
    marginal = json.loads(run("explain", "--json", "-c", rig.config).stdout)["sites"][0]["marginal"]
    assert sum(marginal.values()) == pytest.approx(0, abs=1e-9)
    assert_verified(rig.config, len(rig.history()))


@pytest.mark.soak
def test_the_pool_has_a_demo():
    assert "europe" in fairobd("demo", "--pool", "--rounds", 3, "--pace", 0).stdout
