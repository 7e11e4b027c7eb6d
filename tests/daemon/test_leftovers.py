"""What a reload or a restart must not leave behind, on a real Mosquitto."""

import json
import signal
import time

import pytest

from fairobd.config.file import load_config
from fairobd.inputs.series import Reading
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, round_values, sites
from tests.support.rig import Peer
from tests.support.servers import ask_agent, free_port, until
from tests.support.stores import Stored, batch_of
from tests.support.web import serving

WALL = {"inputs": {"clock": "wall"}}
SAMPLES = {"kind": "mqtt", "series": "workload", "topic": "plant/+/load"}


def constants(**changes):
    values = round_values() | {name.replace("_", "/"): value for name, value in changes.items()}
    return [
        {"kind": "constant", "series": s, "value": v} for s, v in values.items() if v is not None
    ]


def reload(rig, daemon, **sections):
    count = daemon.log().count("reloaded")
    rig.configure(**sections)
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for(lambda: daemon.log().count("reloaded") > count)


def feed_in(stored, series, *readings):
    """As the first of the configured feeds."""
    key, batch = load_config(stored.path).feed[0].key, batch_of(stored.controller, now=stored.now)
    batch.take_readings(series, [reading._replace(feed=key) for reading in readings])
    stored.writer.commit(batch.changes, 0)


def price_used(stored):
    return stored.controller.last.inputs.values.array[1]


@pytest.mark.soak
def test_a_removed_feed_stops_steering_with_the_next_round(rig):
    sections = WALL | {"fleet": {"round": "1s"}}
    daemon, peer = rig.start(feed=constants(capacity_b=0.1), **sections)
    until(lambda: peer.latest("out/decision").get("sites", {}).get("b", {}).get("capacity"))
    reload(rig, daemon, feed=constants(price_a=None), **sections)
    before = peer.latest("out/decision")["sequence"]
    soon = peer.decision(before + 4)
    assert (soon["degraded"], "capacity" in soon["sites"]["b"]) == (["price/a"], False)


@pytest.mark.soak
def test_a_reload_does_not_cut_short_the_wait_that_a_server_asked_for(rig):
    asked = []

    def answer(path, *_):
        asked.append(path)
        return (429, b"", ("Retry-After", "600")) if "busy" in path else (200, {"value": 1})

    url = rig.enter_context(serving(answer))
    feeds = [
        {"kind": "json", "series": series, "url": f"{url}/{path}", "values": "value", "every": "1h"}
        for series, path in (("price/a", "busy"), ("price/b", "free"))
    ]
    daemon, _ = rig.start(feed=feeds, **WALL)
    until(lambda: asked == ["/busy", "/free"])
    feeds[0]["every"] = "2h"
    reload(rig, daemon, feed=feeds, cost={"fairness": 7}, **WALL)
    until(lambda: asked.count("/free") == 2)  # Its turn comes after the other's.
    assert asked.count("/busy") == 1


@pytest.mark.parametrize(("edit", "is_down"), [({"scale": 2}, True), ({"topic": "other"}, False)])
def test_editing_a_capacity_feed_does_not_revive_a_site_that_is_down(tmp_path, edit, is_down):
    feed = {"kind": "mqtt", "series": "capacity/b", "topic": "plant/b"}
    with Stored(tmp_path, feed=[feed]) as stored:
        feed_in(stored, "capacity/b", Reading(T0 - 60, 0))
        stored.restart(feed=[feed | edit])
        assert (stored.decide(T0)["sites"]["b"].get("capacity") == 0) == is_down


@pytest.mark.soak
def test_a_reload_during_a_slow_subscription_is_subscribed_for_too(rig):
    daemon, peer = rig.start(**WALL)
    feeds = [{"kind": "mqtt", "series": f"capacity/{site}", "topic": site} for site in "ab"]
    rig.broker.process.send_signal(signal.SIGSTOP)
    try:
        reload(rig, daemon, feed=feeds[:1], **WALL)
        until(lambda: daemon.metric("feed_up", site="a") == 0)
        reload(rig, daemon, feed=feeds, **WALL)
        until(lambda: daemon.metric("feed_up", site="b") == 0)
    finally:
        rig.broker.process.send_signal(signal.SIGCONT)
    until(lambda: peer.client.publish("b", "0", 1) and daemon.metric("feed_up", site="b") == 1)


