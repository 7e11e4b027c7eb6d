"""The daemon as a process, over Mosquitto on loopback."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from unittest.mock import patch

import psutil

from benchmarks.measuring import Ratio, side_by_side, site_tables, versus
from benchmarks.releases import environment_for, unpacked
from fairobd.config.file import load_config
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.fleets import HOUR, T0, write_trace
from tests.support.rig import Peer, Rig
from tests.support.servers import Mosquitto, until


def measure() -> Iterator[Ratio]:
    for suite in (_latency, _throughput, _long_run, _against_the_release):
        with new_rig() as rig:
            yield from suite(rig)


@contextmanager
def new_rig() -> Iterator[Rig]:
    with (
        tempfile.TemporaryDirectory() as folder,
        Mosquitto(Path(folder), "allow_anonymous true\nmax_queued_messages 0") as broker,
        Rig(Path(folder), broker) as rig,
    ):
        yield rig


@contextmanager
def _bare(rig: Rig, database: str, every: int) -> Iterator[tuple[subprocess.Popen, Peer]]:
    arguments = [str(rig.broker.port), database, str(every)]
    with subprocess.Popen([sys.executable, "-m", "benchmarks.bare_client", *arguments]) as process:
        try:
            peer = rig.peer(fleet="bare")
            peer.messages("out/status", at_least=1)
            yield process, peer
        finally:
            process.kill()


def stopwatch(peer: Peer) -> Callable[[Callable[[], object]], float]:
    """Times an action until the next decision arrives."""
    arrived = threading.Event()
    peer.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    peer.client.message_callback_add(peer.root + "out/decision", lambda *_: arrived.set())

    def seconds(action: Callable[[], object]) -> float:
        arrived.clear()
        began = time.perf_counter()
        action()
        assert arrived.wait(120)
        return time.perf_counter() - began

    return seconds


def _send_rates(peer: Peer, sites: int, start: int) -> None:
    for index in range(sites):
        peer.send(f"price/s{index}", {"time": start, "value": 50 + (index * start) % 37})
        sent = peer.send(f"health/s{index}", {"time": start, "value": 20 + index % 40})
    sent.wait_for_publish()


def _latency(rig: Rig) -> Iterator[Ratio]:
    _, peer = rig.start(site=site_tables(7))
    with _bare(rig, str(rig.folder / "bare.db"), every=1) as (_, bare):
        watches = {peer: stopwatch(peer), bare: stopwatch(bare)}
        taken: dict[Peer, list[float]] = {peer: [], bare: []}
        for hour in range(300):
            reading = {"time": T0 + hour * HOUR, "value": 2 + hour % 4}
            _send_rates(peer, 7, reading["time"])
            for each, watch in watches.items():
                time.sleep(0.02)  # Each starts from rest.
                taken[each].append(watch(lambda: each.send("workload", reading)))  # noqa: B023
    ours, theirs = median(taken[peer]), median(taken[bare])
    work, against = "Last reading to decision, 7 sites", "An echo client with one commit"
    yield Ratio(work, against, ours / theirs, "× the time", versus(ours, theirs), at_most=3)


def _throughput(rig: Rig) -> Iterator[Ratio]:
    """Each client is paused while its queue fills, so that the producer is not what is timed."""
    sites, hours = 1000, 5
    count = 2 * sites * hours + 1
    daemon, peer = rig.start(site=site_tables(sites))
    with _bare(rig, "", every=count) as (bare_process, bare):
        clients = {peer: daemon.process, bare: bare_process}
        watches = {each: stopwatch(each) for each in clients}
        taken: dict[Peer, list[float]] = {peer: [], bare: []}
        for repeat in range(5):
            for each, process in clients.items():
                process.send_signal(signal.SIGSTOP)
                for hour in range(hours):
                    _send_rates(each, sites, T0 + (repeat + 10 * hour) * HOUR)
                each.send("workload", {"time": T0 + repeat * HOUR, "value": 500}).wait_for_publish()
                taken[each].append(watches[each](lambda: process.send_signal(signal.SIGCONT)))  # noqa: B023
                peer.decision(repeat + 1, f"out/site/s{sites - 1}")
    ours, theirs = count / median(taken[peer]), count / median(taken[bare])
    work, figures = "Readings stored a second, 1,000 sites", f"{ours:,.0f} against {theirs:,.0f}"
    yield Ratio(
        work, "A bare aiomqtt subscriber", ours / theirs, "× the rate", figures, at_least=0.5
    )


def _long_run(rig: Rig) -> Iterator[Ratio]:
    rig.configure(site=site_tables(7))
    daemon = rig.daemon().wait_until_ready()
    trace, resident = synthetic_trace(load_config(rig.config), 20_000), []
    for first, end in ((0, 2000), (2000, 20_000)):
        part = trace.between(T0 + first * HOUR, T0 + end * HOUR)
        rig.run("publish", "--trace", write_trace(rig.folder / "part.csv", part))
        until(lambda: daemon.metric("rounds_total", outcome="ok") == end)  # noqa: B023
        resident.append(psutil.Process(daemon.process.pid).memory_info().rss / 1e6)
    daemon.stop()
    early, late = resident
    work = "Resident memory at round 20,000, 7 sites"
    yield Ratio(work, "", late, "MB", "", at_most=150)
    yield Ratio(
        work,
        "Round 2,000",
        late / early,
        "× the memory",
        f"{late:.1f} MB against {early:.1f} MB",
        at_most=1.05,
    )

    def start(*options: str) -> None:
        rig.daemon(*options).wait_until_ready().kill()

    empty = "--set=store.url=sqlite:///empty.db"
    start(empty)  # Creating the tables is no part of a start-up.
    full, none = side_by_side(start, lambda: start(empty), repeats=9)
    yield Ratio(
        "Start-up with 20,000 rounds",
        "With none",
        full / none,
        "× the time",
        versus(full, none),
        at_most=1.2,
    )


def _against_the_release(rig: Rig) -> Iterator[Ratio]:
    """Neither daemon makes a plan, so neither has a reason to load CVXPY."""

    def resident(root: str, name: str) -> float:
        rig.configure(
            site=site_tables(7), fleet={"name": name}, store={"url": f"sqlite:///{name}.db"}
        )
        with patch.dict(os.environ, environment_for(root)):
            rig.daemon().wait_until_ready().stop()  # Compiling and migrating take memory too.
            daemon = rig.daemon().wait_until_ready()
        trace = synthetic_trace(load_config(rig.config), 2000)
        rig.run("publish", "--trace", write_trace(rig.folder / "trace.csv", trace))
        until(lambda: daemon.metric("rounds_total", outcome="ok") == 2000)
        megabytes = psutil.Process(daemon.process.pid).memory_info().rss / 1e6
        daemon.stop()
        return megabytes

    with unpacked("0.3.0") as release:
        ours, theirs = resident(str(Path.cwd()), "today"), resident(release, "released")
    work, figures = (
        "Resident memory at round 2,000, 7 sites",
        f"{ours:.1f} MB against {theirs:.1f} MB",
    )
    yield Ratio(work, "Version 0.3.0", ours / theirs, "× the memory", figures, at_most=1)
