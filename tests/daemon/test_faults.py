import itertools
import json
import random
import resource
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from fairobd.config.file import load_config
from fairobd.times import parse_time
from fairobd_sim.backtest.online import decisions_on
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support import busy_fleet
from tests.support.fleets import HOUR, T0, allocations, round_values
from tests.support.rig import Peer
from tests.support.servers import get, program, until


def make_lasting(broker):
    broker.kill()
    broker.settings += f"\npersistence true\npersistence_location {broker.folder}/"
    broker.start()


def kill_again_and_again(rig, daemon, peer, dice, kills):
    for kill in range(kills):
        peer.decision(peer.latest("out/decision").get("sequence", 0) + 2)
        time.sleep(dice.uniform(0, 0.15))  # The random moment.
        if kill % 4 == 1:
            rig.broker.stop()
            rig.broker.start()
            time.sleep(dice.uniform(0, 0.3))
        daemon.kill()
        daemon.start()
        daemon.wait_until_ready()


@pytest.mark.soak
def test_fifty_kills_with_every_feature_on(rig):
    make_lasting(rig.broker)
    rig.configure(**busy_fleet.sections(2))
    daemon, peer = rig.daemon().wait_until_ready(), rig.peer(lasting=True)
    done, sent, dice = threading.Event(), [], random.Random(0)

    def produce():
        for start in itertools.count(int(time.time()) // 2 * 2 + 2, 2):
            for step in range(busy_fleet.SAMPLES):
                if done.wait(start + step * 2 / busy_fleet.SAMPLES - time.time()):
                    return
                for message in busy_fleet.messages(dice, start, step, 2):
                    sent.append(message)
                    peer.send(*message)

    with ThreadPoolExecutor() as pool:
        producer = pool.submit(produce)
        try:
            kill_again_and_again(rig, daemon, peer, random.Random(1), 50)
        finally:
            done.set()
        producer.result()
    settled = time.time() + 6
    until(lambda: parse_time(peer.latest("out/decision")["time"]) > settled)
    assert daemon.stop() == 0
    peer.decision(len(rig.history()))
    busy_fleet.check(rig.config, peer.heard["out/decision"], sent)


@pytest.mark.soak
def test_kills_and_broker_restarts_lose_change_and_reorder_nothing(rig):
    kills = 50
    make_lasting(rig.broker)
    rig.configure(fleet={"episode": "24h"})
    settings, dice = load_config(rig.config).settings, random.Random(kills)
    trace = synthetic_trace(settings, rounds=20_000)
    daemon, peer = rig.daemon().wait_until_ready(), rig.peer(lasting=True)
    done = threading.Event()

    def produce():
        """A few rounds ahead of the last decision heard, and again when nothing moves."""
        sent, moved = 0, time.monotonic()
        while not done.wait(0.002):
            decided = peer.latest("out/decision").get("sequence", 0)
            if time.monotonic() > moved + 1:
                sent = decided
            while sent < decided + 5:
                for name, value in zip(trace.series, trace.values[sent].tolist(), strict=True):
                    peer.send(name, {"time": trace.times[sent], "value": value})
                sent, moved = sent + 1, time.monotonic()

    producer = threading.Thread(target=produce)
    producer.start()
    try:
        kill_again_and_again(rig, daemon, peer, dice, kills)
    finally:
        done.set()
        producer.join()
    until(lambda: peer.latest("out/status").get("waiting_for"))
    assert daemon.stop() == 0

    stored = rig.run("history", "--json").stdout.encode().splitlines()
    peer.decision(len(stored))
    assert list(dict.fromkeys(peer.heard["out/decision"])) == stored
    assert len(stored) > 2 * kills
    for payload, undisturbed in zip(stored, decisions_on(trace, settings), strict=False):
        decision = json.loads(payload)
        assert (decision["sequence"], decision["degraded"]) == (undisturbed.sequence, [])
        assert allocations(decision) == pytest.approx(undisturbed.allocation, abs=1e-9)


@pytest.mark.slow
def test_a_reading_is_not_acknowledged_before_it_is_stored(rig):
    """This fails if aiomqtt's private handle on acknowledgements moves."""
    daemon, peer = rig.start()
    with closing(sqlite3.connect(rig.folder / "fairobd.db", isolation_level=None)) as blocker:
        blocker.execute("BEGIN IMMEDIATE")
        peer.send_round(T0).wait_for_publish()
        until(lambda: any(sample.name == "fairobd_input_value" for sample in daemon.samples()))
        daemon.kill()
    assert peer.heard["out/decision"] == []
    rig.daemon()
    assert peer.decision(1)["degraded"] == []


@pytest.mark.skipif(
    sys.platform != "linux", reason="limits another process's files through prlimit"
)
@pytest.mark.soak
def test_with_a_full_disk_nothing_is_published_and_it_recovers_by_itself(rig):
    daemon, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    unlimited = resource.RLIM_INFINITY
    # Writes past this size fail, as on a full disk. That includes those to the log.
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (100, unlimited))
    peer.send_round(T0 + HOUR)
    daemon.wait_for_trouble("store")
    assert get(daemon.port, "/healthz")[0] == 200
    assert peer.latest("out/decision")["sequence"] == 1
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (unlimited, unlimited))
    assert peer.decision(2)["degraded"] == []
    daemon.wait_until_ready()


