"""What the gate does to Jobs on a real API server."""

import json
import math
import time

import pytest

from fairobd.features.queues.books.message import encode, parse
from fairobd.features.queues.report import JobReport, fault_of
from fairobd.features.queues.rule import Limit
from fairobd.gates.kubernetes.api import Api
from tests.support.kubernetes_jobs import RBAC, READY, manifest, path_of
from tests.support.rig import fairobd
from tests.support.servers import until

MAY_PAUSE = {"fairobd/pause": "true"}
slow = pytest.mark.slow


def test_a_job_is_held_released_paused_and_resumed_and_a_new_gate_sees_the_same(tenant):
    cluster = tenant.cluster
    name = tenant.create("a", size="1500m", annotations=MAY_PAUSE, parallelism=2, completions=2)
    gate = tenant.gate()
    held = gate.job(name)
    assert (held.size, held.is_kept, held.runs) == (3, True, ())
    assert gate.make_a_pass(Limit(2)) == {}
    assert gate.make_a_pass(Limit(3)) == {"release": [name]}
    assert not gate.job(name).is_kept
    until(lambda: len(cluster.pods(name)) == 2)
    assert gate.job(name).runs == (), "its pods are pending"
    cluster.set_pods(name, READY)
    gate.wait_for(name, lambda job: job.is_running)
    assert gate.make_a_pass(Limit(0, 0)) == {"pause": [name]}
    assert gate.job(name) == tenant.gate().job(name)
    until(lambda: not cluster.pods(name))
    assert gate.make_a_pass(Limit()) == {"resume": [name]}
    until(lambda: len(cluster.pods(name)) == 2)
    cluster.set_pods(name, {"phase": "Succeeded"})
    ended = gate.wait_for(name, lambda job: job.ended)
    assert (len(ended.runs), ended.size, ended.submitted) == (2, 3, held.submitted)
    assert ended == tenant.gate().job(name)
    assert fault_of(ended, time.time()) is None
    assert cluster.state(name) == "done"


@slow
def test_other_jobs_count_but_are_never_touched(tenant):
    names = [
        tenant.create("plain", queue=None, suspend=False),
        tenant.create("running", suspend=False, annotations=MAY_PAUSE),
        tenant.create("kueue", labels={"kueue.x-k8s.io/queue-name": "main"}),
        tenant.create("managed", managedBy="example.com/other"),
        tenant.create("elsewhere", queue="other"),
        tenant.create("suspended", queue=None),
    ]
    gate = tenant.gate(pause=True)
    for name in names[:2]:
        tenant.cluster.set_pods(name, READY)
        assert gate.wait_for(name, lambda job: job.is_running).wait == 0
    assert gate.make_a_pass(Limit(0, 0)) == gate.make_a_pass(Limit()) == {}
    assert {job.name for job in gate.snapshot().jobs} == set(names[:2])
    assert not any(tenant.read(name)["metadata"]["generation"] > 1 for name in names)
    assert not any("fairobd/record" in json.dumps(tenant.read(name)) for name in names)
    notes = "\n".join(gate.snapshot().notes)
    assert "/kueue is left alone, since Kueue manages it" in notes
    assert "example.com/other manages it" in notes
    assert "/running is left alone, since it was created without" in notes
    strays = "\n".join(tenant.gate(wait="0s").snapshot().notes)
    assert "1 Job of the queue 'other'" in strays
    assert "1 Job of no queue" in strays


@slow
@pytest.mark.parametrize("manager", ["owner", "someone-else"])
def test_what_an_owner_does_stands_even_if_no_gate_saw_it(tenant, manager):
    names = [tenant.create(name, annotations=MAY_PAUSE) for name in "abcde"]
    suspended, resumed, resumed_and_suspended, never_gated, resized = names
    first = tenant.gate()
    first.start(*names[:3])
    assert first.make("pause", resumed, resumed_and_suspended) == []
    tenant.change(resized, manager, spec={"parallelism": 0})
    tenant.change(resized, manager, spec={"parallelism": 1})
    for name in (resumed, resumed_and_suspended, never_gated):
        tenant.change(name, manager, spec={"suspend": False})
    until(lambda: tenant.read(never_gated)["status"].get("startTime"))
    for name in (suspended, resumed_and_suspended, never_gated):
        tenant.change(name, manager, spec={"suspend": True})
    gate = tenant.gate()
    assert gate.make_a_pass(Limit(0, 0)) == {}
    assert gate.make_a_pass(Limit()) == {"release": [resized]}
    assert [tenant.is_suspended(name) for name in names] == [True, False, True, True, False]
    assert sum("its owner" in note for note in gate.snapshot().notes) == 4


