"""Reports on jobs, in cases that can be worked out by hand. A busy unit draws 1 MW."""

import csv
import json
import math

import pytest

from fairobd import features
from fairobd.cli.status import review_of
from fairobd.errors import Refused
from fairobd.features.queues.books import watch
from fairobd.features.queues.books.message import encode, parse
from fairobd.features.queues.books.present import present
from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.report import JobReport
from fairobd.inputs.messages import MOST_BYTES
from fairobd.store.ledger.reading import LedgerReader
from fairobd.store.writer import Cutoffs
from tests.features.battery import Battery
from tests.store.test_store import execute
from tests.support.charges import site
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, ROOT, T0
from tests.support.promises import breaches, debt
from tests.support.statements import decide, doubts, reading, report, status
from tests.support.stores import Stored, count

QUEUE = {"name": "q", "site": "a", "capacity": 10, "kw_per_unit": 1000, "wait": "3h"}
FLEET = {"site": [site("a"), site("b")], "queue": [QUEUE], "policy": {"kind": "proportional"}}
ON_THE_WALL = FLEET | {"inputs": {"clock": "wall"}}


def at(hour):
    return None if hour is None else T0 + hour * HOUR


def job(name, submitted, *runs, size=1, ended=None, **more):
    runs = [[at(start), at(end)] for start, end in runs]
    record = {"job": name, "submitted": at(submitted), "size": size, "runs": runs}
    return record | {"ended": at(ended)} | more


def jobs(hour, *records, complete_since=None, queue="q"):
    return f"jobs/{queue}", {"at": at(hour), "jobs": records, "complete_since": at(complete_since)}


def rounds(stored, *hours, price=10):
    """With no workload, so that the bill is the jobs' alone."""
    for hour in hours:
        decide(stored, hour, 0, (price, price))


def bills(stored, *options):
    statement = report(stored, *options)
    return pytest.approx((statement["bill"], statement["baseline"]["bill"]), abs=1e-6)


@pytest.fixture
def stored(tmp_path):
    with Stored(tmp_path, **FLEET) as opened:
        yield opened


def test_a_long_report_is_cut_into_messages_that_give_it_back():
    runs = Run(T0, T0 + 1.5), Run(T0 + 2)
    many = [Job(f'né "{n}"', T0, 2.5, 60, 0, True, runs, None, True, 7) for n in range(3000)]
    many.append(Job("plain", T0, 1, ended=T0))
    payloads = list(encode(JobReport("q", T0 + 9, many, complete_since=T0)))
    parsed = [parse("q", payload) for payload in payloads]
    assert [job for each in parsed for job in each.jobs] == many
    assert [each.complete_since for each in parsed] == [None] * (len(parsed) - 1) + [T0]
    assert len(payloads) > 1
    assert parse("q", *encode(JobReport("q", T0, []))) == JobReport("q", T0, [])


def test_times_may_be_written_out_and_a_name_may_be_a_number():
    record = {"job": 7, "submitted": "2026-01-05T01:00:00+01:00", "size": 1, "limit": None}
    payload = (
        b"\xef\xbb\xbf" + json.dumps({"at": "2026-01-05T00:00:00Z", "jobs": [record]}).encode()
    )
    assert parse("q", payload) == JobReport("q", T0, [Job("7", T0, 1)])


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (jobs(0, job("j", 0, size=0))[1], "jobs.0.size: Input should be greater than 0"),
        (jobs(0, job("j", 0, held=True))[1], "jobs.0.held: Extra inputs"),
        (jobs(0, job("j", 0, size=math.nan))[1], "jobs.0.size"),
        (jobs(0, job("a\0", 0))[1], "jobs.0.job"),
        (jobs(0, complete_since=1)[1], "later than the report itself"),
        (json.loads(*encode(JobReport("q", T0, []), "gpu")), 'the gate counts "gpu"'),
        (jobs(2)[1], "is in the future"),
        ({"at": 1000 * T0, "jobs": []}, "Unix time is in seconds"),
        ({"at": T0, "jobs": [job("j", 0)] * 10_001}, "at most 10000"),
        (" " * MOST_BYTES, "larger than"),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
