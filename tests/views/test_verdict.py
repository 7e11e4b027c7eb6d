import json
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

from fairobd.views.explanation import explain
from tests.support.cli import refusal, run
from tests.support.fleets import HOUR, T0, Bench, allocations, round_values, sites
from tests.support.servers import get, until
from tests.support.stores import Stored


def reasons(path):
    return json.loads(run("status", "--json", "-c", path).stdout)["reasons"]


@pytest.mark.soak
def test_the_page_the_command_and_the_metric_agree(rig):
    daemon, peer = rig.start()

    def agree_on(words):
        until(lambda: words in " ".join(reasons(rig.config)) if words else not reasons(rig.config))
        run("status", "--check", "-c", rig.config, expect=int(bool(words)))
        assert daemon.metric("healthy") == (not words)
        assert (words or ">all is well") in get(daemon.port, "/")[1]

    agree_on("No round has been decided")
    peer.send_round(T0)
    agree_on("")
    for index, site in enumerate("abc"):
        peer.send("override", {"id": site, "site": site, "action": "drain"})
        agree_on(["", "is unserved", "Every site is drained"][index])
    for site in "abc":
        peer.send("override", {"id": site * 2, "site": site, "action": "clear"})
    for cost, words in (({"fairnes": 1}, "A reload was refused"), ({}, "")):
        rig.configure(cost=cost)
        daemon.process.send_signal(signal.SIGHUP)
        agree_on(words)
    daemon.stop()
    assert "No daemon" in run("status", "--check", "-c", rig.config, expect=1).stdout


def test_dead_inputs_and_a_silent_clock_are_reasons(tmp_path):
    with Stored(tmp_path, inputs={"clock": "wall"}) as stored:
        stored.decide(T0)
        stored.now += 1.5 * HOUR
        assert set(stored.deliver()["degraded"]) == set(round_values())
    assert all(words in " ".join(reasons(stored.path)) for words in ("stand-in", "overdue"))


@pytest.mark.parametrize(
    "mistakes",
    [["[cost]\nfairnes = 1"], ["[cost\nfairness = 3,5", '[[site]]\nname = "d']],
)
@pytest.mark.soak
def test_a_mistake_in_the_file_blocks_neither_an_override_nor_the_status(rig, mistakes):
    _, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    good = rig.config.read_text()
    rig.config.write_text("\n".join([good, *mistakes]))
    done = run("override", "drain", "a", "-c", rig.config)
    assert ("gives a 0" in done.stdout, "Warning" in done.stderr) == (True, True)
    assert "a (drained)" in run("status", "-c", rig.config).stdout
    assert "has a mistake" in run("status", "--check", "-c", rig.config, expect=1).stdout
    rig.config.write_text(good.replace(f'"{rig.url}"', rig.url))
    assert "not valid TOML" in refusal("override", "clear", "a", "-c", rig.config)


@pytest.mark.soak
def test_an_override_waits_for_a_first_daemon_or_says_that_it_is_lost(rig):
    rig.configure()
    lost = run("override", "drain", "b", "--wait", "0.2s", "-c", rig.config, expect=1)
    assert "not in force" in lost.stderr
    peer = rig.peer()
    peer.client.subscribe(peer.root + "in/override", 1)
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(rig.run, "override", "drain", "a", "--wait", "60s")
        peer.messages("in/override", at_least=1)
        rig.daemon().wait_until_ready()
        peer.send_round(T0)
        assert "gives a 0" in waiting.result().stdout
    assert allocations(rig.history()[-1])[0] == 0


@pytest.mark.parametrize("workload", [0.6, 1.0])
def test_a_site_that_the_others_minimums_leave_idle_is_not_called_cheap(workload):
    bench = Bench(site=sites(b={"minimum": 0.5}, c={"minimum": 0.5}))
    bench.decide(T0, workload, prices=(5, 80, 70))
    sentence = explain(bench.controller.last).sites[0].sentence
    assert sentence == "Idle, since the other sites' minimums take all the workload."


def test_under_the_planner_unequal_totals_are_explained():
    bench, differed = Bench(policy={"kind": "planner"}, planner={"guard": 0.001}), 0
    for hour in range(12):
        bench.decide(T0 + hour * HOUR, 1.5, prices=(60 + 20 * (hour % 3), 80, 70))
        found = explain(bench.controller.last)
        totals = [sum(s.marginal.values()) for s in found.sites if s.limit == "none"]
        if totals and max(totals) > 1.01 * min(totals) > 0:
            differed += 1
            assert "The totals differ" in " ".join(found.summary)
    assert differed
