"""Revisions for the workload and for capacity, on a wall clock that the test sets."""

import time

import numpy as np
import pytest

from fairobd.inputs.overrides import Override
from fairobd.store.writer import Cutoffs
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench, allocations, sites
from tests.support.servers import ask_agent, free_port, get
from tests.support.stores import Stored

WALL = {"clock": "wall", "headroom": 0.12}
TRACKING = {"inputs": WALL, "tracking": {"enabled": True}}


def report(bench, name, seconds, value, **more):
    bench.now = T0 + seconds
    bench.send(name, bench.now, value, **more)
    return bench.tick()


@pytest.mark.parametrize("kind", ["fairobd", "planner", "robd", "dmd", "hitmin", "proportional"])
def test_a_surge_is_met_at_once_as_if_the_round_had_opened_on_it(kind):
    bench = Bench(policy={"kind": kind}, **TRACKING)
    bench.decide(T0, 1.5)
    assert report(bench, "workload", 60, 1.55) == []
    bench.send("price/a", T0 + 90, 900)  # Noise in prices moves nothing.
    (revised,) = report(bench, "workload", 120, 2)
    assert (revised["revision"], revised["cause"], revised["at"]) == (
        1,
        "workload",
        "2026-01-05T00:02:00Z",
    )
    assert sum(allocations(revised)) == pytest.approx(2 * 1.12)
    if kind != "planner":  # Its forecast stays that of the first decision.
        fresh = Bench(policy={"kind": kind}, **TRACKING).decide(T0, 2)
        assert allocations(revised) == pytest.approx(allocations(fresh))


def test_without_tracking_the_workload_revises_nothing():
    bench = Bench(inputs=WALL)
    assert bench.decide(T0, 1)["cause"] == "round"
    assert report(bench, "workload", 60, 2.5) == []


def test_a_wild_sample_is_forgotten_with_its_window_even_if_no_more_come():
    bench = Bench(**TRACKING)
    first = bench.decide(T0, 1.5)
    assert allocations(report(bench, "workload", 60, 1e9)[0]) == [1, 1, 1]
    assert report(bench, "workload", 120, 1.5) == []
    while not (decisions := bench.tick(bench.controller.next_due(bench.now))):
        pass
    assert bench.now == T0 + 120 + 240
    assert allocations(decisions[0]) == pytest.approx(allocations(first))


@pytest.mark.parametrize("fed", [0.5, 2.6])
@pytest.mark.parametrize("every", [HOUR, 900, 60])
def test_tracking_ignores_a_feed_while_a_workload_sent_by_hand_holds(fed, every):
    bench = Bench(**TRACKING)
    bench.send("workload", T0, 1.5, duration=HOUR)
    for seconds in range(0, HOUR, every):
        bench.send("workload", T0 + seconds, fed, duration=every, feed="a feed")
    bench.send_round(T0, without=["workload"])
    decisions = [each for seconds in range(0, HOUR, 50) for each in bench.tick(T0 + seconds)]
    assert [each["workload"] for each in decisions] == [1.5]


def test_tracking_follows_a_feed_again_after_a_sample_sent_by_hand():
    bench = Bench(**TRACKING)
    bench.decide(T0, 1.5)
    bench.send("workload", T0 + 60, 2.6, feed="a feed")
    assert report(bench, "workload", 60, 1.5) == []
    assert report(bench, "workload", 120, 2, feed="a feed")[0]["workload"] == 2


def test_one_low_sample_is_no_lasting_fall():
    bench = Bench(**TRACKING)
    bench.decide(T0, 1.5)
    assert report(bench, "workload", 1800, 0) + report(bench, "workload", 1860, 1.5) == []
    assert bench.tick(T0 + 3000) == []