@slow
def test_a_job_that_leaves_the_queue_is_not_stranded(tenant):
    bare, mistyped, moved = (tenant.create(name) for name in "abc")
    gate = tenant.gate()
    gate.snapshot()
    for name, label in ((bare, None), (mistyped, "bach"), (moved, "other")):
        tenant.change(name, metadata={"labels": {"fairobd/queue": label}})
    until(lambda: len(gate.snapshot().blocked) == 3)
    assert "has lost the label" in gate.snapshot().notes[0]
    assert gate.make_a_pass(Limit(0)) == {"release": [bare]}
    other = tenant.gate(name="other")
    assert other.make_a_pass(Limit(0)) == {}
    assert other.job(moved).is_kept
    assert tenant.gate(wait="0s").make_a_pass(Limit(0)) == {"release": [mistyped]}
    assert tenant.is_suspended(moved)


@slow
def test_a_released_job_is_taken_back_only_if_no_pod_has_begun(tenant):
    pending, unready = tenant.create("a"), tenant.create("b")
    gate = tenant.gate()
    gate.make_a_pass(Limit())
    tenant.cluster.set_pods(unready, {"phase": "Running"})
    assert gate.make_a_pass(Limit(0)) == {"hold": [pending, unready]}
    assert (tenant.is_suspended(pending), tenant.is_suspended(unready)) == (True, False)
    assert gate.job(unready).is_running
    assert gate.job(pending).queued > 0
    assert gate.make_a_pass(Limit(0)) == {}
    assert gate.snapshot().jobs == tenant.gate().snapshot().jobs


@slow
def test_a_deadline_does_not_run_during_a_hold_and_its_job_is_never_suspended_again(tenant):
    name = tenant.create("a", activeDeadlineSeconds=600)
    gate = tenant.gate(pause=True)
    until(lambda: tenant.read(name)["status"].get("conditions"))
    assert "startTime" not in tenant.read(name)["status"]
    gate.make_a_pass(Limit())
    assert gate.make_a_pass(Limit(0, 0)) == {}
    assert gate.job(name).time_limit == 600
    assert "activeDeadlineSeconds" in gate.snapshot().notes[0]


@slow
def test_a_hold_spares_the_pods_of_a_job_with_its_own_selector(tenant):
    job, labels = manifest("a", "batch", manualSelector=True), {"app": "mine"}
    job["spec"]["selector"] = {"matchLabels": labels}
    job["spec"]["template"]["metadata"] = {"labels": labels}
    cluster, pods = tenant.cluster, f"/api/v1/namespaces/{tenant.namespace}/pods"
    name, gate = cluster.create(job, tenant.namespace), tenant.gate()
    gate.make_a_pass(Limit())
    (pod,) = until(lambda: cluster.call("GET", pods)["items"])
    running = {"status": {"phase": "Running"}}
    cluster.call("PATCH", f"{pods}/{pod['metadata']['name']}/status", running)
    gate.make_a_pass(Limit(0, 0))
    assert not tenant.is_suspended(name)


@slow
def test_a_job_that_gets_a_deadline_while_it_is_suspended_again_goes_at_once(tenant):
    paused, held = tenant.create("a", annotations=MAY_PAUSE), tenant.create("b")
    gate = tenant.gate()
    gate.start(paused)
    gate.make("release", held)
    assert gate.make_a_pass(Limit(0, 0)) == {"hold": [held], "pause": [paused]}
    for name in (paused, held):
        tenant.change(name, spec={"activeDeadlineSeconds": 600})
        gate.wait_for(name, lambda job: job.time_limit == 600)
    assert gate.make_a_pass(Limit(0, 0)) == {"resume": [paused], "release": [held]}
    assert gate.make_a_pass(Limit(0, 0)) == {}


@slow
def test_an_empty_namespace_is_named_and_many_jobs_do_not_fill_the_log(tenant):
    (note,) = tenant.gate().snapshot().notes
    assert f"{tenant.namespace} has no Jobs, or does not exist" in note
    for number in range(15):
        tenant.create(f"a{number}", labels={"kueue.x-k8s.io/queue-name": "main"})
    *named, rest = tenant.gate().snapshot().notes
    assert len(named) == 10
    assert rest == "at least one older Job also is left alone, since Kueue manages it"


@slow
def test_the_end_of_a_deleted_job_is_reported(tenant):
    brief, cancelled = tenant.create("a", ttlSecondsAfterFinished=0), tenant.create("b")
    gate = tenant.gate()
    gate.snapshot()
    gate.make("release", brief)
    tenant.cluster.set_pods(brief, {"phase": "Succeeded"})
    until(lambda: tenant.cluster.state(brief) == "done")
    for name in (brief, cancelled):
        tenant.cluster.call("DELETE", path_of(name) + "?propagationPolicy=Background")
    assert gate.wait_for(cancelled, lambda job: job.ended).is_kept
    (run,) = gate.job(brief).runs
    assert run.start <= run.end == gate.job(brief).ended < math.inf
    assert gate.make("release", cancelled) == []