def test_a_removed_feeds_past_stays_and_what_it_said_of_later_rounds_goes(tmp_path, store):
    tariff = [{"kind": "constant", "series": "price/a", "value": 5}]
    with Stored(tmp_path, store=store, feed=tariff, **WALL) as stored:
        feed_in(stored, "price/a", Reading(T0, 5, 24 * HOUR), Reading(T0 + HOUR, 6, HOUR))
        feed_in(stored, "capacity/a", Reading(T0 - HOUR, 0.1))
        assert stored.decide(T0, without=["price/a"])["sites"]["a"]["capacity"] == 0.1
        stored.writer.release(0)
        stored.restart(store=store, **WALL)
        stored.now += HOUR + 120
        later = stored.decide(T0 + HOUR, without=["price/a"])
        stored.deliver(
            ("price/b", {"time": T0, "value": 1}), ("price/a", {"time": T0 + 1, "value": 5})
        )
    assert (later["degraded"], price_used(stored)) == (["price/a"], 5)
    assert "capacity" not in later["sites"]["a"]
    statement = json.loads(run("report", "--json", "-c", stored.path).stdout)
    assert statement["hours_without"]["prices"] == 1


@pytest.mark.parametrize(
    ("by_hand", "expected"),
    [
        ({"time": T0 + HOUR, "value": 99}, 99),
        ({"time": T0, "value": 99, "duration": 3 * HOUR}, 99),
        ({"time": T0 + HOUR / 2, "value": 99, "duration": HOUR}, (99 + 5) / 2),
        ({"time": T0 + HOUR, "value": 99, "duration": HOUR / 4}, (99 + 3 * 5) / 4),
    ],
)
def test_a_price_sent_by_hand_wins_over_a_tariff(tmp_path, by_hand, expected):
    tariff = [Reading(T0 + hour * HOUR, 5, HOUR) for hour in range(3)]
    feed = [{"kind": "constant", "series": "price/a", "value": 5}]
    with Stored(tmp_path, feed=feed, site=sites()[:1]) as stored:
        feed_in(stored, "price/a", *tariff)
        stored.deliver(("price/a", by_hand))
        stored.restart()
        feed_in(stored, "price/a", *tariff)
        for hour in range(3):
            stored.decide(T0 + hour * HOUR, 1, [0], [10], "a", without=["price/a"])
            assert hour != 1 or price_used(stored) == expected
        feed_in(stored, "price/a", *tariff)  # A round that is over is settled again.
    span = "--from", str(T0 + HOUR), "--to", str(T0 + 2 * HOUR)
    statement = json.loads(run("report", "--json", "-c", stored.path, *span).stdout)
    assert statement["bill"] == pytest.approx(1.2 * expected)


def test_a_price_sent_by_hand_leaves_the_rest_of_a_feeds_reading_standing(tmp_path, store):
    feed = [{"kind": "constant", "series": "price/a", "value": 5}]
    with Stored(tmp_path, store=store, feed=feed, site=sites()[:1]) as stored:
        feed_in(stored, "price/a", Reading(T0, 5, 24 * HOUR))
        stored.deliver(("price/a", {"time": T0, "value": 99, "duration": HOUR / 2}))
        stored.writer.release(0)
        stored.restart()
        used = []
        for hour in range(2):
            decision = stored.decide(T0 + hour * HOUR, 1, [0], [10], "a", without=["price/a"])
            used.append((price_used(stored), decision["degraded"]))
        feed_in(stored, "price/a", Reading(T0, 7, 24 * HOUR))
    assert used == [((99 + 5) / 2, []), (5, [])]
    statement = json.loads(run("report", "--json", "-c", stored.path).stdout)
    assert statement["bill"] == pytest.approx(1.2 * ((99 + 7) / 2 + 7))


@pytest.mark.parametrize("duration", [None, HOUR])
def test_a_meter_reading_sent_by_hand_wins_over_a_feeds(tmp_path, store, duration):
    feed = [{"kind": "mqtt", "series": "usage/a", "topic": "meter"}]
    with Stored(tmp_path, store=store, feed=feed, site=sites()[:1]) as stored:
        stored.decide(T0, 1, [50], [10], "a")
        stored.deliver(("usage/a", {"time": T0, "value": 1.5, "duration": duration}))
        feed_in(stored, "usage/a", Reading(T0, 1.1, duration, issued=T0 + HOUR))
    statement = json.loads(run("report", "--json", "-c", stored.path).stdout)
    assert statement["bill"] == pytest.approx(1.5 * 50)


