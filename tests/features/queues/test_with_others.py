"""Queues beside the promise and overrides, on a real store."""

import pytest

from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0
from tests.support.statements import reading
from tests.support.stores import Stored

# A node draws 10 kW, so the full queue draws 1 MW.
QUEUE = {"name": "q", "site": "a", "capacity": 100, "kw_per_unit": 10, "resource": "node"}
QUEUE |= {"wait": "4h"}
SITE = {"name": "a", "idle_mw": 0.1}


def decide(stored, hour, *jobs):
    stored.now = T0 + hour * HOUR
    stored.deliver(("jobs/q", {"at": stored.now, "jobs": jobs}))
    workload = [] if stored.config.is_loadless else [reading("workload", hour, 0.5)]
    return stored.deliver(reading("price/a", hour, 50), reading("health/a", hour, 10), *workload)


def test_the_promise_counts_on_the_jobs_that_the_baseline_really_runs(tmp_path):
    with Stored(tmp_path, site=[SITE], queue=[QUEUE], promise={"leeway": "2d"}) as stored:
        decide(stored, 0)
        decide(stored, 1, {"job": 1, "submitted": T0 + HOUR - 60, "size": 70, "kept": True})
        assert stored.controller.last.after.extra.baseline == pytest.approx([0.7])
        assert_verified(stored.path, 2)


@pytest.mark.parametrize(
    ("pause", "order", "words"),
    [
        (False, "cap a 0.3 --mw --expires 1h", "so they would break the order"),
        (False, "cap a 0.9 --mw --expires 1h", "at most 0.8 MW for the jobs at a"),
        (True, "cap a 0.3 --mw --expires 1h", "cannot be kept back, which fits"),
        (True, "cap a 0.11 --mw --expires 9h", "the order outlasts the wait of 4h"),
        (True, "drain a", "The jobs at a would run on"),
    ],
)
def test_a_dry_run_says_whether_jobs_would_break_the_order(tmp_path, pause, order, words):
    queue = QUEUE | {"pause": pause}
    with Stored(tmp_path, site=[SITE | {"capacity": 1}], queue=[queue]) as stored:
        began = T0 - 10 * HOUR
        decide(stored, 0, {"job": 1, "submitted": began, "size": 60, "runs": [[began, None]]})
        said = run("override", *order.split(), "--dry-run", "-c", stored.path).stdout
    assert words in " ".join(said.split())
