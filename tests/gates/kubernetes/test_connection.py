"""Finding a real API server, its rights, and its faults."""

import base64
import json
import os
import signal
from datetime import timedelta
from pathlib import Path

import pytest
import yaml
from kubernetes_asyncio.config import incluster_config

from fairobd.features.queues.rule import Limit
from fairobd.gates.kubernetes import api
from fairobd.gates.scheduler import SchedulerError
from tests.support.kubernetes_jobs import RBAC
from tests.support.servers import until

pytestmark = pytest.mark.slow

RULES = next(each["rules"] for each in yaml.safe_load_all(RBAC.read_text()) if "rules" in each)
RIGHTS = [(rule["resources"][0], verb) for rule in RULES for verb in rule["verbs"]]
ROLES = "/apis/rbac.authorization.k8s.io/v1"


def gates_kubeconfig():
    return json.loads(Path(os.environ["KUBECONFIG"]).read_text())


def token_of(kubeconfig):
    return kubeconfig["users"][0]["user"]["token"]


def use(monkeypatch, folder, *kubeconfigs):
    paths = [folder / f"config-{index}" for index in range(len(kubeconfigs))]
    for path, kubeconfig in zip(paths, kubeconfigs, strict=True):
        path.write_text(json.dumps(kubeconfig) if kubeconfig else "")
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join(map(str, [folder / "absent", *paths])))


def failure_of(gate):
    try:
        gate.snapshot()
    except SchedulerError as error:
        return str(error)
    return None


@pytest.mark.parametrize(("resource", "verb"), RIGHTS)
def test_each_shipped_right_is_needed(tenant, monkeypatch, resource, verb):
    cluster, namespace, named = tenant.cluster, tenant.namespace, {"metadata": {"name": "less"}}
    rules = [
        rule | {"verbs": verbs}
        for rule in RULES
        if (verbs := [x for x in rule["verbs"] if (rule["resources"][0], x) != (resource, verb)])
    ]
    binding = {"roleRef": {"kind": "Role", "name": "less"}}
    binding["subjects"] = [{"kind": "ServiceAccount", "name": "default", "namespace": namespace}]
    cluster.call("POST", f"{ROLES}/namespaces/{namespace}/roles", named | {"rules": rules})
    cluster.call("POST", f"{ROLES}/namespaces/{namespace}/rolebindings", named | binding)
    monkeypatch.setenv("KUBECONFIG", str(cluster.server.kubeconfig_of("default", namespace)))
    name, gate = tenant.create("a"), tenant.gate()

    def complaints():
        return failure_of(gate) or str(
            [gate.make("release", name), gate.make("hold", name), gate.snapshot().notes]
        )

    until(lambda: f'cannot {verb} resource "{resource}"' in complaints(), 10, complaints)


def test_of_several_kubeconfigs_the_first_that_names_a_context_counts(
    tenant, monkeypatch, tmp_path
):
    name, whole = tenant.create("a"), gates_kubeconfig()
    (tmp_path / "token").write_text(token_of(whole) + "\n")
    users = [{"name": "fairobd-gate", "user": {"tokenFile": "token"}}]
    last = whole | {"current-context": "other", "users": []}
    use(monkeypatch, tmp_path, None, {"users": users}, {"current-context": "test"}, last)
    assert tenant.gate().job(name).is_kept


def test_a_client_certificate(tenant, monkeypatch, tmp_path):
    name, kubeconfig = tenant.create("a"), gates_kubeconfig()
    issued = tenant.cluster.users.issue_cert(
        "gate.example", common_name="system:serviceaccount:default:fairobd-gate"
    )
    parts = {"certificate": issued.cert_chain_pems[0], "key": issued.private_key_pem}
    kubeconfig["users"][0]["user"] = {
        f"client-{key}-data": base64.b64encode(pem.bytes()).decode() for key, pem in parts.items()
    }
    use(monkeypatch, tmp_path, kubeconfig)
    assert tenant.gate().make_a_pass(Limit()) == {"release": [name]}