def test_a_payload_of_the_wrong_form_is_refused(payload, reason):
    with pytest.raises(Refused, match=reason):
        parse("q", json.dumps(payload).encode(), latest=T0 + HOUR)


def test_an_impossible_job_is_refused_and_the_others_count(stored):
    rounds(stored, 0, 1, 2)
    faults = {
        "overlap": job("j", 0, (0, 2), (1, 3)),
        "out of order": job("j", 0, (0, None), (1, 2)),
        "ends before it starts": job("j", 0, (2, 1)),
        "before it was submitted": job("j", 1, (0, 2)),
        "has no end": job("j", 0, (0, None), ended=1),
        "before the end of its last run": job("j", 0, (0, 2), ended=1),
        "later than the report's": job("j", 0, (0, 4)),
    }
    for reason, record in faults.items():
        stored.deliver(jobs(3, record, job("good", 0, (0, 1), ended=1)), may_refuse=True)
        assert reason in stored.refusals[0]
    stored.deliver(jobs(3, queue="qq"), may_refuse=True)
    assert stored.refusals == ["no [[queue]] is named 'qq'. Did you mean 'q'?"]
    assert bills(stored) == (10, 10)
    assert doubts(report(stored)) == ["jobs_refused"]


def test_past_the_limit_new_jobs_are_refused_and_known_ones_still_change(stored, monkeypatch):
    monkeypatch.setattr(watch, "MOST_JOBS", 2)
    rounds(stored, 0, 1, 2, 3)
    stored.deliver(jobs(0, *(job(name, 0, kept=True) for name in "wxyz")), may_refuse=True)
    assert stored.refusals[0].startswith("2 of 4 jobs refused, such as job 'y': the queues have")
    stored.deliver(jobs(4, job("w", 0, (1, None), size=3)))
    assert present(LedgerReader(stored.writer.reader)) == {"q": (at(4), 3, 1, 0, 1, 2)}


def test_a_job_larger_than_the_cluster_takes_all_of_it(stored):
    rounds(stored, 0)
    stored.deliver(jobs(1, job("j", 0, (0, 1), ended=1, size=50)))
    assert bills(stored) == (100, 100)


@pytest.mark.parametrize("step", [1, -1])
def test_a_job_ends_when_a_complete_report_lacks_it_or_its_name_is_used_again(stored, step):
    rounds(stored, *range(6))
    messages = [
        jobs(0, job("lost", 0, (0, None)), job("again", 0, (0, None), size=2)),
        jobs(2, job("again", 1, (1.5, None), size=4)),
        jobs(3, job("again", 1, (1.5, None), size=4), complete_since=3),
        jobs(5, job("again", 1, (1.5, 5), size=4, ended=5), complete_since=5),
        jobs(6),
    ]
    for message in messages[::step]:
        stored.deliver(message)
    assert bills(stored) == (10 * (3 + 2 * 1 + 4 * 3.5),) * 2
    assert doubts(report(stored)) == ["jobs_vanished"]
    assert len(stored.news.features["queues"]["q"].jobs.size) == 0


def test_a_job_that_is_cancelled_while_held_saves_nothing(stored):
    rounds(stored, 0, 1, 2)
    stored.deliver(jobs(0, job("j", 0, kept=True, limit=HOUR)), jobs(2))
    assert bills(stored) == (0, 0)
    statement = report(stored)
    assert statement["jobs"][0]["put_off_mwh"] > 0
    assert doubts(statement) == ["provisional_baseline"]
    stored.deliver(jobs(3, job("j", 0, kept=True, ended=2.5)))
    (queue,) = report(stored)["jobs"]
    assert (queue["put_off_mwh"], queue["owners"]["cancelled_while_held"]) == (0, 1)


