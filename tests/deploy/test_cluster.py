"""The manifests on a real API server, whose controllers make pods that no node ever runs."""

import json
import re
import shutil

import pytest
import yaml

from fairobd.config.file import load_config
from tests.support.fleets import ROOT
from tests.support.kubernetes import Kubernetes
from tests.support.servers import until

KUBERNETES = ROOT / "deploy/kubernetes"
OVERLAYS = sorted(path.parent for path in KUBERNETES.rglob("kustomization.yaml"))


def stand_in(group, version, kind):
    """Not the operator's own definition: it takes any fields."""
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": version, "served": True, "storage": True, "schema": schema}],
        },
    }


def define(cluster, definition):
    cluster.kubectl("apply", "-f", "-", stdin=definition)
    spec = definition["spec"]
    until(lambda: cluster.read(f"/apis/{spec['group']}/{spec['versions'][0]['name']}"))


def listed(cluster, namespace, kind):
    return json.loads(cluster.read(f"/api/v1/namespaces/{namespace}/{kind}"))["items"]


def apply(cluster, namespace, *source):
    """The objects as the server stored them. It refuses any field that it does not know."""
    options = ["-n", namespace, "--validate=strict", "-o", "json"]
    stored = json.loads(cluster.kubectl("apply", *source, *options).stdout)
    return stored.get("items", [stored])


def install(cluster, overlay, namespace):
    """The stored objects and their pods. A CronJob is run once, without waiting for its time."""
    kustomization = yaml.safe_load((overlay / "kustomization.yaml").read_text())
    namespace = kustomization.get("namespace", namespace)
    cluster.create_namespace(namespace)
    objects, expected = apply(cluster, namespace, "-k", overlay), []
    for each in objects:
        name, spec = each["metadata"]["name"], each.get("spec")
        if each["kind"] == "Deployment":
            expected.append((spec["selector"]["matchLabels"], spec["replicas"]))
        elif each["kind"] == "CronJob":
            cluster.kubectl("create", "job", name, f"--from=cronjob/{name}", "-n", namespace)
            expected.append(({"job-name": name}, 1))

    def has_all_pods():
        events = listed(cluster, namespace, "events")
        refusals = [each["message"] for each in events if each["reason"] == "FailedCreate"]
        assert not refusals, refusals
        pods = listed(cluster, namespace, "pods")
        return all(sum(selects(labels, pod) for pod in pods) == n for labels, n in expected)

    assert expected, f"{overlay} runs nothing"
    until(has_all_pods)
    return objects, listed(cluster, namespace, "pods")


def selects(selector, resource):
    return selector.items() <= resource["metadata"]["labels"].items()


def only(kind, objects):
    (found,) = (each for each in objects if each["kind"] == kind)
    return found


def check_the_service_and_the_volumes(objects, pods):
    service = only("Service", objects)["spec"]
    for pod in pods:
        assert selects(service["selector"], pod)
        (container,) = pod["spec"]["containers"]
        assert service["ports"][0]["targetPort"] == container["ports"][0]["name"]
        volumes = {each["name"]: each for each in pod["spec"]["volumes"]}
        config = only("ConfigMap", objects)["metadata"]["name"]
        assert volumes["config"]["configMap"]["name"] == config


def check_the_monitor(objects, service):
    monitor = only("ServiceMonitor", objects)["spec"]
    assert selects(monitor["selector"]["matchLabels"], service)
    assert monitor["endpoints"][0]["port"] == service["spec"]["ports"][0]["name"]


def check_that_mistakes_are_noticed(cluster, tmp_path):
    for name, right, wrong, refusal in (
        ("privileged", "Escalation: false", "Escalation: true", "restricted.*PrivilegeEscalation"),
        ("misspelt", "livenessProbe", "livelinessProbe", "unknown field.*livelinessProbe"),
    ):
        path = shutil.copytree(KUBERNETES / "base", tmp_path / name) / "deployment.yaml"
        path.write_text(path.read_text().replace(right, wrong))
        with pytest.raises(AssertionError, match=refusal):
            install(cluster, path.parent, name)


