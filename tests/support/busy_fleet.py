"""A fleet with every feature on, its synthetic readings, and what must hold after any fault."""

import json
from itertools import product

import pytest

from fairobd.times import parse_time
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR

ROUTES = {"east": {"a": 5, "b": 20}, "west": {"b": 9, "c": 4}}
SAMPLES = 4  # Of the workload, in each round.


def sections(length):
    return {
        "fleet": {"round": f"{length}s", "episode": f"{12 * length}s"},
        "inputs": {"clock": "wall", "headroom": 0.1},
        "tracking": {"enabled": True, "revisions_per_hour": 36_000},
        "policy": {"kind": "planner"},
        "promise": {"leeway": f"{3 * length}s"},
        "planner": {"horizon": 4, "time_limit": "60s"},
        "cost": {"latency": 1e-3, "switching": 1},
        "origin": [{"name": name, "latency": sites} for name, sites in ROUTES.items()],
    }


def messages(dice, start, step, length):
    """Those that are due at one of a round's samples. Meters lag by up to three rounds."""
    now = start + step * length / SAMPLES
    for origin in ROUTES:
        yield f"workload/{origin}", {"time": now, "value": dice.uniform(0.2, 1)}
    for site, signal in product("abc" * (step == 0), ("price", "health")):
        yield f"{signal}/{site}", {"time": now, "value": dice.uniform(1, 100)}
    if step:
        reading = {"time": start - step * length, "value": dice.uniform(0.2, 2)}  # None looks dead.
        yield f"usage/{'abc'[step - 1]}", reading
    if dice.random() < 0.1:
        reading = {"time": now, "value": dice.choice([0, 0.5]), "duration": length}
        yield f"capacity/{dice.choice('abc')}", reading
    if dice.random() < 0.05:
        order = {"id": str(now), "site": dice.choice("abc"), "action": "drain"}
        yield "override", order | {"expires": now + 2 * length}


def check(config, heard, sent):
    """`heard` are the published decisions, and `sent` all that the broker has taken."""
    stored = run("history", "--json", "-c", config).stdout.encode().splitlines()
    assert list(dict.fromkeys(heard)) == stored, "a decision was lost, changed or out of order"
    decisions = list(map(json.loads, stored))
    places = [(parse_time(each["time"]), each["revision"]) for each in decisions]
    assert places == sorted(set(places))
    assert {each["cause"] for each in decisions} >= {"round", "workload", "capacity"}
    for each in decisions:
        routes = {name: origin["routes"] for name, origin in each["origins"].items()}
        assert all(routes[name].keys() <= listed.keys() for name, listed in ROUTES.items())
        for name, site in each["sites"].items():
            served = sum(flows.get(name, 0) for flows in routes.values())
            assert site["allocation"] == pytest.approx(served, abs=1e-7)
    meters = {(name, r["time"]): r["value"] for name, r in sent if name.startswith("usage/")}
    counted = sum(power for (_, time), power in meters.items() if time >= places[0][0])
    metered = json.loads(run("report", "--json", "-c", config).stdout)["energy_mwh"]["metered"]
    expected = pytest.approx(counted * decisions[0]["duration"] / HOUR)
    assert metered == expected, "a meter reading was lost or counted twice"
    assert_verified(config, len(decisions))
