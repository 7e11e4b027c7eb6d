"""A namespace of its own for one test, and gates on it that the test drives step by step."""

import asyncio
import time
from contextlib import ExitStack

from fairobd.features.queues.settings import Queue
from fairobd.gates.gate import make
from fairobd.gates.kubernetes import Kubernetes
from fairobd.gates.passes import choose
from tests.support.kubernetes_jobs import READY, manifest, path_of
from tests.support.servers import until

QUEUE = {"name": "batch", "site": "a", "capacity": 8, "kw_per_unit": 0.02, "wait": "1h"}


class Tenant(ExitStack):
    def __init__(self, cluster, namespace):
        super().__init__()
        self.cluster, self.namespace = cluster, namespace
        cluster.call("POST", "/api/v1/namespaces", {"metadata": {"name": namespace}})
        account = f"/api/v1/namespaces/{namespace}/serviceaccounts/default"
        until(lambda: cluster.server.read(account), 60)
        self.run = self.enter_context(asyncio.Runner()).run

    def create(self, name, queue="batch", **settings):
        return self.cluster.create(manifest(name, queue, **settings), self.namespace)

    def read(self, name):
        return self.cluster.call("GET", path_of(name))

    def is_suspended(self, name):
        return self.read(name)["spec"]["suspend"]

    def change(self, name, manager="owner", **changes):
        self.cluster.call("PATCH", path_of(name), changes, manager)

    def gate(self, **settings):
        gate = SteppedGate(self, Queue(**QUEUE | settings))
        self.callback(lambda: self.run(gate.scheduler.__aexit__()))
        return gate


class SteppedGate:
    def __init__(self, tenant, queue):
        self._cluster, self._run, self._queue = tenant.cluster, tenant.run, queue
        self.scheduler = Kubernetes(queue, tenant.namespace)

    def snapshot(self):
        self._run(asyncio.sleep(0.005))  # The watch runs only while the loop does.
        return self._run(self.scheduler.snapshot())

    def job(self, name):
        return next((job for job in self.snapshot().jobs if job.name == name), None)

    def wait_for(self, name, condition):
        until(lambda: (job := self.job(name)) and condition(job), explain=self.snapshot)
        return self.job(name)

    def make(self, move, *names):
        return self._run(self.scheduler.make(move, names))

    def make_a_pass(self, limit):
        snapshot, now = self.snapshot(), time.time()
        chosen = choose(snapshot, self._queue, limit, now, now)
        assert self._run(make(self.scheduler, chosen)) == []
        return chosen

    def start(self, *names):
        self.snapshot()
        assert self.make("release", *names) == []
        for name in names:
            self._cluster.set_pods(name, READY)
        for name in names:
            self.wait_for(name, lambda job: job.is_running)