@slow
def test_the_size_falls_with_the_completions_left(tenant):
    name = tenant.create("a", size=2, parallelism=3, completions=4)
    gate = tenant.gate()
    assert gate.job(name).size == 6
    gate.make("release", name)
    until(lambda: len(tenant.cluster.pods(name)) == 3)
    tenant.cluster.set_pods(name, {"phase": "Succeeded"})
    assert gate.wait_for(name, lambda job: job.size == 2).is_running


@slow
def test_odd_jobs_get_a_note_and_a_safe_reading(tenant):
    odd = tenant.create("odd", annotations={"fairobd/wait": "soon", "fairobd/pause": "$(yes)"})
    damaged = tenant.create("damaged", annotations={"fairobd/record": "{", "fairobd/wait": "6m"})
    gate = tenant.gate(pause=True)
    assert (gate.job(odd).pause, gate.job(damaged).wait) == (False, 360)
    assert len(gate.snapshot().notes) == 3
    assert gate.make_a_pass(Limit(0)) == {"release": [odd]}
    copy = tenant.create("copy", annotations=tenant.read(odd)["metadata"]["annotations"])
    assert gate.wait_for(copy, lambda job: job).is_kept
    gpus = tenant.gate(resource="gpu")
    assert sorted(gpus.make_a_pass(Limit(0))["release"]) == [copy, damaged]
    assert gpus.snapshot().jobs == []
    assert not tenant.is_suspended(damaged)


@slow
def test_one_jobs_absurd_numbers_do_not_spoil_the_report(tenant):
    ages = {"fairobd/wait": "99999999d"}
    tenant.create("a", size="9E", annotations=ages, activeDeadlineSeconds=2**63 - 1)
    tenant.create("b")
    (payload,) = encode(JobReport("batch", time.time(), tenant.gate().snapshot().jobs))
    assert len(parse("batch", payload).jobs) == 2


@slow
def test_a_cronjob_opts_in_by_its_template(tenant):
    job = manifest("nightly", "batch")
    template = {"metadata": {"labels": job["metadata"]["labels"]}, "spec": job["spec"]}
    cronjob = job | {"kind": "CronJob", "spec": {"schedule": "* * * * *", "jobTemplate": template}}
    path = f"/apis/batch/v1/namespaces/{tenant.namespace}/cronjobs"
    tenant.cluster.call("POST", path, cronjob)
    # It then has a run to catch up on, so the test need not wait for the next minute.
    missed = {
        "status": {"lastScheduleTime": time.strftime("%FT%TZ", time.gmtime(time.time() - 90))}
    }
    tenant.cluster.call("PATCH", f"{path}/nightly/status", missed)
    gate = tenant.gate()
    held = until(lambda: gate.snapshot().jobs)[0]
    assert held.is_kept
    assert held.name in gate.make_a_pass(Limit())["release"]
    until(lambda: tenant.cluster.pods(held.name))


@slow
@pytest.mark.parametrize("rival", ["label", "owner", "gate"])
def test_a_write_that_comes_in_between_is_respected(tenant, monkeypatch, rival):
    name = tenant.create("a", annotations=MAY_PAUSE)
    gate, second, patch = tenant.gate(), tenant.gate(), Api.patch
    gate.start(name)
    second.snapshot()

    async def patch_too_late(api, *arguments):
        monkeypatch.setattr(Api, "patch", patch)
        if rival == "label":
            tenant.change(name, metadata={"labels": {"team": "a"}})
        elif rival == "owner":
            tenant.change(name, spec={"suspend": True})
        else:
            await second.scheduler.make("pause", [name])
        return await patch(api, *arguments)

    monkeypatch.setattr(Api, "patch", patch_too_late)
    assert gate.make("pause", name) == []
    assert tenant.is_suspended(name)
    if rival == "owner":
        assert gate.make_a_pass(Limit()) == {}
    else:
        assert gate.make_a_pass(Limit()) == {"resume": [name]}
        assert len(gate.job(name).runs) == 2


@slow
def test_the_commands_that_need_no_broker(tenant):
    due, held = tenant.create("a", annotations={"fairobd/wait": "0"}), tenant.create("b")
    command = "gate", "kubernetes", "--queue=batch", f"--namespace={tenant.namespace}"
    command += ("--config", RBAC.with_name("fairobd.toml"))
    assert fairobd(*command, "--overdue").stdout == f"Released 1 job: {due}\n"
    assert tenant.is_suspended(held)
    assert fairobd(*command, "--release-all").stdout == f"Released 1 job: {held}\n"
    assert not tenant.is_suspended(held)
