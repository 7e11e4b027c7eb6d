"""The daemon, Mosquitto, a gate and a real scheduler together, on rounds of two seconds."""

import json
import os
import signal
import time
from contextlib import contextmanager

import pytest

from tests.support.kubernetes_jobs import KubernetesJobs
from tests.support.rig import FAIROBD
from tests.support.servers import Server, until
from tests.support.slurm import SlurmCluster

pytestmark = pytest.mark.slow

ROUND, WAIT, SHORT_WAIT, IDLE = 2, 120, 8, 0.001
TO_START = 5  # The seconds that a scheduler may take to start a job on a busy machine.


class Gate(Server):
    def __init__(self, rig, cluster):
        super().__init__(rig.folder / "gate")
        self.arguments = *cluster.gate_arguments, "--queue", "batch"
        self.environment, self._config = os.environ | cluster.environment, rig.config

    def start(self):
        connections = self.log().count('"connected"') if self.process else 0
        command = *FAIROBD, "gate", *self.arguments, "--config", self._config
        self.launch(*command, env=self.environment)
        self.wait_for(lambda: self.log().count('"connected"') > connections)


class Fleet:
    def __init__(self, rig, cluster):
        queue = {"name": "batch", "site": "a", "capacity": cluster.units, "kw_per_unit": 0.1}
        self.rig, self.cluster, self.began = rig, cluster, int(time.time()) - 60
        self.daemon, self.peer = rig.start(
            fleet={"round": f"{ROUND}s"},
            inputs={"clock": "wall"},
            site=[{"name": "a", "idle_mw": IDLE}],
            queue=[queue | {"wait": f"{WAIT}s"}],
        )
        self.publish("health", self.began, 10)
        self.publish("price", self.began, 20)
        self.gate = rig.enter_context(Gate(rig, cluster))

    def publish(self, signal, since, value, seconds=3600):
        reading = {"time": since, "duration": seconds, "value": value}
        self.peer.send(f"{signal}/a", reading).wait_for_publish(10)

    def decided(self, **wanted):
        """Wait for a further decision whose queue has these values."""
        seen = self.peer.latest("out/decision").get("sequence", 0)

        def has_them():
            decision = self.peer.latest("out/decision")
            is_new = decision.get("sequence", 0) > seen
            return is_new and wanted.items() <= decision["queues"]["batch"].items()

        until(has_them, explain=lambda: (self.peer.latest("out/decision"), self.gate.log()))

    def becomes(self, job, state, within=30):
        until(lambda: self.cluster.state(job) == state, within, self.gate.log)

    def limit(self, megawatts):
        self.publish("limit", time.time(), megawatts)

    @contextmanager
    def held_job(self, wait):
        """The job must start within its wait, or at once if the block's outage outlasts that."""
        self.decided(limit=0, held=0)
        job, due = self.cluster.submit("batch", wait=wait), time.time() + wait
        self.decided(limit=0, held=1)
        yield job
        self.becomes(job, "running", within=max(0, due - time.time()) + TO_START)
        self.cluster.finish(job)


@pytest.fixture(params=[SlurmCluster, KubernetesJobs], ids=["slurm", "kubernetes"])
def fleet(request, rig, tmp_path):
    with request.param(tmp_path / "cluster") as cluster:
        yield Fleet(rig, cluster)