@pytest.mark.soak
def test_a_removed_site_gets_no_traffic_and_its_retained_message_goes(rig):
    agent, three = free_port(), sites(c={"replicas_per_unit": 10})
    haproxy = {"haproxy": {"listen": f"127.0.0.1:{agent}"}}
    daemon, peer = rig.start(site=three, **haproxy)
    peer.send_round(T0)
    peer.decision(1)
    reload(rig, daemon, site=three[:2], **haproxy)
    peer.send_round(T0 + HOUR, without=["price/c", "health/c"])
    until(lambda: peer.heard["out/site/c"][-1:] == [b""])
    zero = json.loads(peer.heard["out/site/c"][-2])
    assert (zero["sequence"], zero["allocation"], zero["share"], zero["replicas"]) == (2, 0, 0, 0)
    assert [ask_agent(agent, name) for name in ("c", "+c", "never")] == ["0%", "0%", ""]
    with Peer(rig.broker.port) as newcomer:
        newcomer.decision(2, "out/site/b")
        peer.send("price/c", {"time": T0, "value": 1})
        newcomer.messages("out/rejected", at_least=1)  # It comes after all that is retained.
        assert "out/site/c" not in newcomer.heard


@pytest.mark.soak
def test_what_a_crashed_broker_brings_back_is_cleared_again(rig):
    rig.broker.kill()
    rig.broker.settings += f"\npersistence true\npersistence_location {rig.broker.folder}/"
    rig.broker.start()
    three = sites(c={"replicas_per_unit": 10})
    daemon, peer = rig.start(site=three, policy={"kind": "planner"})
    peer.send_round(T0)
    peer.decision(1, "out/plan")
    rig.broker.process.send_signal(signal.SIGUSR1)  # It saves what it retains.
    until((rig.broker.folder / "mosquitto.db").exists)
    reload(rig, daemon, site=three[:2])
    peer.send_round(T0 + HOUR, without=["price/c", "health/c"])
    until(lambda: peer.heard["out/site/c"][-1:] == peer.heard["out/plan"][-1:] == [b""])

    assert daemon.stop() == 0
    rig.broker.kill()
    rig.broker.start()
    with Peer(rig.broker.port) as newcomer:
        assert newcomer.decision(1, "out/site/c")["replicas"] > 0
        newcomer.decision(1, "out/plan")
        rig.daemon()
        heard = newcomer.heard
        until(lambda: heard["out/site/c"][-1:] == heard["out/plan"][-1:] == [b""])
        zero = json.loads(heard["out/site/c"][-2])
    assert (zero["sequence"], zero["allocation"], zero["replicas"]) == (2, 0, 0)


@pytest.mark.soak
def test_what_the_broker_no_longer_retains_is_not_cleared_again(rig):
    with Stored(rig.folder, site=sites(), policy={"kind": "planner"}) as stored:
        stored.decide(T0)
        stored.restart(site=sites()[:2])
        for hour in (1, 2):
            stored.decide(T0 + hour * HOUR, without=["price/c", "health/c"])
        stored.writer.release(3)
    peer = rig.peer()
    rig.start(site=sites()[:2])
    peer.send_round(T0 + 3 * HOUR, without=["price/c", "health/c"])
    peer.decision(4, "out/site/b")
    assert not {"out/site/c", "out/plan"} & set(peer.heard)


@pytest.mark.soak
def test_of_queued_samples_only_the_newest_counts_and_a_removed_feed_is_unsubscribed(rig):
    rig.broker.kill()
    rig.broker.settings += "\nlog_type unsubscribe"
    rig.broker.start()
    sections = WALL | {"fleet": {"round": "7d"}, "tracking": {"enabled": True}}
    daemon, peer = rig.start(feed=[SAMPLES, *constants(workload=None)], **sections)
    peer.client.publish("plant/1/load", "1.0", 1)
    peer.decision(1)
    sent = time.time()
    assert daemon.stop() == 0
    for value in [2.9] * 50 + [0.99]:  # More than the broker hands over at once.
        queued = peer.client.publish("plant/1/load", str(value), 1)
    queued.wait_for_publish()
    daemon = rig.daemon().wait_until_ready()
    until(lambda: daemon.metric("input_value", signal="workload") == 0.99)
    assert time.time() - sent <= daemon.metric("input_age_seconds", signal="workload")
    peer.client.publish("plant/1/load", "1.5", 1)
    assert peer.decision(2)["workload"] == 1.5

    assert daemon.stop() == 0
    rig.configure(feed=constants(workload=None), **sections)
    rig.daemon().wait_until_ready()
    rig.broker.wait_for(lambda: "fairobd/test plant/+/load" in rig.broker.log())