def test_a_round_opens_on_the_recent_peak_but_not_on_the_value_of_the_round_before():
    bench = Bench(**TRACKING)
    bench.decide(T0, 2.5)
    bench.now = T0 + HOUR
    assert bench.decide(T0 + HOUR, 1)["workload"] == 1
    report(bench, "workload", 2 * HOUR - 100, 2)
    bench.now = T0 + 2 * HOUR
    assert bench.decide(T0 + 2 * HOUR, 1)["workload"] == 2
    assert bench.tick(T0 + 2 * HOUR + 1) == []


def test_with_a_lead_a_surge_revises_the_round_ahead_and_a_fall_waits_for_it():
    bench = Bench(now=T0 - 500, inputs=WALL | {"lead": "10m"}, tracking={"enabled": True})
    bench.decide(T0, 1.5)
    assert report(bench, "workload", -490, 0.5) + report(bench, "workload", -200, 0.5) == []
    (revised,) = report(bench, "workload", -100, 2)
    assert (revised["time"], revised["workload"]) == ("2026-01-05T00:00:00Z", 2)


def test_the_account_follows_what_stood_and_the_dual_steps_once():
    bench = Bench(**TRACKING)
    first = np.array(allocations(bench.decide(T0, 1)))
    (revised,) = report(bench, "workload", 900, 2)
    second = np.array(allocations(revised))
    energy = np.array([1.2, 1.1, 1.3])
    burden = [60, 15, 35] * energy * (0.25 * first + 0.75 * second)
    hitting = [([60, 80, 70] * energy) @ x + 10 * x @ x for x in (first, second)]
    assert [site["burden"] for site in revised["sites"].values()] == pytest.approx(burden)
    assert revised["cost"]["hitting"] == pytest.approx(np.average(hitting, weights=[1, 3]))
    assert revised["cost"]["switching"] == pytest.approx(500 * second @ second)
    duals = bench.controller.last.after.policy.duals
    assert duals.squared_burden == pytest.approx(burden @ burden)


def test_without_tracking_a_drain_counts_from_its_moment_too():
    bench = Bench(inputs=WALL)
    first = bench.decide(T0)
    bench.controller.overrides.apply(Override("1", "a", "drain"), T0)
    (revised,) = bench.tick(T0 + 0.9 * HOUR)
    assert revised["sites"]["a"]["burden"] == pytest.approx(0.9 * 60 * 1.2 * allocations(first)[0])


def test_a_late_decision_is_charged_with_what_stood_until_then():
    bench = Bench(site=sites()[:1], **TRACKING)
    bench.decide(T0, 0.5, [60], [10], names="a")
    bench.now = T0 + HOUR + 36
    decision = bench.decide(T0 + HOUR, 0.25, [60], [10], names="a")
    second = 0.01 * 0.5 + 0.99 * 0.25
    assert decision["sites"]["a"]["burden"] == pytest.approx(12 * 1.12 * (0.5 + second) / 2)


@pytest.mark.parametrize("name", ["workload", "capacity/a"])
def test_a_noisy_producer_is_rationed_and_the_last_word_still_counts(name):
    bench = Bench(**TRACKING)
    made = [bench.decide(T0, 1)]
    for step in range(1200):
        bench.send(name, T0, [0.2, 0.9][step % 2])  # Each replaces the one before.
        made += bench.tick(T0 + step / 2)
    assert 20 <= len(made) - 1 <= 30 + 120 * 600 / HOUR
    bench.send(name, T0, 0.5)
    made += bench.tick()
    while (due := bench.controller.next_due(bench.now)) < T0 + HOUR:
        made += bench.tick(due)
    assert 0.5 in (made[-1]["workload"], made[-1]["sites"]["a"].get("capacity"))


def test_a_lost_site_never_waits_for_the_ration():
    bench = Bench(inputs=WALL)
    bench.decide(T0, 2)
    for step in range(1, 60):
        report(bench, "capacity/a", step / 100, 0.6 - step / 100)
    (revised,) = report(bench, "capacity/b", 1, 0)
    assert (revised["cause"], allocations(revised)[1]) == ("capacity", 0)