@pytest.mark.soak
def test_with_the_database_lost_nothing_is_published_and_it_recovers_by_itself(rig, postgres):
    daemon, peer = rig.start(store={"url": postgres.url})
    peer.send_round(T0)
    peer.decision(1)
    postgres.kill()
    peer.send_round(T0 + HOUR)
    daemon.wait_for_trouble("store")
    assert peer.latest("out/decision")["sequence"] == 1
    assert postgres.PASSWORD not in get(daemon.port, "/readyz")[1] + get(daemon.port, "/")[1]
    postgres.start()
    assert peer.decision(2)["degraded"] == []
    assert postgres.PASSWORD not in daemon.log()


@pytest.mark.soak
def test_a_second_daemon_on_one_file_and_a_corrupt_file_are_refused(rig):
    daemon, _ = rig.start()
    listen = f"--set=http.listen=127.0.0.1:{daemon.port}"
    assert "Another daemon" in rig.run("serve", listen, expect=2).stderr
    assert daemon.stop() == 0
    (rig.folder / "fairobd.db").write_bytes(b"half a file")
    assert "corrupt" in rig.run("serve", listen, expect=2).stderr
    assert (rig.folder / "fairobd.db").read_bytes() == b"half a file"


@pytest.mark.soak
@pytest.mark.parametrize("fault", [signal.SIGKILL, signal.SIGSTOP])
def test_a_standby_takes_over_and_no_round_is_decided_twice(rig, postgres, fault):
    rig.configure(store={"url": postgres.url})
    both, peer = [rig.daemon(), rig.daemon()], rig.peer()
    leader = until(lambda: next((daemon for daemon in both if daemon.is_ready()), None))
    (standby,) = set(both) - {leader}
    standby.wait_for_trouble("standing by")
    for hour in range(40):
        peer.send_round(T0 + hour * HOUR)
        if hour == 20:
            peer.decision(10)
            leader.process.send_signal(fault)
    until(standby.is_ready, seconds=10)
    last = peer.decision(40)

    if fault == signal.SIGSTOP:
        leader.process.send_signal(signal.SIGCONT)
        leader.wait_for_trouble("standing by")
        standby.wait_until_ready()
        assert "Traceback" not in leader.log()
    assert [decision["sequence"] for decision in rig.history()] == list(range(1, 41))
    assert len(set(peer.heard["out/decision"])) == 40
    with Peer(rig.broker.port) as newcomer:
        assert newcomer.decision(40) == last
        until(lambda: newcomer.latest("out/status").get("state") == "online")


@pytest.mark.soak
def test_a_flood_of_refusals_grows_neither_logs_nor_labels_and_rounds_go_on(rig):
    daemon, peer = rig.start()
    peer.send_round(T0)
    peer.decision(1)
    series = len(daemon.samples())
    for hour in range(1, 6):
        for index in range(400):
            peer.send(f"price/{hour}-{index}", b"junk")
        peer.send_round(T0 + hour * HOUR)
        assert peer.decision(hour + 1)["degraded"] == []
    assert daemon.metric("messages_total", outcome="rejected") == 2000
    assert len(daemon.samples()) == series
    assert len(daemon.log().splitlines()) < 30


@pytest.mark.soak
def test_rounds_are_published_while_confirmations_are_stuck_behind_a_flood(rig):
    feeds = [{"kind": "constant", "series": s, "value": v} for s, v in round_values().items()]
    rig.configure(feed=feeds, fleet={"round": "1s"}, inputs={"clock": "wall"})
    daemon, peer = rig.daemon().wait_until_ready(), rig.peer()
    peer.client.unsubscribe(peer.root + "out/#")
    peer.client.subscribe(peer.root + "out/decision", 1)
    first = until(lambda: peer.latest("out/decision").get("sequence"))
    junk = ["-t", peer.root + "in/price/z", "-m", "junk", "--repeat", "500000"]
    command = [
        program("mosquitto_pub", "mosquitto-clients"),
        "-h",
        "127.0.0.1",
        "-p",
        str(rig.broker.port),
    ]
    with subprocess.Popen([*command, *junk]) as flood:
        try:
            times = [parse_time(peer.decision(first + ahead)["time"]) for ahead in range(1, 6)]
        finally:
            flood.kill()
    assert times == [times[0] + second for second in range(5)]
    assert daemon.metric("messages_total", outcome="rejected") > 1000