def test_jobs_wait_for_cheap_power_pause_for_a_limit_and_finish(fleet):
    cluster, now = fleet.cluster, int(time.time())
    fleet.publish("price", now, 900, seconds=30)
    fleet.decided(limit=0, reason="price")
    may_pause, may_not = cluster.submit("batch", 2, pause=True), cluster.submit("batch")
    fleet.decided(limit=0, held=3)
    assert cluster.state(may_pause) == cluster.state(may_not) == "held"

    fleet.publish("price", now, 20, seconds=30)
    fleet.decided(limit=None, running=3)
    assert cluster.state(may_pause) == cluster.state(may_not) == "running"

    fleet.limit(IDLE)
    fleet.decided(reason="meter", running=1, paused=2)
    assert (cluster.state(may_pause), cluster.state(may_not)) == ("paused", "running")
    fleet.limit(None)
    fleet.decided(limit=None, running=3)
    assert cluster.state(may_pause) == "running"

    for job in (may_pause, may_not):
        cluster.finish(job)
        fleet.becomes(job, "done")
    for _ in range(2):  # The second shows that the round of their ends is over.
        fleet.decided(running=0, held=0, paused=0)
    (queue,) = json.loads(fleet.rig.run("report", "--json").stdout)["jobs"]
    assert (queue["owners"]["jobs"], queue["owners"]["pauses"]) == (2, 1)
    assert queue["put_off_mwh"] == pytest.approx(0, abs=1e-9)  # The baseline did the same work.
    assert not fleet.peer.heard["out/rejected"]
    assert "none differ" in fleet.rig.run("verify").stdout


def test_every_job_runs_within_its_wait_whatever_is_killed(fleet):
    cluster, gate = fleet.cluster, fleet.gate
    fleet.limit(IDLE)

    with fleet.held_job(wait=2 * SHORT_WAIT):
        patient = cluster.submit("batch", wait=WAIT)
        gate.kill()
        gate.start()
    fleet.decided(running=0, held=1)
    assert cluster.state(patient) == "held"
    fleet.limit(None)
    fleet.becomes(patient, "running")
    cluster.finish(patient)
    fleet.limit(IDLE)

    with fleet.held_job(wait=SHORT_WAIT):
        gate.kill()
        overdue_from = time.time() + SHORT_WAIT
        until(lambda: time.time() > overdue_from)
        fleet.rig.run("gate", *gate.arguments, "--overdue", env=gate.environment)  # As the timer.
    until(lambda: fleet.daemon.metric("concerns", kind="gate"))
    gate.start()

    for server in (fleet.daemon, fleet.rig.broker):
        with fleet.held_job(wait=WAIT) as job:
            server.kill()
            fleet.becomes(job, "running", within=3 * ROUND + TO_START)
        server.start()
        fleet.daemon.wait_until_ready()

    with fleet.held_job(wait=3 * SHORT_WAIT):
        cluster.kill()
        gate.wait_for(lambda: "the scheduler failed" in gate.log())
        cluster.start()
    fleet.decided(running=0, held=0)


def test_a_daemon_that_comes_back_after_the_gate_hears_what_it_missed(fleet):
    rig = fleet.rig
    fleet.limit(IDLE)
    with fleet.held_job(wait=WAIT) as job:
        fleet.daemon.kill()
        rig.broker.kill()  # It forgets the daemon's subscription, so it keeps no report for it.
        fleet.becomes(job, "running")
        fleet.gate.process.send_signal(signal.SIGSTOP)
        rig.broker.start()
        listener, running_at = rig.peer(), time.time()
        # As from a broker that last saved its state while the daemon was there.
        stale = f"{listener.root}out/status", json.dumps({"state": "online", "waiting_for": []})
        listener.client.publish(*stale, qos=1, retain=True).wait_for_publish(10)
        fleet.gate.process.send_signal(signal.SIGCONT)
        listener.client.subscribe(f"{listener.root}in/jobs/batch")
        # Slurm counts whole seconds, so a shorter job would never have run.
        until(lambda: listener.latest("in/jobs/batch").get("at", 0) > running_at + 2)
    until(lambda: any(b'"ended"' in report for report in listener.heard["in/jobs/batch"]))

    fleet.daemon.start()
    fleet.daemon.wait_until_ready()
    for _ in range(2):
        fleet.decided(running=0, held=0)
    (queue,) = json.loads(rig.run("report", "--json").stdout)["jobs"]
    assert queue["owners"]["jobs"] == 1
