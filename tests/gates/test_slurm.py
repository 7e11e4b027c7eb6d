"""The gate's side of Slurm, on a real slurmctld and slurmd."""

import asyncio
import os
import time

import pytest

from fairobd.errors import UserError
from fairobd.features.queues.report import fault_of
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import Queue
from fairobd.gates.gate import make
from fairobd.gates.passes import all_that_are_kept, choose
from fairobd.gates.scheduler import SchedulerError
from fairobd.gates.slurm import Slurm, cluster, commands
from tests.support.fleets import write_config
from tests.support.rig import fairobd
from tests.support.servers import program, until
from tests.support.slurm import SlurmCluster

MARKED = "--comment=fairobd:batch", "--begin=now+3600"
slow = pytest.mark.slow


class Gate:
    def __init__(self, **changes):
        settings = {"name": "batch", "site": "a", "capacity": 8, "kw_per_unit": 1, "wait": "1d"}
        self.queue = Queue.model_validate(settings | changes)
        self.scheduler = Slurm(self.queue)

    def snapshot(self):
        snapshot = asyncio.run(self.scheduler.snapshot())
        assert [fault_of(job, time.time()) for job in snapshot.jobs] == [None] * len(snapshot.jobs)
        return snapshot

    def jobs(self):
        return {job.name: job for job in self.snapshot().jobs if job.ended is None}

    def make(self, chosen):
        return asyncio.run(make(self.scheduler, chosen))

    def obey(self, units):
        snapshot, now = self.snapshot(), time.time()
        chosen = choose(snapshot, self.queue, Limit(units, units), now, now + 1)
        assert self.make(chosen) == []
        return chosen

    def release_all(self):
        return self.make(all_that_are_kept(self.snapshot(), self.queue, time.time()))


@pytest.fixture(scope="module")
def server():
    with SlurmCluster() as server:
        yield server


@pytest.fixture
def slurm(server, monkeypatch):
    monkeypatch.setenv("SLURM_CONF", server.environment["SLURM_CONF"])
    yield server
    server.run("scancel", "--me")


def running(slurm, count=1, **options):
    names = [slurm.submit("batch", pause=True, **options) for _ in range(count)]
    Gate().obey(8)
    until(lambda: all(slurm.state(name) == "running" for name in names))
    return names


def test_a_queue_may_let_every_job_be_paused_that_opts_in(slurm):
    name = slurm.submit("batch")
    assert [Gate(pause=pause).jobs()[name].pause for pause in (False, True)] == [False, True]


def test_a_job_is_held_released_paused_and_resumed_each_time_by_a_new_gate(slurm):
    name = slurm.submit("batch", size=2, pause=True, wait=600)
    submitted = int(slurm.field(name, "SubmitTime"))
    assert Gate().obey(1) == {}
    job = Gate().jobs()[name]
    assert (job.submitted, job.size, job.is_kept, job.pause) == (submitted, 2, True, True)
    assert job.wait == pytest.approx(600, abs=1)
    assert Gate().obey(2) == {"release": [name]}
    until(lambda: slurm.state(name) == "running")
    assert Gate().obey(0) == {"pause": [name]}
    assert slurm.state(name) == "paused"
    shown = dict(x.split("=", 1) for x in slurm.run("scontrol", "show", "job", name).split())
    job = Gate().jobs()[name]
    assert job.runs == ((int(shown["StartTime"]), int(shown["SuspendTime"])),)
    assert job.is_kept
    assert Gate().obey(2) == {"resume": [name]}
    job = Gate().jobs()[name]
    assert (slurm.state(name), job.pauses, job.is_kept, job.pause) == ("running", 1, False, True)
    assert job.submitted == submitted


def test_holding_a_job_again_puts_its_begin_back_in_any_time_zone(slurm, monkeypatch):
    monkeypatch.setenv("TZ", "America/Chicago")
    monkeypatch.setenv("SQUEUE_USERS", "nobody")
    name = slurm.sbatch(*MARKED, "--partition=closed")
    begin = slurm.field(name, "EligibleTime")
    assert Gate().obey(8) == {"release": [name]}
    assert int(slurm.field(name, "EligibleTime")) <= time.time()
    assert Gate().obey(0) == {"hold": [name]}
    assert slurm.field(name, "EligibleTime") == begin
    assert Gate().jobs()[name].is_kept


