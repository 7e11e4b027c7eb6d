"""Each gate as a process, with its real scheduler, the daemon and Mosquitto on loopback."""

import asyncio
import os
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Any, Protocol
from unittest.mock import patch

import psutil

from benchmarks.daemon import new_rig
from benchmarks.measuring import Ratio, versus
from fairobd.config.file import load_config
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import Queue
from fairobd.gates.gate import make
from fairobd.gates.kubernetes import Kubernetes
from fairobd.gates.passes import choose
from fairobd.gates.scheduler import Scheduler
from fairobd.gates.slurm import Slurm
from tests.support.kubernetes_jobs import KubernetesJobs, jobs_in
from tests.support.rig import FAIROBD, Peer, Rig
from tests.support.servers import Server, until
from tests.support.slurm import SlurmCluster

FEW, MANY, PAUSED, IDLE_MW = 50, 5000, 100, 0.001


class Subject(Protocol):
    """What the benchmarks need of a scheduler, beyond its test driver."""

    name: str
    own_command: str
    cluster: Any  # The test driver, not yet started, with room for `PAUSED` jobs.

    def __init__(self, folder: Path) -> None: ...

    def scheduler(self, queue: Queue) -> Scheduler: ...

    def calls(self) -> int:
        """The calls on jobs that the server has had so far."""

    def count(self, state: str) -> int:
        """The jobs that are "running" or "paused", in one call."""

    def pause(self, names: list[str]) -> None:
        """With the scheduler's own command."""

    def resume(self, names: list[str]) -> None: ...


class SlurmSubject:
    name, own_command, scheduler = "Slurm", "`scontrol suspend`", Slurm

    def __init__(self, folder: Path) -> None:
        self.cluster = SlurmCluster(folder, units=PAUSED)

    def calls(self) -> int:
        kinds = r"REQUEST_(?:JOB_INFO|PARTITION_INFO|UPDATE_JOB|SUSPEND)\w* .*?count:(\d+)"
        return sum(map(int, re.findall(kinds, self.cluster.run("sdiag"))))

    def count(self, state: str) -> int:
        state = state.replace("paused", "suspended")
        return len(self.cluster.run("squeue", "-h", "-t", state, "-o", "%i").split())

    def pause(self, names: list[str]) -> None:
        self.cluster.run("scontrol", "suspend", ",".join(names))

    def resume(self, names: list[str]) -> None:
        self.cluster.run("scontrol", "resume", ",".join(names))


class KubernetesSubject:
    name, own_command, scheduler = "Kubernetes", "`kubectl patch`", Kubernetes

    def __init__(self, folder: Path) -> None:
        self.cluster = KubernetesJobs(folder)

    def calls(self) -> int:
        """Without the watch, which is renewed by the clock and not for a pass."""
        kinds = r'resource="jobs".*subresource="",verb="(?:GET|LIST|PATCH)".* (\d+)'
        metrics = self.cluster.server.read("/metrics")
        return sum(map(int, re.findall(rf"apiserver_request_total.*{kinds}", metrics)))

    def count(self, state: str) -> int:
        jobs = self.cluster.call("GET", jobs_in("default"))["items"]
        if state == "paused":
            return sum(job["spec"]["suspend"] for job in jobs)
        return sum(not job["spec"]["suspend"] and job["status"].get("ready", 0) for job in jobs)

    def pause(self, names: list[str]) -> None:
        self._patch(names, '{"spec": {"suspend": true}}')

    def resume(self, names: list[str]) -> None:
        self._patch(names, '{"spec": {"suspend": false}}')

    def _patch(self, names: list[str], changes: str) -> None:
        jobs = (name.replace("default/", "job/") for name in names)
        self.cluster.server.kubectl("patch", *jobs, "--type=merge", "--patch", changes)


SUBJECTS: tuple[type[Subject], ...] = SlurmSubject, KubernetesSubject


def measure() -> Iterator[Ratio]:
    for kind in SUBJECTS:
        for suite in (_many_held_jobs, _a_limit_at_the_meter):
            with new_rig() as rig:
                subject = kind(rig.folder / "cluster")
                with subject.cluster, patch.dict(os.environ, subject.cluster.environment):
                    yield from suite(rig, subject)


def _start_the_daemon(rig: Rig, round_length: str) -> Peer:
    _, peer = rig.start(
        fleet={"round": round_length},
        inputs={"clock": "wall"},
        site=[{"name": "a", "idle_mw": IDLE_MW}],
        queue=[{"name": "batch", "site": "a", "capacity": PAUSED, "kw_per_unit": 1, "wait": "6h"}],
    )
    for signal in ("price", "health"):
        peer.send(f"{signal}/a", {"time": time.time() - 600, "duration": 86_400, "value": 20})
    return peer