def test_a_daemon_starts_although_a_job_has_just_outrun_its_estimate(stored):
    rounds(stored, 0, 1)
    stored.deliver(jobs(1, job("1", 0, (0, None), limit=HOUR + 60)))
    stored.deliver(jobs(1 + 2 / 60))  # Too soon after the last report to renew the estimate.
    stored.restart()
    rounds(stored, 2)
    stored.deliver(jobs(3, job("1", 0, (0, 2.5), ended=2.5)))
    assert bills(stored) == (25, 25)


def test_every_form_of_the_statement_allows_for_work_put_off(tmp_path):
    taxed = FLEET | {"site": [site("a", tax=0.5), site("b")]}
    with Stored(tmp_path, **taxed) as stored:
        rounds(stored, 0, price=50)
        rounds(stored, 1, 2, price=10)
        stored.deliver(jobs(0), jobs(3, job("<b>", 0, (1, 1.5), (2, 2.5), size=2, ended=2.5)))
    first_hour = f"--to={at(1)}"
    assert bills(stored) == (1.5 * 20, 1.5 * 100)
    assert bills(stored, first_hour) == (0, 0)
    assert bills(stored, f"--from={at(1)}") == (30, 30)

    def printed(*options):
        return " ".join(run("report", "-c", stored.path, *options).stdout.split())

    owners = "1 job ended on average 1.5 h later than in the baseline, and at worst 1.5 h later"
    assert f"{owners}, with 1 pause in all" in printed()
    assert owners in printed("--site=a")
    assert owners in " ".join(run("status", "-c", stored.path).stdout.split())
    assert status(stored)["account"]["jobs"][0]["owners"]["worst_delay_hours"] == 1.5
    assert "$100.00 plus tax has been taken off the baseline's bill" in printed(first_hour)
    assert "instead of −" not in printed(first_hour)
    assert "q caught up on 2.000 MWh" in printed(f"--from={at(1)}")
    assert "Allowance for work put off, q" in printed(first_hour, "--site=a")
    page, table = tmp_path / "page.html", tmp_path / "rows.csv"
    printed(first_hour, "--html", page, "--csv", table)
    assert "only put off is not a saving" in page.read_text()
    assert "plus the allowances" not in page.read_text()  # They are no part of the bill.
    with table.open() as file:
        at_a, _ = csv.DictReader(file)
    assert (float(at_a["baseline_energy_mwh"]), float(at_a["baseline_bill"])) == (2, 0)


def test_the_csv_and_the_gauges_give_what_the_owners_paid(tmp_path):
    fleet = FLEET | {"queue": [QUEUE, QUEUE | {"name": "r"}, QUEUE | {"name": "idle", "site": "b"}]}
    with Stored(tmp_path, **fleet) as stored:
        rounds(stored, 0, 1)
        stored.restart(**fleet | {"site": [site("a", tax=0.5), site("b")]})
        rounds(stored, 2)
        stored.deliver(
            jobs(3, job("late by 0.5", 0, (0.5, 0.75), ended=0.75)),
            jobs(3, job("late by 1.5", 0, (1, 1.5), (2, 2.5), ended=2.5)),
            jobs(3, job("late by 2", 0, (2, 2.25), ended=2.25), queue="r"),
        )
        reader = stored.writer.reader
        savings = review_of(reader, reader.memory()[1]).savings
    assert {gauge.name: gauge.samples for gauge in savings.by_feature["queues"].gauges} == {
        "queue_ended_jobs": [(["q"], 2), (["r"], 1)],
        "queue_mean_delay_seconds": [(["q"], HOUR), (["r"], 2 * HOUR)],
        "queue_worst_delay_seconds": [(["q"], 1.5 * HOUR), (["r"], 2 * HOUR)],
        "queue_pauses": [(["q"], 1), (["r"], 0)],
    }
    report(stored, "--csv", tmp_path / "rows.csv")
    keys = "ended_jobs", "total_delay_hours", "mean_delay_hours", "worst_delay_hours", "pauses"
    with (tmp_path / "rows.csv").open() as file:
        paid = [[float(row[key]) for key in keys] for row in csv.DictReader(file)]
    assert paid[::2] == [[1, 0.5, 0.5, 0.5, 0], [0] * 5, [2, 3.5, 1.75, 2, 1]]
    assert paid[1::2] == [[0] * 5] * 3


