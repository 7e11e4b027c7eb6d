import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from fairobd.models.choice import all_signals
from tests.support.fleets import ROOT, T0
from tests.support.rig import FAIROBD
from tests.support.servers import Server, get, program, until

DEPLOY = ROOT / "deploy"
KUBERNETES = DEPLOY / "kubernetes"


def load(path):
    return yaml.safe_load(path.read_text())


@pytest.mark.skipif(sys.platform != "linux", reason="hadolint is installed on Linux only")
def test_hadolint_is_content():
    subprocess.run([Path(sys.executable).with_name("hadolint"), ROOT / "Dockerfile"], check=True)


def test_the_autoscaler_may_go_to_full_capacity_in_one_step():
    spec = load(KUBERNETES / "keda/scaledobject.yaml")["spec"]
    behavior = spec["advanced"]["horizontalPodAutoscalerConfig"]["behavior"]
    (policy,) = behavior["scaleUp"]["policies"]
    assert (policy["type"], policy["value"]) == ("Pods", spec["maxReplicaCount"])


def test_the_dashboard_names_the_currency_in_titles_since_no_unit_is_expanded():
    panels = json.loads((DEPLOY / "grafana/fairobd.json").read_text())["panels"]
    assert not any("$" in json.dumps(panel.get("fieldConfig")) for panel in panels)
    assert sum("${currency}" in panel["title"] for panel in panels) == 9
    with_penalties = [x for x in panels if "_cost{" in json.dumps(x.get("targets"))]
    assert [panel["title"].endswith("(points)") for panel in with_penalties] == [True, True]


@pytest.mark.soak
@pytest.mark.skipif(sys.platform != "linux", reason="watches the process's signal masks")
def test_the_units_command_survives_sighups_all_through_its_start_and_then_reloads(rig):
    rig.configure()
    unit = (DEPLOY / "systemd/fairobd.service").read_text()
    wrapper = re.search(r"^ExecStart=(.*) /opt/fairobd/bin/fairobd serve", unit, re.M)[1]
    daemon = Server(rig.folder)
    options = ["--config", rig.config, f"--set=http.listen=127.0.0.1:{daemon.port}"]
    daemon.launch(*wrapper.split(), *FAIROBD, "serve", *options, stdin=subprocess.DEVNULL)
    rig.callback(daemon.kill)
    status = Path(f"/proc/{daemon.process.pid}/status")
    daemon.wait_for(lambda: re.search(r"SigIgn:\t\w+[13579bdf]\n", status.read_text()))

    def is_ready_after_a_sighup():
        daemon.process.send_signal(signal.SIGHUP)
        return get(daemon.port, "/readyz")[0] == 200

    daemon.wait_for(is_ready_after_a_sighup)
    daemon.wait_for(lambda: "reloaded" in daemon.log())


def test_compose_listens_on_loopback_mounts_files_that_exist_and_holds_no_password():
    for service in load(DEPLOY / "compose/compose.yaml")["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        mounts = [volume.partition(":")[0] for volume in service["volumes"] if volume[0] == "."]
        assert all((DEPLOY / "compose" / mount).exists() for mount in mounts)
        secrets = [v for k, v in service.get("environment", {}).items() if "PASSWORD" in k]
        assert all(secret.startswith("${") for secret in secrets)


@pytest.mark.soak
def test_the_compose_stack_runs_on_the_shipped_broker_configuration_and_acl(rig):
    data, env_file = rig.broker.folder, rig.folder / ".env"
    program("mosquitto_passwd", "mosquitto")
    subprocess.run([DEPLOY / "compose/make-passwords.sh", env_file], check=True)
    passwords = dict(line.split("=") for line in env_file.read_text().split())
    subprocess.run([DEPLOY / "mosquitto/prepare.sh", data], check=True, env=os.environ | passwords)
    shipped = (DEPLOY / "mosquitto/mosquitto.conf").read_text()
    rig.broker.kill()
    rig.broker.settings = re.sub(r"listener.*", "", shipped).replace("/mosquitto/data", str(data))
    rig.broker.start()
    shutil.copyfile(DEPLOY / "compose/fairobd.toml", rig.config)

    def as_user(user, key):
        settings = {"url": rig.url, "username": user, "password": passwords[f"{key}_PASSWORD"]}
        return [f"--set=mqtt.{name}={value}" for name, value in settings.items()]

    def peer(user, key=None):
        password = passwords[f"{key or user.upper()}_PASSWORD"]
        return rig.peer(
            fleet="sample", prepare=lambda client: client.username_pw_set(user, password)
        )

    daemon = rig.daemon(*as_user("fairobd", "DAEMON")).wait_until_ready()
    consumer = peer("consumer")
    consumer.send("workload", {"time": T0 - 3600, "value": 1}).wait_for_publish()
    peer("producer").send(
        "override", {"id": "1", "site": "iowa", "action": "drain"}
    ).wait_for_publish()
    command = load(DEPLOY / "compose/compose.yaml")["services"]["player"]["command"]
    options = ["--config", rig.config, *as_user("producer", "PRODUCER")]
    with subprocess.Popen([*FAIROBD, *command, *options]) as player:
        try:
            decision = consumer.decision(1)
        finally:
            player.kill()
    assert (decision["time"], decision["overrides"]) == ("2026-01-05T00:00:00Z", [])
    rig.run("override", "drain", "iowa", *as_user("operator", "OPERATOR"))
    until(lambda: consumer.latest("out/site/iowa")["replicas"] == 0)
    gate = peer("gate")
    gate.messages("out/decision", at_least=1)
    gate.send("jobs/none", "not a report")
    until(lambda: "jobs/none" in str(consumer.heard["out/rejected"]))
    shadow = peer("fairobd", "DAEMON")
    for topic in ("site/iowa", "decision", "status"):
        shadow.client.publish(f"{shadow.root}shadow/{topic}", "{}", qos=1)
    until(lambda: gate.latest("out/status") and gate.heard["shadow/status"])
    assert set(gate.heard) == {"out/decision", "out/status", "shadow/decision", "shadow/status"}
    assert daemon.is_ready()
    assert (
        "Not authorized"
        in rig.run("override", "clear", "iowa", *as_user("operator", "GRAFANA"), expect=2).stderr
    )


def test_the_shipped_broker_lets_producers_send_every_signal():
    rules = (ROOT / "deploy/mosquitto/acl").read_text().split("user producer")[1].split("user ")[0]
    assert [each.name for each in all_signals() if f"/in/{each.name}/" not in rules] == []
