import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from tests.support import fleets
from tests.support.rig import fairobd
from tests.support.servers import program, until
from tests.support.slurm import SlurmCluster

SHIPPED = Path(__file__).parents[2] / "deploy/slurm"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def slurm():
    settings = "JobSubmitPlugins=lua\nPartitionName=flexible Nodes=node"
    cluster = SlurmCluster(settings=settings)
    shutil.copy(SHIPPED / "job_submit.lua", cluster.folder)
    with cluster:
        yield cluster


def opted(slurm, name):
    """Its comment, and the hours until its begin time."""
    eligible, submitted = (int(slurm.field(name, x)) for x in ("EligibleTime", "SubmitTime"))
    return slurm.field(name, "Comment"), round((eligible - submitted) / 3600)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["-pflexible"], ("fairobd:batch", 24)),
        (["--qos=flexible", "--comment=mine"], ("mine fairobd:batch", 24)),
        (["-pflexible", "--comment=fairobd:batch:pause"], ("fairobd:batch:pause", 24)),
        (["-pflexible", "--begin=now+7200"], ("(null)", 2)),
        (["-pflexible", "--begin=now"], ("(null)", 0)),
        (["-pflexible,main"], ("(null)", 0)),
        ([], ("(null)", 0)),
    ],
)
def test_the_script_opts_in_only_listed_jobs_with_no_begin(slurm, options, expected):
    name = slurm.sbatch(*options)
    assert opted(slurm, name) == expected
    slurm.run("scancel", name)


def test_the_script_leaves_interactive_and_heterogeneous_jobs_alone(slurm):
    slurm.run("salloc", "-pflexible", "--no-shell", "--job-name=live", timeout=20)
    slurm.sbatch("-pflexible", "-Jlive", ":", "-pflexible", "-Jlive")
    assert slurm.run("squeue", "-h", "--name=live", "-o", "%k").split() == ["(null)"] * 3
    slurm.run("scancel", "--name=live")


def test_the_script_knows_the_default_partition(slurm):
    slurm.run("scontrol", "update", "PartitionName=flexible", "Default=YES")
    name = slurm.sbatch()
    slurm.run("scontrol", "update", "PartitionName=main", "Default=YES")
    assert opted(slurm, name) == ("fairobd:batch", 24)
    slurm.run("scancel", name)


def test_the_timers_command_lets_an_overdue_job_go_without_a_broker(slurm, tmp_path):
    queue = {"name": "batch", "site": "a", "capacity": 8, "kw_per_unit": 0.1, "wait": "1s"}
    fleets.write_config(tmp_path, site=[{"name": "a"}], queue=[queue])
    unit = (SHIPPED / "fairobd-overdue@.service").read_text()
    command = re.search(r"^ExecStart=\S+ (.*)", unit, re.M)[1].replace("%i", "batch")
    words = command.replace("/etc/fairobd/gate.toml", str(tmp_path / "fleet.toml")).split()
    name = slurm.sbatch("-pflexible")
    until(lambda: name in fairobd(*words, env=os.environ | slurm.environment).stdout)
    until(lambda: slurm.state(name) == "running")


def test_systemd_accepts_the_units(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("needs systemd-analyze: sudo apt-get install systemd")
    for path in SHIPPED.glob("*@.*"):
        text = path.read_text().replace("/opt/fairobd/bin/fairobd", program("true", "coreutils"))
        (tmp_path / path.name.replace("@", "@batch")).write_text(text)
    command = ["systemd-analyze", "verify", *tmp_path.glob("*@*")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "fairobd" in done.stderr) == (0, False), done.stderr
