"""Sizes and records, without a server."""

import random
import subprocess
import sys

import pytest

from fairobd.gates.kubernetes.record import Record
from fairobd.gates.kubernetes.sizes import size_of_pod


def asking(requests=None, limits=None, **more):
    return {"resources": {"requests": requests or {}, "limits": limits or {}}, **more}


def cpus(amount, **more):
    return asking({"cpu": amount}, **more)


SIDECAR = cpus("1", restartPolicy="Always")


@pytest.mark.parametrize(
    ("resource", "containers", "more", "size"),
    [
        ("cpu", [cpus("250m"), asking(limits={"cpu": "2"})], {}, 2.25),
        ("cpu", [asking({"cpu": "1"}, {"cpu": "4"})], {}, 1),
        ("cpu", [cpus("1k"), cpus("1e3"), cpus("1Ki")], {}, 3024),
        ("cpu", [{}], {}, 1),
        ("cpu", [cpus("2")], {"initContainers": [cpus("3"), cpus("1")]}, 3),
        ("cpu", [cpus("2")], {"initContainers": [SIDECAR]}, 3),
        ("cpu", [cpus("2")], {"initContainers": [SIDECAR, cpus("4")]}, 5),
        ("cpu", [cpus("2")], {"initContainers": [cpus("4"), SIDECAR]}, 4),
        ("cpu", [cpus("2")], cpus("6"), 6),
        ("gpu", [asking(limits={"nvidia.com/gpu": "2"}), asking({"amd.com/gpu": "1"})], {}, 3),
        ("gpu", [asking(limits={"nvidia.com/mig-3g.20gb": "7", "nvidia.com/gpumem": "9"})], {}, 3),
        ("gpu", [cpus("2")], {}, 0),
        ("node", [cpus("2"), cpus("2")], {}, 1),
    ],
)
def test_the_size_of_a_pod(resource, containers, more, size):
    assert size_of_pod({"containers": containers, **more}, resource) == size


def test_a_record_stays_small_and_keeps_the_time_that_its_job_ran():
    draw, now, ran = random.Random(1), 1_800_000_000.0, 0
    record = Record(uid="a", queue="batch").after("release", now).started(now)
    for _ in range(500):
        length, gap = draw.randrange(10**6) / 1000, draw.randrange(10**6) / 1000
        record = record.after("pause", now + length).after("resume", now + length + gap)
        record = Record.model_validate_json(record.model_dump_json())
        now, ran = now + length + gap, ran + length
    assert len(record.model_dump_json()) < 1500
    assert sum(end - start for start, end in record.runs[:-1]) == pytest.approx(ran, abs=0.5)
    assert record.runs[-1].start == pytest.approx(now, abs=0.01)


def test_a_gate_with_a_slow_clock_writes_no_time_out_of_order():
    record = Record(uid="a", queue="batch").after("release", 100).started(99).after("pause", 90)
    assert (record.runs, record.queued) == (((100, 100),), 0)


def test_a_missing_client_names_the_extra():
    code = "import sys; sys.modules['kubernetes_asyncio'] = None; import fairobd.cli as c; c.main()"
    command = [sys.executable, "-c", code, "gate", "kubernetes", "--queue=batch"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (done.returncode, "pip install 'fairobd[kubernetes]'" in done.stderr) == (2, True)