def check_the_release_label(cluster, folder):
    shutil.copytree(KUBERNETES / "monitoring", folder)
    path = folder / "kustomization.yaml"
    path.write_text(re.sub(r"^# (?=labels:|  -)", "", path.read_text(), flags=re.M))
    (monitor,) = apply(cluster, "base", "-k", folder)
    assert monitor["metadata"]["labels"] == {"release": "kube-prometheus-stack"}
    return monitor


def check_the_scaled_object(cluster):
    (scaled,) = apply(cluster, "base", "-f", KUBERNETES / "keda/scaledobject.yaml")
    # KEDA hands this section on to an autoscaler, whose fields the server does know.
    behavior = scaled["spec"]["advanced"]["horizontalPodAutoscalerConfig"]["behavior"]
    target = {"apiVersion": "apps/v1", "kind": "Deployment", "name": "inference"}
    autoscaler = {
        "apiVersion": "autoscaling/v2",
        "kind": "HorizontalPodAutoscaler",
        "metadata": {"name": "inference"},
        "spec": {"scaleTargetRef": target, "maxReplicas": 40, "behavior": behavior},
    }
    cluster.kubectl("create", "--validate=strict", "-f", "-", stdin=autoscaler)


@pytest.mark.slow
def test_every_overlay_gets_its_pods_under_the_restricted_standard(tmp_path):
    """One test, since parallel workers would each start a server for their share of several."""
    with Kubernetes(tmp_path / "cluster") as cluster:
        installed = {}
        for overlay in OVERLAYS:
            if overlay.name != "monitoring":  # All the others must work on a plain cluster.
                name = "-".join(overlay.relative_to(KUBERNETES).parts)
                installed[name] = install(cluster, overlay, name)

        for name, replicas, claims in ("base", 1, 1), ("ha", 2, 0):
            objects, pods = installed[name]
            assert len(pods) == replicas
            assert len(listed(cluster, name, "persistentvolumeclaims")) == claims
            assert json.dumps(pods[0]["spec"]).count("persistentVolumeClaim") == claims
            check_the_service_and_the_volumes(objects, pods)
        objects, pods = installed["ha"]
        budget = only("PodDisruptionBudget", objects)["spec"]
        assert all(selects(budget["selector"]["matchLabels"], pod) for pod in pods)

        check_that_mistakes_are_noticed(cluster, tmp_path)
        with pytest.raises(AssertionError, match='no matches for kind "ServiceMonitor"'):
            apply(cluster, "base", "-k", KUBERNETES / "monitoring")

        define(cluster, stand_in("monitoring.coreos.com", "v1", "ServiceMonitor"))
        define(cluster, stand_in("keda.sh", "v1alpha1", "ScaledObject"))
        service = only("Service", installed["base"][0])
        check_the_monitor(apply(cluster, "base", "-k", KUBERNETES / "monitoring"), service)
        check_the_monitor([check_the_release_label(cluster, tmp_path / "labelled")], service)
        check_the_scaled_object(cluster)


def test_the_service_monitor_is_the_same_at_both_of_its_paths():
    paths = [KUBERNETES / folder / "servicemonitor.yaml" for folder in ("base", "monitoring")]
    assert yaml.safe_load(paths[0].read_text()) == yaml.safe_load(paths[1].read_text())


def test_the_gate_logs_in_as_a_user_that_may_report_jobs(monkeypatch):
    pod = yaml.safe_load((KUBERNETES / "gate/deployment.yaml").read_text())["spec"]["template"]
    for variable in pod["spec"]["containers"][0]["env"]:
        monkeypatch.setenv(variable["name"], variable["value"])
    users = (ROOT / "deploy/mosquitto/acl").read_text().split("\nuser ")
    for folder in ("gate", "base"):  # An operator copies the daemon's file.
        mqtt = load_config(KUBERNETES / folder / "fairobd.toml").mqtt
        (rules,) = (each for each in users if each.split()[0] == mqtt.username)
        assert "topic write fairobd/+/in/jobs/+" in rules
        assert str(mqtt.password_file.parent) in json.dumps(pod)


def test_the_pods_configuration_loads_and_keeps_the_password_in_a_file():
    assert load_config(KUBERNETES / "base/fairobd.toml").mqtt.password_file