def test_a_silent_queue_is_in_doubt_until_its_gate_reports_again(stored):
    rounds(stored, 0, 1)
    assert doubts(report(stored)) == ["queue_unheard"]
    assert stored.news.features["queues"] == {}
    stored.deliver(jobs(0))
    rounds(stored, 2, 3)
    assert "q for 3.0 h" in report(stored)["doubts"][0]["message"]
    stored.deliver(jobs(3))
    assert doubts(report(stored)) == []


def test_a_revision_and_a_shorter_round_leave_the_jobs_power_alone(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        rounds(stored, 0)
        stored.now = at(0.2)
        stored.deliver(jobs(0.2, job("j", 0, (0, 0.1), size=5, ended=0.1)))
        assert stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))["revision"]
        assert bills(stored) == (5, 5)
        stored.restart(**ON_THE_WALL, fleet={"round": "15m"})
        rounds(stored, 0.25, 0.5)
        assert bills(stored) == (5, 5)
        assert report(stored)["jobs"][0]["owners"]["jobs"] == 1


def test_a_renamed_queue_keeps_its_past_and_its_jobs_go_in_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr(watch, "_OPEN", 0)
    running = job("j", 0, (0, None), limit=100 * HOUR)
    with Stored(tmp_path, **FLEET, fleet={"episode": "1h"}) as stored:
        rounds(stored, 0, 1)
        stored.deliver(jobs(1, running))
        renamed = QUEUE | {"name": "r", "site": "b", "kw_per_unit": 3000}
        stored.restart(**FLEET | {"queue": [renamed]}, fleet={"episode": "1h"})
        rounds(stored, 2, 3)
        stored.deliver(jobs(4, job("j", 0, (0, 4), ended=4), queue="r"))
        stored.restart(**FLEET | {"queue": []}, fleet={"episode": "1h"})
        rounds(stored, *range(4, 14))
        assert [each["bill"] for each in report(stored)["sites"].values()] == [20, 60]
        assert (count(stored, "ledger_items"), count(stored, "ledger_queues")) == (0, 4)
        stored.deliver(cutoffs=Cutoffs(0, 0, decisions=at(13)))
        assert count(stored, "ledger_queues") == 0


def test_an_edit_of_the_resource_shuts_out_the_old_gate_and_raises_a_doubt(stored):
    def counting(resource, hour, size):
        topic, payload = jobs(hour, job("j", 0, (0, 1), size=size, ended=1))
        return topic, payload | {"resource": resource}

    rounds(stored, 0, 1)
    stored.deliver(counting("cpu", 2, size=4))
    assert doubts(report(stored)) == []
    stored.restart(**FLEET | {"queue": [QUEUE | {"resource": "node"}]})
    rounds(stored, 2, 3)
    stored.deliver(counting("node", 4, size=1), counting("cpu", 4.1, size=4), may_refuse=True)
    assert stored.refusals[0].startswith('resource: the gate counts "cpu"')
    assert bills(stored) == (10, 10)
    assert doubts(report(stored)) == ["queue_resource"]


def test_a_job_that_the_closed_baseline_has_ended_takes_no_units_again(stored, monkeypatch):
    monkeypatch.setattr(watch, "_OPEN", 0)
    stored.deliver(
        jobs(0, job("late", 0, size=10, limit=600), job("full", 0.01, (0.01, None), size=10))
    )
    rounds(stored, *range(30))
    stored.restart()
    stored.deliver(jobs(30, job("late", 0, (1, 30), size=10, limit=600, ended=30)))
    rows = LedgerReader(stored.writer.reader).rows(at(0), at(30))
    assert max(row.facts.baseline_extra[0] for row in rows) == pytest.approx(10)