def test_texts_stay_text_and_what_others_wrote_is_kept(slurm, tmp_path):
    victim = slurm.sbatch("--begin=now+3600")
    text = f"a|b\nN/A|{victim}|PENDING|\"'$(touch {tmp_path}/x)`id`;\tü\nsuspend 1 fairobd:batch."
    name = slurm.sbatch("--begin=now+3600", f"--comment={text}", f"--job-name={text}")
    long = text + "x" * 1500
    slurm.run("scontrol", "update", f"JobId={name}", f"AdminComment={long}")
    assert Gate().obey(8) == {"release": [name]}
    assert slurm.field(name, "Comment") == text
    assert slurm.field(name, "admin_comment").startswith(f"{long} fairobd=batch;released;")
    assert Gate().jobs()[name].wait > 3000
    assert slurm.field(victim, "admin_comment") == "(null)"
    assert not (tmp_path / "x").exists()


def test_only_jobs_that_opted_in_are_touched(slurm):
    later = "--begin=now+3600"
    comments = "fairobd:batch2", "xfairobd:batch", "fairobd:batch:paused", "fairobd:other", "none"
    names = [slurm.sbatch(later, f"--comment={each}") for each in comments]
    no_begin = slurm.sbatch("--comment=fairobd:batch:pause")
    mixed = slurm.sbatch(*MARKED, "-n1", ":", "-n1")
    assert Gate().obey(8) == Gate().obey(0) == {}
    assert {name: job.wait for name, job in Gate().jobs().items()} == {no_begin: 0}
    assert {slurm.field(name, "admin_comment") for name in (*names, no_begin)} == {"(null)"}
    assert {
        f"Job {names[3]} is marked for the queue 'other', so it is left alone.",
        f"Job {no_begin} has no --begin, so it is left alone.",
        f"Job {mixed} is heterogeneous, so it is left alone.",
    } <= set(Gate().snapshot().notes)


def test_an_owners_hold_start_time_and_comment_stand(slurm):
    held, later, unmarked = (slurm.sbatch(*MARKED) for _ in range(3))
    gate = Gate()
    gate.obey(0)
    stale = gate.snapshot()
    slurm.run("scontrol", "uhold", held)
    slurm.run("scontrol", "update", f"JobId={later}", "StartTime=now+7200")
    slurm.run("scontrol", "update", f"JobId={unmarked}", "Comment=mine")
    begins = [slurm.field(name, "EligibleTime") for name in (later, unmarked)]
    assert gate.make(all_that_are_kept(stale, gate.queue, time.time())) == []
    assert Gate().release_all() == []
    assert Gate().jobs() == {}
    assert slurm.field(held, "PriorityLong") == "0"
    assert [slurm.field(name, "EligibleTime") for name in (later, unmarked)] == begins


def test_a_job_is_the_gates_again_once_its_owners_hold_ends(slurm):
    name = slurm.sbatch(*MARKED, "--hold")
    assert Gate().obey(8) == {}
    slurm.run("scontrol", "release", name)
    assert Gate().obey(8) == {"release": [name]}


def test_a_limit_releases_part_of_an_array_and_a_large_one_is_reported_in_part(slurm):
    array = slurm.sbatch(*MARKED, "--array=1-20000")
    assert Gate().obey(3) == {"release": [f"{array}_{task}" for task in (1, 2, 3)]}
    snapshot = Gate().snapshot()
    assert 1000 <= len([job for job in snapshot.jobs if job.name.startswith(f"{array}_")]) <= 1003
    assert len(snapshot.blocked) == 1
    assert int(slurm.field(f"{array}_3", "EligibleTime")) <= time.time()
    assert int(slurm.field(f"{array}_4", "EligibleTime")) > time.time()
    assert len(slurm.run("scontrol", "-o", "show", "job", array).splitlines()) == 4


def test_an_array_with_a_step_is_recorded_in_one_piece(slurm):
    array = slurm.sbatch(*MARKED, "--array=1-50000:2")
    assert Gate().obey(0) == {}
    assert slurm.field(f"{array}_49999", "admin_comment").startswith("fairobd=batch;held")
    assert len(slurm.run("scontrol", "-o", "show", "job", array).splitlines()) == 1


@pytest.mark.parametrize(
    ("resource", "options", "size"),
    [
        ("cpu", ["-n2", "-c3"], 6),
        ("node", ["-n4"], 1),
        ("gpu", ["--gres=gpu"], 1),
        ("gpu", ["--gres=gpu:a100:3"], 3),
        ("gpu", ["--gpus=2"], 2),
        ("gpu", ["-n2", "--gpus-per-task=a100:2"], 4),
    ],
)
def test_a_jobs_size_is_in_the_queues_resource(slurm, resource, options, size):
    name = slurm.sbatch(*MARKED, *options)
    assert Gate(resource=resource).jobs()[name].size == size


def test_a_job_without_gpus_is_not_kept_back_for_a_queue_of_gpus(slurm):
    name = slurm.sbatch(*MARKED)
    assert Gate(resource="gpu").obey(0) == {"release": [name]}
    assert Gate(resource="gpu").jobs() == {}