def _set_the_limit(peer: Peer, megawatts: float | None) -> None:
    peer.send("limit/a", {"time": time.time(), "duration": 3600, "value": megawatts})


def _wait_for(peer: Peer, **wanted: object) -> None:
    def queue() -> dict[str, object]:
        return peer.latest("out/decision").get("queues", {}).get("batch", {})

    until(lambda: wanted.items() <= queue().items(), 120, queue)


@contextmanager
def _gate(rig: Rig, subject: Subject) -> Iterator[psutil.Process]:
    gate, options = Server(rig.folder / "gate"), ("--queue", "batch", "--config", rig.config)
    gate.launch(*FAIROBD, "gate", *subject.cluster.gate_arguments, *options)
    try:
        yield psutil.Process(gate.process.pid)
    finally:
        gate.kill()


def _submit(subject: Subject, count: int) -> list[str]:
    with ThreadPoolExecutor(4) as pool:
        return [*pool.map(lambda _: subject.cluster.submit("batch", pause=True), range(count))]


async def _an_idle_pass(subject: Subject, queue: Queue, held: int) -> tuple[int, float]:
    """Its calls and its seconds, once an earlier pass has seen the jobs."""
    async with subject.scheduler(queue) as scheduler:
        for _ in range(2):
            before, began = subject.calls(), time.perf_counter()
            snapshot, now = await scheduler.snapshot(), time.time()
            chosen = choose(snapshot, queue, Limit(0, 0), now, now + 10)
            assert (chosen, await make(scheduler, chosen), len(snapshot.jobs)) == ({}, [], held)
            seconds = time.perf_counter() - began
        return subject.calls() - before, seconds


def _many_held_jobs(rig: Rig, subject: Subject) -> Iterator[Ratio]:
    peer = _start_the_daemon(rig, "4s")  # The gate then makes a pass a second.
    (queue,) = load_config(rig.config).added("queue")
    _submit(subject, FEW)
    few, _ = asyncio.run(_an_idle_pass(subject, queue, FEW))
    _submit(subject, MANY - FEW)
    many, seconds = asyncio.run(_an_idle_pass(subject, queue, MANY))
    work = f"{subject.name}: a pass that changes nothing, {MANY:,} held jobs"
    figures = f"{many} against {few}, in {seconds:.2f} s"
    yield Ratio(work, f"{FEW} held jobs", many - few, "more calls", figures, at_most=0)

    _set_the_limit(peer, IDLE_MW)
    _wait_for(peer, limit=0)
    with _gate(rig, subject) as gate:
        _wait_for(peer, held=MANY)
        resident = []
        for _ in range(60):
            time.sleep(1)
            resident.append(gate.memory_info().rss / 1e6)
        _wait_for(peer, held=MANY)
    early, late = max(resident[:20]), max(resident[-20:])
    work = f"{subject.name}: the gate's memory after a minute, {MANY:,} held jobs"
    figures = f"{late:.1f} MB against {early:.1f} MB"
    yield Ratio(work, "Its first 20 s", late / early, "× the memory", figures, at_most=1.05)


def _a_limit_at_the_meter(rig: Rig, subject: Subject) -> Iterator[Ratio]:
    peer, names = _start_the_daemon(rig, "20s"), _submit(subject, PAUSED)
    ours, theirs = [], []

    def wait_until_all_are(state: str) -> None:
        until(lambda: subject.count(state) == PAUSED, 120)

    def settle() -> None:
        wait_until_all_are("running")
        time.sleep(5)  # The nodes are still signalling the jobs.

    with _gate(rig, subject):
        for _ in range(3):
            _wait_for(peer, running=PAUSED)
            settle()
            began = time.perf_counter()
            _set_the_limit(peer, IDLE_MW)
            wait_until_all_are("paused")
            ours.append(time.perf_counter() - began)
            _wait_for(peer, paused=PAUSED)
            _set_the_limit(peer, None)
        wait_until_all_are("running")
    for _ in range(3):  # Not in turns, since a gate leaves alone what someone else has paused.
        settle()
        began = time.perf_counter()
        subject.pause(names)
        wait_until_all_are("paused")
        theirs.append(time.perf_counter() - began)
        subject.resume(names)
    work = f"{subject.name}: from a limit at the meter to {PAUSED} jobs paused"
    share, figures = median(ours) / (2 * median(theirs) + 2), versus(median(ours), median(theirs))
    yield Ratio(
        work, f"Twice {subject.own_command}, plus 2 s", share, "× the time", figures, at_most=1
    )
