"""A real Kubernetes control plane on loopback. It has no node, so pods stay pending."""

import json
import os
import secrets
import shutil
import ssl
import subprocess
import urllib.request
from contextlib import ExitStack
from pathlib import Path

import pytest
import trustme

from tests.support.servers import Server, free_port, get, until

INSTALLED_BY_CI = Path(__file__).parents[2] / ".venv/kubernetes/bin"
CONTROLLERS = "job,cronjob,serviceaccount,garbagecollector,deployment,replicaset"


def _program(name):
    found = shutil.which(name, path=f"{INSTALLED_BY_CI}{os.pathsep}{os.environ['PATH']}")
    if not found:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs {name}: .ci/install-kubernetes, which needs micromamba")
    return found


class _Etcd(Server):
    def start(self):
        self.url, peer = f"http://127.0.0.1:{self.port}", f"http://127.0.0.1:{free_port()}"
        self.launch(
            _program("etcd"), f"--data-dir={self.folder}/data",
            f"--listen-client-urls={self.url}", f"--advertise-client-urls={self.url}",
            f"--listen-peer-urls={peer}", f"--initial-advertise-peer-urls={peer}",
            f"--initial-cluster=default={peer}", "--heartbeat-interval=20",
            "--election-timeout=100",
        )  # fmt: skip
        self.wait_for(lambda: get(self.port, "/health")[0] == 200)


class _Controllers(Server):
    def __init__(self, folder, kubeconfig):
        super().__init__(folder)
        self._kubeconfig = kubeconfig

    def start(self):
        self.launch(
            _program("kube-controller-manager"), f"--kubeconfig={self._kubeconfig}",
            "--secure-port=0", "--leader-elect=false", f"--controllers={CONTROLLERS}",
            "--kube-api-qps=500", "--kube-api-burst=1000",
        )  # fmt: skip


class Kubernetes(Server):
    """`kill` and `start` act on the API server alone, so the cluster's objects are kept."""

    def __init__(self, folder, *flags):
        for name in ["kube-apiserver", "kube-controller-manager", "kubectl", "etcd"]:
            _program(name)
        super().__init__(folder)
        self.url, self._flags = f"https://127.0.0.1:{self.port}", flags

        authority, self._token = trustme.CA(), secrets.token_hex()
        authority.cert_pem.write_to_path(folder / "ca.pem")
        certificate = authority.issue_cert("127.0.0.1")
        certificate.cert_chain_pems[0].write_to_path(folder / "server.pem")
        certificate.private_key_pem.write_to_path(folder / "server.key")
        (folder / "tokens").write_text(f"{self._token},admin,admin,system:masters\n")
        trust = ssl.create_default_context(cafile=folder / "ca.pem")
        self._opener = urllib.request.build_opener(
            urllib.request.ProxyHandler({}), urllib.request.HTTPSHandler(context=trust)
        )

        self.kubeconfig = self._write_kubeconfig("admin", self._token, "default")
        self._etcd = _Etcd(folder / "etcd")
        self._controllers = _Controllers(folder / "controllers", self.kubeconfig)

    def __enter__(self):
        with ExitStack() as started:
            started.enter_context(self._etcd)
            started.callback(self.kill)
            self.start()
            started.enter_context(self._controllers)
            self._wait_for_account("default")
            self._started = started.pop_all()
        return self

    def __exit__(self, *_):
        self._started.close()

    def start(self):
        key = self.folder / "server.key"
        self.launch(
            _program("kube-apiserver"), f"--etcd-servers={self._etcd.url}",
            "--bind-address=127.0.0.1", "--advertise-address=127.0.0.1",
            f"--secure-port={self.port}", "--endpoint-reconciler-type=none",
            f"--tls-cert-file={self.folder}/server.pem", f"--tls-private-key-file={key}",
            f"--token-auth-file={self.folder}/tokens", "--authorization-mode=RBAC",
            "--service-cluster-ip-range=10.0.0.0/24", f"--service-account-issuer={self.url}",
            f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}",
            *self._flags,
        )  # fmt: skip
        self.wait_for(lambda: self.read("/readyz"))

    def read(self, path):
        """The body of a GET as the administrator, or None if it fails. Cheaper than kubectl."""
        headers = {"Authorization": f"Bearer {self._token}"}
        try:
            request = urllib.request.Request(self.url + path, headers=headers)
            with self._opener.open(request, timeout=10) as reply:
                return reply.read().decode()
        except OSError:
            return None

    def kubectl(self, *arguments, stdin=None, check=True):
        """Run as the administrator. `stdin` is text, or an object to send as JSON."""
        done = subprocess.run(
            [_program("kubectl"), f"--kubeconfig={self.kubeconfig}",
             f"--cache-dir={self.folder}/cache", *arguments],
            input=stdin if isinstance(stdin, str | None) else json.dumps(stdin),
            capture_output=True, text=True, timeout=120, check=False,
        )  # fmt: skip
        assert done.returncode == 0 or not check, done.stderr
        return done

    def create_namespace(self, name):
        """One that enforces the `restricted` security standard. It may exist already."""
        labels = {"pod-security.kubernetes.io/enforce": "restricted"}
        namespace = {"apiVersion": "v1", "kind": "Namespace"}
        namespace["metadata"] = {"name": name, "labels": labels}
        self.kubectl("apply", "-f", "-", stdin=namespace)
        self._wait_for_account(name)

    def kubeconfig_of(self, account, namespace="default"):
        """The path of a kubeconfig with only the rights of a service account that exists."""
        token = self.kubectl("create", "token", account, "-n", namespace, "--duration=24h").stdout
        return self._write_kubeconfig(account, token.strip(), namespace)

    def _wait_for_account(self, namespace):
        """No pod is admitted until a controller has made the namespace's default account."""
        path = f"/api/v1/namespaces/{namespace}/serviceaccounts/default"
        until(lambda: self.read(path), 60, self._controllers.log)

    def _write_kubeconfig(self, user, token, namespace):
        cluster = {"server": self.url, "certificate-authority": str(self.folder / "ca.pem")}
        context = {"cluster": "test", "user": user, "namespace": namespace}
        config = {
            "apiVersion": "v1",
            "kind": "Config",
            "clusters": [{"name": "test", "cluster": cluster}],
            "users": [{"name": user, "user": {"token": token}}],
            "contexts": [{"name": "test", "context": context}],
            "current-context": "test",
        }
        path = self.folder / f"{namespace}-{user}.kubeconfig"
        path.write_text(json.dumps(config))
        return path
