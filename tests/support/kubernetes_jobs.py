"""Jobs on a real API server, for a gate that has only the rights that deploy/ gives it."""

import http.client
import itertools
import json
import os
import ssl
import threading
from contextlib import closing, suppress
from pathlib import Path

import trustme

from tests.support.kubernetes import Kubernetes
from tests.support.servers import until

RBAC = Path(__file__).parents[2] / "deploy/kubernetes/gate/rbac.yaml"
READY = {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}


def manifest(name, queue, size=1, annotations=None, labels=None, **spec):
    container = {"name": "work", "image": "work", "resources": {"requests": {"cpu": str(size)}}}
    template = {"spec": {"restartPolicy": "Never", "containers": [container]}}
    labels = ({"fairobd/queue": queue} if queue else {}) | (labels or {})
    return {
        "apiVersion": "batch/v1",
        "kind": "Job",
        "metadata": {"name": name, "labels": labels, "annotations": annotations or {}},
        # With no retry, a pause that counted as a failure would end the Job.
        "spec": {"suspend": True, "backoffLimit": 0, "template": template} | spec,
    }


def jobs_in(namespace):
    return f"/apis/batch/v1/namespaces/{namespace}/jobs"


def path_of(job):
    namespace, name = job.split("/")
    return f"{jobs_in(namespace)}/{name}"


class KubernetesJobs:
    """There is no kubelet. A thread marks the pods in the namespace `default` as running."""

    units = 8

    def __init__(self, folder):
        self.server = Kubernetes(folder, f"--client-ca-file={folder}/users.pem")
        self.users, self.gate_arguments = trustme.CA(), ["kubernetes"]
        self.users.cert_pem.write_to_path(folder / "users.pem")
        self.kill, self.start = self.server.kill, self.server.start
        self._numbers, self._stopped = itertools.count(), threading.Event()
        self._pods_starter = threading.Thread(target=self._start_pods, daemon=True)
        self._trust = ssl.create_default_context(cafile=folder / "ca.pem")
        self._token = json.loads(self.server.kubeconfig.read_text())["users"][0]["user"]["token"]

    def __enter__(self):
        self.server.__enter__()
        try:
            self.server.kubectl("create", "-f", RBAC)
            kubeconfig = str(self.server.kubeconfig_of("fairobd-gate"))
        except BaseException:
            self.server.__exit__()
            raise
        no_proxy = ",".join(filter(None, ["127.0.0.1", os.environ.get("no_proxy")]))
        self.environment = {"KUBECONFIG": kubeconfig, "no_proxy": no_proxy, "NO_PROXY": no_proxy}
        self._pods_starter.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self.server.__exit__()
        self._pods_starter.join()

    def submit(self, queue, size=1, pause=False, wait=None):
        annotations = {"fairobd/pause": "true"} if pause else {}
        annotations |= {} if wait is None else {"fairobd/wait": f"{wait}s"}
        return self.create(manifest(f"job-{next(self._numbers)}", queue, size, annotations))

    def state(self, name):
        job = self.call("GET", path_of(name))
        if {"Complete", "Failed"} & {each["type"] for each in job["status"].get("conditions", ())}:
            assert job["status"].get("succeeded"), job["status"]
            return "done"
        if not job["spec"]["suspend"] and job["status"].get("ready"):
            return "running"
        # Kubernetes counts changes of the spec: created, released, paused.
        return "paused" if job["metadata"]["generation"] > 2 else "held"

    def finish(self, name):
        until(lambda: self.state(name) == "running")
        self.set_pods(name, {"phase": "Succeeded"})
        until(lambda: self.state(name) == "done")

    def create(self, job, namespace="default"):
        return f"{namespace}/{self.call('POST', jobs_in(namespace), job)['metadata']['name']}"

    def pods(self, job):
        namespace, name = job.split("/")
        path = f"/api/v1/namespaces/{namespace}/pods?labelSelector=job-name%3D{name}"
        return self.call("GET", path)["items"]

    def set_pods(self, job, status):
        for pod in until(lambda: self.pods(job)):
            self._set_status(pod, status)

    def call(self, method, path, body=None, manager="owner"):
        """As the administrator. Raises an `OSError` unless the server agrees."""
        kind = "application/merge-patch+json" if method == "PATCH" else "application/json"
        headers = {"Authorization": f"Bearer {self._token}", "Content-Type": kind}
        port, headers["User-Agent"] = self.server.port, manager
        link = http.client.HTTPSConnection("127.0.0.1", port, timeout=60, context=self._trust)
        with closing(link):
            link.request(method, path, body and json.dumps(body), headers)
            reply = link.getresponse()
            if reply.status >= 300:
                raise OSError(reply.read().decode())
            return json.load(reply)

    def _set_status(self, pod, status):
        path = "/api/v1/namespaces/{namespace}/pods/{name}/status".format(**pod["metadata"])
        self.call("PATCH", path, {"status": status})

    def _start_pods(self):
        pending = "/api/v1/namespaces/default/pods?fieldSelector=status.phase%3DPending"
        while not self._stopped.wait(0.2):
            with suppress(OSError, http.client.HTTPException):
                for pod in self.call("GET", pending)["items"]:
                    self._set_status(pod, READY)
