import json

import numpy as np
import pytest

from fairobd.config.file import load_config
from fairobd.errors import UserError
from tests.support.cli import run
from tests.support.fleets import (
    HEALTH,
    HOUR,
    T0,
    TWO_COMMUNITIES,
    Bench,
    allocations,
    sites,
    write_config,
)
from tests.support.servers import get


def test_a_community_bears_its_shares_of_each_sites_damage():
    bench = Bench(**TWO_COMMUNITIES)
    first, second = bench.decide(T0), bench.decide(T0 + HOUR)
    a, b, c = np.array(HEALTH) * (1.2, 1.1, 1.3) * allocations(first)
    assert first["communities"]["valley"] == {"dual": 1.75, "burden": pytest.approx(a + b / 4)}
    assert first["cost"]["fairness"] == pytest.approx(3.5 * max(a + b / 4, c + 3 * b / 4))
    assert first["sites"]["b"]["burden"] == pytest.approx(b)
    valley, coast = (community["dual"] for community in second["communities"].values())
    assert second["sites"]["b"]["dual"] == pytest.approx(valley / 4 + 3 * coast / 4)


def test_one_community_for_each_site_decides_as_none_does():
    own = sites(**{name: {"shares": {name.upper(): 1}} for name in "abc"})
    named, plain = Bench(site=own, community=[{"name": name} for name in "ABC"]), Bench()
    for hour in range(3):
        ours, theirs = named.decide(T0 + hour * HOUR), plain.decide(T0 + hour * HOUR)
        assert allocations(ours) == pytest.approx(allocations(theirs))
        assert "communities" not in theirs


@pytest.mark.parametrize(
    ("shares", "words"),
    [({"valey": 1}, "Did you mean 'valley'"), ({}, "missing"), ({"valley": 70}, "more than 1")],
)
def test_wrong_shares_are_named(tmp_path, shares, words):
    tables = TWO_COMMUNITIES | {
        "site": [*TWO_COMMUNITIES["site"], {"name": "d", "capacity": 1, "shares": shares}]
    }
    with pytest.raises(UserError, match=f"site.d.shares.*{words}"):
        load_config(write_config(tmp_path, **tables))


def test_replays_go_by_community(tmp_path):
    fleet, decisions = write_config(tmp_path, **TWO_COMMUNITIES), tmp_path / "decisions.csv"
    options = ["--policy=fairobd", "--policy=opt", "--decisions", decisions]
    ours, _ = json.loads(run("replay", "--json", "-c", fleet, *options).stdout)["policies"]
    assert list(ours["burden"]) == ["valley", "coast"]
    assert 0 < ours["gap"] < 0.05
    assert "allocation:c,dual:valley,dual:coast\n" in decisions.read_text()


@pytest.mark.soak
def test_the_daemon_shows_them_by_community(rig):
    daemon, peer = rig.start(cost={"norm": 3}, policy={"mirror": "entropy"}, **TWO_COMMUNITIES)
    peer.send_round(T0)
    coast = peer.decision(1)["communities"]["coast"]
    assert daemon.metric("community_burden", community="coast") == coast["burden"]
    assert daemon.metric("community_dual", community="coast") == coast["dual"]
    assert "coast" in get(daemon.port, "/")[1]
    assert "coast" in run("status", "-c", rig.config).stdout