def test_the_jobs_real_damage_reaches_the_duals_and_the_debts(tmp_path):
    with Stored(tmp_path, **FLEET, promise={"leeway": "4h"}) as stored:
        stored.deliver(jobs(0))
        for hour, rate in enumerate([1, 1, 100]):
            decide(stored, hour, 0, health=(rate, rate))
        stored.deliver(jobs(3, job("j", 0, (2, 3), size=2, ended=3)))
        decide(stored, 3, 0)
        assert stored.controller.last.after.episode.burden == pytest.approx([200, 0], abs=20)
        assert stored.controller.last.before.episode.burden == pytest.approx([200, 0])
        assert breaches(stored) == [("a", 2, "extra_power")]
        assert debt(stored.decisions[-1]) == pytest.approx(200)


def test_a_meter_is_compared_with_the_jobs_real_power(stored):
    rounds(stored, 0, 1)
    stored.deliver(reading("usage/a", 0, 4, duration=HOUR))
    stored.deliver(jobs(0), jobs(2, job("j", 0, (0, 1), size=4, ended=1)))
    assert report(stored)["meters_added"] == pytest.approx(0)
    assert stored.news.settlement.drift.excess == pytest.approx([0, 0])


def test_a_shadow_claims_no_saving_for_a_queue(tmp_path):
    with Stored(tmp_path, **FLEET, mqtt={"shadow": True}) as stored:
        rounds(stored, 0, price=50)
        rounds(stored, 1)
        stored.deliver(jobs(0), jobs(2, job("j", 0, (1, 2), ended=2)))
        assert bills(stored) == (10, 10)
        assert doubts(report(stored)) == ["shadow_queue"]


def test_other_power_beside_the_load_counts_too(tmp_path, monkeypatch):
    monkeypatch.setattr(features, "FEATURES", (Battery, *features.FEATURES))
    sections = FLEET | {"battery": {"site": "a", "mw": 2, "mwh": 8}, "policy": {"kind": "fairobd"}}
    with Stored(tmp_path, **sections) as stored:
        rounds(stored, 0, 1)
        stored.restart()
        stored.deliver(jobs(2, job("j", 0, (0, 1), ended=1)))
        assert bills(stored) == (2 * 20 + 10, 10)


def test_a_stored_fleet_with_a_queue_opens_whole(tmp_path):
    execute((ROOT / "tests/store/formats/0009-queue.sql").read_text())(tmp_path / "fairobd.db")
    with Stored(tmp_path, **FLEET) as stored:
        assert_verified(stored.path, 2)
        assert report(stored)["bill"] == pytest.approx(20)
        rounds(stored, 2)
        assert stored.news.features["queues"]["q"].jobs.size.tolist() == [3]
        stored.deliver(jobs(3, job("held", 1, (2, 3), size=3, ended=3)))
        assert bills(stored) == (50, 50)


@pytest.mark.slow
def test_a_daemon_takes_jobs_through_the_broker_and_keeps_them_when_it_is_killed(rig):
    daemon, peer = rig.start(**FLEET | {"policy": {"kind": "fairobd"}})
    rates = {"prices": (10, 10), "health": (1, 1), "names": "ab"}
    peer.send_round(at(0), 0, **rates)
    peer.send(*jobs(1, job("j", 0, (0.5, None), size=4), job("k", 0, (1, 0))), retain=True)
    (refusal,) = peer.messages("out/rejected", at_least=1)
    assert refusal["topic"] == "fairobd/test/in/jobs/q"
    assert refusal["reason"] == "job 'k': one of its runs ends before it starts"
    daemon.kill()
    rig.daemon().wait_until_ready()
    peer.send_round(at(1), 0, **rates)
    assert peer.decision(2)["queues"]["q"]["running"] == 4
    assert json.loads(rig.run("report", "--json").stdout)["bill"] == pytest.approx(60)
    rig.run("backup", rig.folder / "copy.db")
    copy = rig.run("report", "--json", "--set=store.url=sqlite:///copy.db")
    assert json.loads(copy.stdout)["bill"] == pytest.approx(60)
