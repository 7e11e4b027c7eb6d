"""Other versions and faults, with a stand-in for squeue. Its output is written, not recorded."""

import asyncio
import json
import sys
import time

import pytest

from fairobd.features.queues.jobs import Run
from fairobd.features.queues.settings import Queue
from fairobd.gates.scheduler import SchedulerError
from fairobd.gates.slurm import Slurm
from fairobd.gates.slurm.record import PAUSED, PAUSING, Pause, Record, record_in

T = 1_700_000_000
STAND_IN = """
import json, os
job = json.loads(os.environ["JOB"])
columns = (each.split(":") for each in os.environ["SQUEUE_FORMAT2"].split(","))
print("".join(f"{job.get(name, 'N/A')}{end}" for name, end in columns))
"""
JOB = {
    "ArrayJobID": 7, "State": "RUNNING", "SubmitTime": T, "EligibleTime": T, "StartTime": T + 60,
    "TimeUsed": "1-02:03:04", "TimeLimit": "2-00:00:00", "PriorityLong": 1, "RestartCnt": 0,
    "NumCPUs": 16, "NumNodes": 2, "NumTasks": 4, "Dependency": "", "admin_comment": "(null)",
}  # fmt: skip


@pytest.fixture
def snapshot(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))

    def of(job, resource="cpu", script=STAND_IN):
        if script:
            (tmp_path / "squeue").write_text(f"#!{sys.executable} -S\n{script}")
            (tmp_path / "squeue").chmod(0o755)
        monkeypatch.setenv("JOB", json.dumps(JOB | job))
        queue = Queue(name="q", site="a", capacity=8, kw_per_unit=1, wait="2d", resource=resource)
        return asyncio.run(Slurm(queue).snapshot())

    return of


@pytest.mark.parametrize(
    ("columns", "gpus"),
    [
        ({"tres-per-node": "gres:gpu:a100:3"}, 6),
        ({"tres-per-node": "gres/gpu:2080ti:1,gres/gpu:h100:2,gres/shard:4"}, 6),
        ({"tres-per-node": "gres/gpu:a100"}, 2),
        ({"tres-per-task": "cpu=4,gres/gpu=2"}, 8),
        ({"tres-per-job": "gres/gpu:5"}, 5),
        ({"tres-alloc": "cpu=16,gres/gpu=4,gres/gpu:a100=4,gres/gpumem=80G"}, 4),
    ],
)
def test_gpus_are_read_as_each_version_writes_them(snapshot, columns, gpus):
    assert [job.size for job in snapshot(columns, "gpu").jobs] == [gpus]


def test_a_job_that_ended_has_slurms_own_times(snapshot):
    used = 26 * 3600 + 184
    (job,) = snapshot({"State": "TIMEOUT", "EndTime": T + 60 + used, "NumCPUs": "1.50K"}).jobs
    assert (job.runs, job.ended) == ((Run(T + 60, T + 60 + used),), T + 60 + used)
    assert (job.size, job.time_limit, job.queued, job.wait) == (1536, 172_800, 60, 0)


def test_a_record_stays_small_and_true_after_a_thousand_pauses(snapshot):
    start = int(time.time()) - 100_000
    record = Record("q", PAUSED, latest=start + 86_400, ready=start)
    for count in range(1, 1001):
        record = record.with_pause(Pause(used=count * 50, length=30))
    text = record._replace(used=60_000).written_in("theirs")
    assert len(text) < 400
    assert record_in(f"{text} more").paused_for == 30_000
    times = dict.fromkeys(("SubmitTime", "EligibleTime", "StartTime"), start)
    paused = {"State": "SUSPENDED", "TimeUsed": "16:40:00", "Comment": "fairobd:q:pause"}
    (job,) = snapshot(times | paused | {"admin_comment": text}).jobs
    assert sum(end - since for since, end in job.runs) == 60_000
    assert (job.runs[-1].end, job.is_kept, job.wait) == (start + 90_000, True, 86_400)


def test_a_suspension_is_the_gates_however_late_slurm_made_it(snapshot):
    record = Record("q", PAUSING, latest=T + 86_400, ready=T, used=120)
    job = {"State": "SUSPENDED", "TimeUsed": "10:00", "Comment": "fairobd:q:pause"}
    assert snapshot(job | {"admin_comment": record.written_in("")}).jobs[0].is_kept


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (None, "squeue cannot be run .* on the PATH"),
        ("import sys; sys.exit('Unable to contact slurm controller')", "failed: Unable to contact"),
        ("print('JOBID PARTITION')", "was not understood"),
    ],
)
def test_a_missing_failing_or_strange_squeue_is_a_clear_error(snapshot, script, words):
    with pytest.raises(SchedulerError, match=words):
        snapshot({}, script=script)