def test_a_site_that_fell_silent_does_not_get_its_load_back_across_restarts(tmp_path):
    with Stored(tmp_path, inputs=WALL) as stored:
        stored.decide(T0)
        stored.now += 60
        revised = stored.deliver(("capacity/a", {"time": stored.now, "value": 0}))
        assert (revised["sites"]["a"]["capacity"], allocations(revised)[0]) == (0, 0)
        stored.now = T0 + 500 * HOUR
        stored.deliver(cutoffs=Cutoffs(stored.now, 0, None))
        stored.restart()
        assert allocations(stored.decide(stored.now))[0] == 0
    assert_verified(stored.path, len(stored.decisions))
    assert "capacity that it reports, 0 of 1" in run("explain", "-c", stored.path).stdout
    assert "revision 1 (capacity); a can carry 0" in run("history", "-c", stored.path).stdout


def test_maintenance_begins_and_lapses_by_itself_whatever_heartbeats_say(tmp_path):
    with Stored(tmp_path, inputs=WALL) as stored:
        stored.decide(T0, 2)
        stored.deliver(("capacity/a", {"time": T0 + 600, "value": 0.1, "duration": 600}))
        stored.deliver(("capacity/a", [{"time": T0 + t, "value": 5} for t in (600, 900)]))
        stored.restart()
        for seconds, revision, most in ((599, 0, 1), (600, 1, 0.1), (1000, 1, 0.1), (1200, 2, 1)):
            stored.now = T0 + seconds
            decision = stored.deliver()
            assert (decision["revision"], decision["sites"]["a"].get("capacity", 1)) == (
                revision,
                most,
            )


def test_the_end_of_maintenance_does_not_revive_a_site_that_failed():
    bench = Bench(inputs=WALL)
    bench.decide(T0)
    bench.send("capacity/a", T0 + 600, 0.5, duration=600)
    report(bench, "capacity/a", 60, 0)
    assert bench.tick(T0 + 700) + bench.tick(T0 + 1300) == []


def test_on_the_event_clock_a_round_has_its_least_capacity():
    bench = Bench(policy={"kind": "proportional"})
    bench.send("capacity/a", T0 + 1800, 0.5, duration=60)
    assert allocations(bench.decide(T0, 1.25)) == pytest.approx([0.25, 0.5, 0.5])
    assert allocations(bench.decide(T0 + HOUR, 1.5)) == pytest.approx([0.5] * 3)


def test_the_planner_eases_off_a_site_before_its_announced_maintenance():
    def before_it(announced):
        bench = Bench(policy={"kind": "planner"})
        if announced:
            bench.send("capacity/b", T0 + 4 * HOUR, 0, duration=3 * HOUR)
        return [allocations(bench.decide(T0 + hour * HOUR))[1] for hour in range(5)]

    planned, unaware = before_it(True), before_it(False)
    assert planned[4] == 0
    assert planned[3] < unaware[3] - 0.1


@pytest.mark.slow
def test_the_real_daemon_steers_haproxy_and_replicas_at_a_surge_and_a_loss(rig):
    agent = free_port()
    daemon, peer = rig.start(
        fleet={"round": "7d", "episode": "7d"},
        site=sites(b={"replicas_per_unit": 100}),
        haproxy={"listen": f"127.0.0.1:{agent}"},
        **TRACKING,
    )
    peer.send_round(time.time(), 1)
    peer.decision(1)
    peer.send("workload", {"time": time.time(), "value": 1.7})
    assert peer.decision(2, "out/site/b")["cause"] == "workload"
    peer.send("capacity/a", {"time": time.time(), "value": 0})
    assert peer.decision(3)["sites"]["b"]["replicas"] == daemon.metric("replicas", site="b") > 90
    assert daemon.metric("live_capacity", site="a") == 0
    assert daemon.metric("revisions_total", cause="capacity") == 1
    assert ask_agent(agent, "a").split()[0] == "0%"
    assert ">down<" in get(daemon.port, "/")[1]
    assert_verified(rig.config, len(rig.history()))
