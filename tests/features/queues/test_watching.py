"""A queue as its operator sees it, from real reports and real plans."""

import pytest
from playwright.sync_api import expect

from fairobd.core.solver import SolverError
from fairobd.times import format_time
from tests.support.cli import run
from tests.support.fleets import HOUR, T0
from tests.support.statements import kinds_of_concern, reading, reasons, report, status
from tests.support.stores import Stored

# It draws 1 MW when idle, and 0.1 MW more for each busy unit.
QUEUE = {"name": "batch", "site": "a", "capacity": 20, "kw_per_unit": 100, "wait": "2h"}
FLEET = {"site": [{"name": "a", "idle_mw": 1}], "queue": [QUEUE | {"pause": True}]}
ON_THE_WALL = FLEET | {"inputs": {"clock": "wall"}}


def job(name, size, submitted=T0, **more):
    return {"job": name, "submitted": submitted, "size": size} | more


def tell(stored, *jobs):
    stored.deliver(("jobs/batch", {"at": stored.now, "jobs": list(jobs)}), may_refuse=True)


def decide(stored, hour, *jobs):
    stored.now = T0 + hour * HOUR
    tell(stored, *jobs)
    return stored.deliver(reading("price/a", hour, 50), reading("health/a", hour, 10))


def test_a_silent_gate_is_noticed_long_before_a_days_round_ends(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL, fleet={"round": "1d"}) as stored:
        stored.deliver(reading("price/a", 0, 50), reading("health/a", 0, 10))
        assert kinds_of_concern(stored) == ["gate"]
        assert "No report has ever come on in/jobs/batch" in reasons(stored)
        tell(stored, job("1", 3, runs=[[T0, None]]))
        stored.now = T0 + 14 * 60
        assert kinds_of_concern(stored) == []
        stored.now = T0 + 16 * 60
        assert kinds_of_concern(stored) == ["gate"]
        tell(stored)
        assert kinds_of_concern(stored) == []


def test_status_has_the_latest_report_and_its_overdue_jobs(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0)
        stored.now = T0 + 600
        tell(
            stored,
            job("runs", 3, runs=[[T0, None]]),
            job("paused", 4, runs=[[T0, T0 + 60]], kept=True),
            job("overdue", 5, wait=300, kept=True),
        )
        assert kinds_of_concern(stored) == ["wait"]
    assert status(stored)["queues"]["batch"] == {
        "last_report": format_time(T0 + 600),
        "running": 3, "held": 5, "paused": 4, "overdue_jobs": 1, "refused_jobs": 0,
    }  # fmt: skip
    lines = run("status", "-c", stored.path).stdout.splitlines()
    (row,) = (line.split() for line in lines if line.startswith("batch"))
    assert row[:6] == ["batch", "20", "CPUs", "3", "5", "4"]
    assert "load readings" not in " ".join(lines)  # The fleet has no load.


def test_a_refused_job_is_a_concern(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0, job("backwards", 3, runs=[[T0, T0 - 60]]))
        assert kinds_of_concern(stored) == ["jobs"]
    assert "The queue batch refused 1 job" in reasons(stored)


def test_a_failed_plan_is_a_concern(tmp_path, monkeypatch):
    def fail(*_):
        raise SolverError("no answer")

    monkeypatch.setattr("fairobd.program.program.solved", fail)
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0, job("1", 3, kept=True))
        assert kinds_of_concern(stored) == ["queue_plan"]
    assert "batch failed (no answer). The queue" in run("explain", "-c", stored.path).stdout


def test_a_job_whose_wait_is_used_up_breaks_a_limit_and_that_is_reported(tmp_path):
    late = job("1", 10, submitted=T0 - 2 * HOUR, runs=[[T0, None]])
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        stored.deliver(reading("limit/a", 0, 1.5, duration=HOUR))
        decide(stored, 0, late)
        assert "a cannot keep its limit of 1.5 MW" in reasons(stored)
        decide(stored, 1, late)
        assert kinds_of_concern(stored) == ["limit"]
    (limit,) = report(stored)["limits"]
    assert limit["missed_by_mw"] == pytest.approx(1 + 10 * 0.1 - 1.5)


@pytest.mark.slow
def test_the_page_shows_each_queue_and_fits_a_phone(rig, page):
    name = "<b>batch"
    daemon, peer = rig.start(**FLEET | {"queue": [QUEUE | {"name": name}, QUEUE]})
    jobs = [job("1", 3, runs=[[T0, None]]), job("2", 5, kept=True)]
    peer.send(f"jobs/{name}", {"at": T0, "jobs": jobs})
    for hour in range(2):
        peer.send(*reading("health/a", hour, 10))
        peer.send(*reading("price/a", hour, 50))
    peer.decision(2)
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(f"http://127.0.0.1:{daemon.port}/")
    cells = page.locator("#queues tr").nth(1).locator("td")
    expect(cells).to_contain_text([f"{name} 20 CPUs, at $50.00 a MWh", "3", "5", "0"])
    expect(page.locator("#concerns")).to_contain_text("No report has ever come on in/jobs/batch")
    expect(page.locator("h2").first).to_have_text("Queues")
    expect(page.locator(".beside-the-bill").first).to_contain_text(f"No job of {name} ran")
    assert page.locator(".stacked polyline").count() == 2 * 5
    assert page.locator("#queues b, .stacked b").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert daemon.metric("queue_held", queue=name) == 5
    page.close()