@pytest.mark.parametrize("name", ["my queue", "a:pause", "a;b"])
def test_a_queue_that_no_comment_could_name_is_refused(name):
    with pytest.raises(UserError, match="one word"):
        Gate(name=name)


@slow
def test_release_all_serves_a_removed_queue_and_fails_for_a_mistyped_one(slurm, tmp_path):
    (paused,), held = running(slurm), slurm.submit("batch")
    array = slurm.sbatch(*MARKED, "--array=1-120:2", "--partition=closed")
    Gate().obey(0)
    other = {"name": "other", "site": "a", "capacity": 8, "kw_per_unit": 1, "wait": "1d"}
    command = "gate", "slurm", "--release-all", "--config", write_config(tmp_path, queue=[other])
    assert "Check --queue" in fairobd(*command, "--queue", "btach", expect=2).stderr
    assert (slurm.state(paused), slurm.state(held)) == ("paused", "held")
    fairobd(*command, "--queue", "batch")
    until(lambda: slurm.state(paused) == slurm.state(held) == "running")
    begins = [*map(int, slurm.field(array, "EligibleTime").split())]
    assert len(begins) == 60
    assert max(begins) <= time.time()


@slow
def test_others_suspensions_and_resumptions_stand(slurm):
    suspended, resumed, both, unmarked = running(slurm, 4)
    gate = Gate()
    gate.snapshot()
    slurm.run("scontrol", "suspend", suspended)
    assert gate.make({"pause": [suspended, resumed, both, unmarked]}) == []
    slurm.run("scontrol", "resume", f"{resumed},{both}")
    slurm.run("scontrol", "update", f"JobId={unmarked}", "Comment=mine")
    used = slurm.field(both, "TimeUsed")
    until(lambda: slurm.field(both, "TimeUsed") != used)
    slurm.run("scontrol", "suspend", both)
    assert Gate().obey(0) == {"resume": [unmarked]}
    assert Gate().obey(0) == Gate().obey(8) == {}
    assert Gate().release_all() == []
    states = [slurm.state(name) for name in (suspended, resumed, both, unmarked)]
    assert states == ["paused", "running", "paused", "running"]


@slow
def test_a_crash_after_any_call_strands_nothing(slurm, monkeypatch):
    (name,) = running(slurm)
    for limit in (0, 8):
        for calls in (1, 2):
            Gate().obey(8 - limit)
            left = iter(range(calls))

            async def crashing(lines, left=left):
                if next(left, None) is None:
                    raise SchedulerError("crash")
                return await commands.scontrol(lines)

            with monkeypatch.context() as patch:
                patch.setattr(cluster, "scontrol", crashing)
                with pytest.raises(SchedulerError, match="crash"):
                    Gate().obey(limit)
            assert Gate().release_all() == []
            assert (slurm.state(name), Gate().jobs()[name].pause) == ("running", True)


@slow
def test_two_gates_at_once_do_no_harm_and_a_record_that_is_written_over_is_mended(slurm):
    names, gates = running(slurm, 3), (Gate(), Gate())

    async def together(move):
        await asyncio.gather(*(each.scheduler.snapshot() for each in gates))
        await asyncio.gather(*(make(each.scheduler, {move: names}) for each in gates))

    for move, state in [("pause", "paused"), ("resume", "running")] * 3 + [("pause", "paused")]:
        asyncio.run(together(move))
        assert {slurm.state(name) for name in names} == {state}
    slurm.run("scontrol", "update", f"JobId={names[0]}", "AdminComment=ticket 7")
    gates[0].obey(0)
    assert Gate().release_all() == []
    assert {slurm.state(name) for name in names} == {"running"}
    assert slurm.field(names[0], "admin_comment").startswith("ticket 7 fairobd=")


@slow
def test_a_dependent_job_counts_from_when_it_could_start(slurm):
    first = slurm.sbatch()
    second = slurm.sbatch(*MARKED, f"--dependency=afterany:{first}")
    assert Gate().obey(8) == {}
    assert list(Gate().jobs()) == [first]
    submitted = int(slurm.field(second, "SubmitTime"))
    until(lambda: time.time() > submitted + 2)
    slurm.finish(first)
    until(lambda: slurm.field(second, "Dependency") == "(null)")
    gate = Gate()
    seen = gate.jobs()[second]
    gate.make({})
    assert seen.submitted >= submitted + 2
    assert seen.submitted + seen.wait == int(slurm.field(second, "EligibleTime"))
    until(lambda: time.time() > seen.submitted + 1)
    assert Gate().jobs()[second] == seen