def test_a_plugin_is_asked_again_once_its_token_is_refused(tenant, monkeypatch, tmp_path):
    name, kubeconfig, answer = tenant.create("a"), gates_kubeconfig(), tmp_path / "answer"
    token, version = token_of(kubeconfig), {"apiVersion": "client.authentication.k8s.io/v1"}
    kubeconfig["users"][0]["user"] = {"exec": version | {"command": "cat", "args": [str(answer)]}}
    use(monkeypatch, tmp_path, kubeconfig)
    gate, credential = tenant.gate(), version | {"kind": "ExecCredential"}
    assert "cannot find the cluster: exec: process returned 1" in failure_of(gate)
    answer.write_text(json.dumps(credential | {"status": {"token": "old"}}))
    assert "401" in failure_of(gate)
    answer.write_text(json.dumps(credential | {"status": {"token": token}}))
    assert gate.make_a_pass(Limit()) == {"release": [name]}


def test_in_a_pod_it_follows_the_rotating_token(tenant, monkeypatch, tmp_path):
    name, server, token = tenant.create("a"), tenant.cluster.server, tmp_path / "token"
    gates_token = token_of(gates_kubeconfig())
    token.write_text(gates_token)
    use(monkeypatch, tmp_path)
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", str(server.port))
    monkeypatch.setattr(incluster_config, "SERVICE_TOKEN_FILENAME", str(token))
    monkeypatch.setattr(incluster_config, "SERVICE_CERT_FILENAME", str(server.folder / "ca.pem"))
    monkeypatch.setattr(incluster_config, "TOKEN_REFRESH_PERIOD", timedelta(0))
    gate = tenant.gate()
    gate.snapshot()
    token.write_text("run-out")
    assert "401" in gate.make("release", name)[0]
    token.write_text(gates_token)
    assert gate.make_a_pass(Limit()) == {"release": [name]}


def test_no_cluster_and_a_broken_kubeconfig_are_named(tenant, monkeypatch, tmp_path):
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    use(monkeypatch, tmp_path)
    assert "no kubeconfig at" in failure_of(tenant.gate())
    (tmp_path / "absent").write_text('token: "hunter2\n')
    failure = failure_of(tenant.gate())
    assert "unexpected end" in failure
    assert "hunter2" not in failure


def test_a_server_that_hangs_gives_an_error_and_no_old_jobs(tenant, monkeypatch):
    cluster, name = tenant.cluster, tenant.create("a")
    with monkeypatch.context() as short:
        for constant in ("_SECONDS_FOR_A_CALL", "_SECONDS_OF_A_WATCH", "_GRACE"):
            short.setattr(api, constant, 1)
        gate = tenant.gate()
        until(lambda: not failure_of(gate))
        cluster.server.process.send_signal(signal.SIGSTOP)
        try:
            assert "took over 1 s" in until(lambda: failure_of(gate))
        finally:
            cluster.server.process.send_signal(signal.SIGCONT)
    assert gate.job(name).is_kept


def test_a_restart_and_the_expired_watch_that_it_leaves_lose_no_job(tenant, monkeypatch):
    cluster, name, gate = tenant.cluster, tenant.create("a"), tenant.gate()
    events, old_version = api.Api.events, tenant.read(name)["metadata"]["resourceVersion"]
    second = tenant.create("b")
    gate.snapshot()
    cluster.kill()
    try:
        assert "could not release" in gate.make("release", name)[0]
        assert "no answer" in failure_of(gate)
    finally:
        cluster.start()

    def from_before_the_restart(self, namespace, _):
        monkeypatch.setattr(api.Api, "events", events)
        return events(self, namespace, old_version)

    monkeypatch.setattr(api.Api, "events", from_before_the_restart)
    gate.snapshot()
    missed = tenant.create("c")
    assert "answered 410" in until(lambda: gate.snapshot().notes)[0]
    assert gate.make_a_pass(Limit()) == {"release": [name, second, missed]}
    assert gate.wait_for(tenant.create("d"), lambda job: job.is_kept)
