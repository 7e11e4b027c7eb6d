"""The Dockerfile's own steps, without a container engine: its paths are moved under one folder."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.fleets import ROOT, T0
from tests.support.servers import Server, get


def stages(root, port):
    text = (ROOT / "Dockerfile").read_text().replace("\\\n", "")
    text = re.sub(r"(/opt|/etc|/var/lib)/fairobd|/src", lambda path: f"{root}{path[0]}", text)
    text = re.sub(r"(0\.0\.0\.0|127\.0\.0\.1):9464", f"127.0.0.1:{port}", text)
    found = {}
    for word, rest in re.findall(r"^([A-Z]+) (.*)", text, re.M):
        if word == "FROM":
            stage = found[rest.split()[-1]] = {}
        else:
            stage.setdefault(word, []).append(rest)
    return found


@pytest.mark.soak
def test_the_images_install_steps_and_commands_work_in_a_clean_environment(
    rig, postgres, monkeypatch
):
    monkeypatch.setenv("PIP_COMPILE", "false")  # Most of what it installs is never imported.
    root, container = rig.folder / "root", Server(rig.folder / "container")
    rig.callback(container.kill)
    image, source = stages(root, container.port), root / "src"
    for folder in (source, root / "etc/fairobd", root / "var/lib/fairobd"):
        folder.mkdir(parents=True)
    for *names, _ in map(str.split, image["build"]["COPY"]):
        for name in names:
            (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)

    def build(stage):
        for step in image[stage]["RUN"]:
            python = Path(sys.executable).resolve()
            subprocess.run(
                step.replace("python -m", f"{python} -m"), shell=True, cwd=source, check=True
            )

    runtime = image["runtime"]
    environment = dict(pair.split("=") for line in runtime["ENV"] for pair in line.split())
    environment["PATH"] = environment["PATH"].replace("$PATH", "/usr/bin:/bin")
    health_check = json.loads(runtime["HEALTHCHECK"][0].partition("CMD ")[2])

    def is_healthy():
        return subprocess.run(health_check, env=environment, capture_output=True).returncode == 0

    def run(stage, **more):
        command = json.loads(runtime["ENTRYPOINT"][0]) + json.loads(image[stage]["CMD"][0])
        assert not is_healthy()
        container.launch(*command, env=environment | more, cwd=runtime["WORKDIR"][0])
        container.wait_for(lambda: get(container.port, "/readyz")[0] == 200)
        assert is_healthy()

    build("build")
    rig.configure()
    shutil.copy(rig.config, root / "etc/fairobd/fairobd.toml")
    run("daemon")
    peer = rig.peer()
    peer.send_round(T0)
    peer.decision(1)
    assert "decision 1" in get(container.port, "/")[1]
    assert container.stop() == 0
    assert (root / "var/lib/fairobd/fairobd.db").exists()
    run("daemon", FAIROBD_STORE__URL=postgres.url)
    assert container.stop() == 0

    build("build-demo")
    run("demo")
    assert container.stop() == 0
