import os
import re
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest

from tests.support.environments import environment_with
from tests.support.fleets import ROOT
from tests.support.rig import FAIROBD, fairobd
from tests.support.servers import get


@pytest.mark.soak
def test_the_demo_ends_by_itself_on_other_ports_and_leaves_nothing(tmp_path):
    with ExitStack() as taken:
        for port in (18830, 9464):
            with suppress(OSError):
                taken.enter_context(socket.create_server(("127.0.0.1", port)))
        environment = os.environ | {"TMPDIR": str(tmp_path)}
        done = fairobd("demo", "--rounds", 24, "--pace", 0, cwd=tmp_path, env=environment)
    assert re.findall(r"^Round (\d+) ", done.stdout, re.M) == [str(n) for n in range(1, 25)]
    assert re.search(r"A surge .* with 0 unserved", done.stdout)
    assert re.search(r"arizona is lost .* at 6 sites, with 0 unserved", done.stdout)
    assert "without the events above" in done.stdout
    bills = re.search(r"to \$([\d,]+) instead of \$([\d,]+).*saved \$([\d,]+) ", done.stdout, re.S)
    ours, baseline, saved = (int(each.replace(",", "")) for each in bills.groups())
    assert baseline - ours == saved
    assert "synthetic" in done.stdout
    assert "fairobd init" in done.stdout
    assert done.stderr == ""
    assert list(tmp_path.iterdir()) == []


@pytest.mark.soak
def test_the_demo_serves_metrics_until_it_is_interrupted():
    with subprocess.Popen([*FAIROBD, "demo"], stdout=subprocess.PIPE, text=True) as demo:
        try:
            opening = "".join(demo.stdout.readline() for _ in range(6))
            port = int(re.search(r"http://127.0.0.1:(\d+)", opening)[1])
            assert 'fairobd_dual{fleet="sample",site="iowa"}' in get(port, "/metrics")[1]
        finally:
            demo.send_signal(signal.SIGINT)
        assert "The daemon decided" in demo.stdout.read()
    assert demo.returncode == 0


def test_help_imports_nothing_heavy():
    check = "import sys, fairobd.cli as c; c.application(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", check], text=True).split()
    assert not {"numpy", "pydantic", "sqlalchemy", "aiohttp"} & set(loaded)


@pytest.mark.soak
def test_the_wheel_runs_the_demo_in_a_clean_environment(tmp_path):
    subprocess.run([sys.executable, "-m", "build", "--wheel", "-o", tmp_path, ROOT], check=True)
    (wheel,) = tmp_path.glob("*.whl")
    programs = environment_with(tmp_path / "venv", f"{wheel}[demo]")

    def installed(*arguments):
        command = [programs / "fairobd", *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)

    demo = installed("demo", "--rounds", "24")
    assert demo.returncode == 0, demo.stderr
    assert "decided 24 rounds" in demo.stdout
    assert installed("init").returncode == 0
    assert installed("replay").returncode == 0
    without_extra = installed("replay", "--report", "report.html")
    assert without_extra.returncode == 2
    assert "fairobd[sim]" in without_extra.stderr


@pytest.mark.soak
def test_the_demo_with_jobs_keeps_some_back_through_the_broker(tmp_path):
    said = fairobd("demo", "--jobs", "--rounds", 36, "--pace", 0, cwd=tmp_path)
    rounds = re.findall(r"^Round \d+ .* ([\d,]+) held, ([\d,]+) paused, ", said.stdout, re.M)
    assert len(rounds) == 36
    assert set(rounds) > {("0", "0")}
    assert "with synthetic jobs" in said.stdout
    assert "later than in the baseline" in " ".join(said.stdout.split())
    assert said.stderr == ""