@slow
def test_tasks_behind_a_throttle_are_neither_reported_nor_released(slurm):
    array = slurm.sbatch("--comment=fairobd:batch:pause", "--begin=now+3600", "--array=1-900%2")
    one, two, three = (f"{array}_{task}" for task in (1, 2, 3))
    assert Gate().obey(8) == {"release": [one, two]}
    assert Gate().obey(8) == {}
    until(lambda: slurm.state(one) == slurm.state(two) == "running")
    assert list(Gate().jobs()) == [one, two]
    slurm.finish(one)
    assert Gate().obey(0) == {"pause": [two]}
    assert Gate().obey(8) == {"resume": [two], "release": [three]}
    assert Gate().release_all() == []
    assert len(slurm.run("scontrol", "-o", "show", "job", array).splitlines()) < 10
    assert slurm.field(f"{array}_9", "admin_comment").startswith("fairobd=batch;released")


@slow
def test_a_job_requeued_while_paused_is_taken_off_hold_and_cannot_wait(slurm):
    name, held = running(slurm, 2)
    before = Gate().jobs()[name]
    Gate().obey(0)
    until(lambda: time.time() > before.submitted + 1)
    slurm.run("scontrol", "requeue", name)
    slurm.run("scontrol", "requeuehold", held)
    until(lambda: slurm.field(name, "State") == slurm.field(held, "State") == "PENDING")
    assert slurm.field(name, "PriorityLong") == "0"
    assert Gate().obey(8) == Gate().obey(8) == {}
    assert [slurm.field(each, "PriorityLong") == "0" for each in (name, held)] == [False, True]
    slurm.run("scontrol", "hold", name)
    Gate().obey(8)
    assert slurm.field(name, "PriorityLong") == "0"
    slurm.run("scontrol", "release", name)
    slurm.run("scontrol", "update", f"JobId={name}", "StartTime=now")
    after = until(lambda: Gate().jobs().get(name))
    assert (after.wait, after.is_kept) == (0, False)
    assert after.submitted > before.submitted


@slow
def test_a_paused_job_resumes_when_due_although_slurm_gave_its_cpus_away(slurm):
    (name,) = running(slurm, size=8)
    Gate().obey(0)
    small = slurm.submit("batch")
    assert Gate().obey(4) == {}
    assert Gate().jobs()[small].is_kept
    slurm.finish(small)
    other = slurm.sbatch("-n8")
    until(lambda: slurm.state(other) == "running")
    assert Gate(wait="1s").obey(0) == {"resume": [name]}
    assert slurm.state(name) == slurm.state(other) == "running"


@slow
def test_slurm_keeps_a_paused_jobs_gpus_and_stops_its_clock(slurm):
    name = slurm.sbatch("--comment=fairobd:batch:pause", "--begin=now+3600", "--gres=gpu:4", "-t5")
    Gate().obey(8)
    until(lambda: slurm.state(name) == "running")
    end = int(slurm.field(name, "EndTime"))
    Gate().obey(0)
    paused, other = time.time(), slurm.sbatch("--gres=gpu:1")
    until(lambda: slurm.field(other, "Reason") == "Resources" and time.time() > paused + 2)
    Gate().obey(8)
    assert slurm.state(other) == "held"
    assert int(slurm.field(name, "EndTime")) >= end + 2


@slow
@pytest.mark.skipif(os.getuid() != 0, reason="needs root, to be another user")
def test_a_gate_without_rights_says_which_it_needs_and_pauses_nothing(slurm, tmp_path, monkeypatch):
    (name,), held = running(slurm), slurm.submit("batch")
    as_nobody = f"{program('setpriv', 'util-linux')} --reuid=65534 --regid=65534 --clear-groups"
    wrapper = tmp_path / "scontrol"
    wrapper.write_text(f'#!/bin/sh\nexec {as_nobody} {program("scontrol", "slurm-client")} "$@"\n')
    wrapper.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    gate = Gate()
    gate.snapshot()
    refusals = gate.make({"pause": [name], "release": [held]})
    assert len(refusals) >= 2
    assert all("AdminLevel=Administrator" in each for each in refusals)
    assert (slurm.state(name), Gate().jobs()[held].is_kept) == ("running", True)


@slow
def test_a_dead_controller_is_an_error_and_its_jobs_survive(slurm, monkeypatch):
    (name,) = running(slurm)
    Gate().obey(0)
    before = Gate().jobs()[name]
    slurm.kill()
    with monkeypatch.context() as patch:
        patch.setattr(commands, "TIMEOUT", 0.5)
        with pytest.raises(SchedulerError, match=r"squeue had no answer from Slurm in 0\.5 s"):
            Gate().snapshot()
    slurm.start()
    assert Gate().jobs()[name] == before
    assert Gate().obey(8) == {"resume": [name]}
