"""What users see of a plan. The plans are made here, so that every case is met."""

import math
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from fairobd.features.queues.rule import Limit
from fairobd.features.queues.steer.plans import QueuePlan, Reason, Steps
from fairobd.views.explanation import explain
from fairobd.views.feature_view import caveats_of
from fairobd.views.payload import payload_of
from tests.support.cli import run
from tests.support.fleets import HOUR, T0, Bench, config, write_config

BATCH = {"name": "batch", "site": "a", "capacity": 8192, "kw_per_unit": 0.02, "wait": "24h"}
NO_STEPS = Steps(*np.zeros((6, 0)))


def steps(limits, prices, first_hour=0):
    ends = T0 + HOUR * (first_hour + 1.0 + np.arange(len(limits)))
    return Steps(
        ends, np.array(limits, float), 0 * ends, 0 * ends, np.array(prices, float), 0 * ends
    )


# The second step's limit has room for less than half of the 830 units that do not fit.
DEAR_NOW = steps([5200, 5500, 5200, math.inf], [310, 200, 300, 40])
PLAN = QueuePlan(DEAR_NOW, Limit(5200), "price", running=5130, held=900, paused=0)


@pytest.fixture(scope="module")
def with_plan():
    bench = Bench(queue=[BATCH], policy={"kind": "proportional"})
    bench.decide(T0, prices=(310, 80, 70))
    decision = bench.controller.last

    def decided(**changes):
        features = decision.after.features | {"queues": {"batch": PLAN._replace(**changes)}}
        return replace(decision, after=replace(decision.after, features=features))

    return decided


def said(decision):
    return " ".join(explain(decision).summary)


def test_the_payload_has_the_limit_the_units_and_when_the_limit_rises(with_plan):
    assert payload_of(with_plan())["queues"] == {
        "batch": {
            "limit": 5200, "at_once": None, "running": 5130, "held": 900, "paused": 0,
            "site": "a", "price": 310, "reason": "price", "until": "2026-01-05T03:00:00Z",
        }
    }  # fmt: skip
    free = payload_of(with_plan(limit=Limit(), reason=None, failure="late"))["queues"]["batch"]
    assert (free["limit"], free["until"], free["plan_failure"]) == (None, None, "late")


def test_explain_says_why_jobs_wait_and_until_when(with_plan):
    assert said(with_plan()).endswith(
        "The queue batch is limited to 5,200 of its 8,192 CPUs, because power at a costs $310 a "
        "MWh now, and about $40 from 2026-01-05 03:00 UTC. It had 5,130 CPUs running, 900 held "
        "and 0 paused. Jobs that do not fit are to wait until the limit eases, at about "
        "2026-01-05 03:00 UTC, but none for more than 24h."
    )


def test_each_reason_has_words_of_its_own(with_plan):
    assert len({said(with_plan(reason=each)) for each in get_args(Reason)}) == len(get_args(Reason))


@pytest.mark.parametrize(
    ("changes", "present", "absent"),
    [
        ({"held": 0}, "5,130 CPUs running, and none held or paused", "wait left"),
        ({"running": 6000}, "only if it may be, and has wait left", "failed"),
        ({"limit": Limit(), "reason": None}, "has no limit", "are to wait"),
        ({"steps": steps([5200, 8000], [310, 400])}, "cost less later", "$400"),
        ({"steps": steps([5200, 5200], [310, 40])}, "are to wait, but none", "eases"),
        ({"failure": "late"}, "failed (late). Its limit is from an earlier plan.", "no limit"),
        (
            {"failure": "late", "steps": steps([0, 8000, 0, 9000], [1] * 4, first_hour=-2)},
            "at about 2026-01-05 01:00 UTC",
            "2026-01-04",
        ),
        (
            {"failure": "late", "steps": NO_STEPS, "limit": Limit(), "reason": None},
            "failed (late). The queue batch has no limit",
            "earlier plan",
        ),
    ],
)
def test_explain_claims_only_what_the_plan_shows(with_plan, changes, present, absent):
    text = said(with_plan(**changes))
    assert present in text
    assert absent not in text


def test_check_gives_a_queues_full_power_at_the_meter(tmp_path):
    lines = run("check", "-c", write_config(tmp_path, queue=[BATCH])).stdout.splitlines()
    (row,) = (line.split() for line in lines if line.startswith("batch"))
    assert row[:6] == ["batch", "a", "8,192", "CPUs", f"{8192 * 0.02 * 1.2 / 1000:.3f}", "24h"]


def test_only_a_saving_that_includes_a_queue_has_its_caveat():
    models = [config(queue=[BATCH]).model]
    assert [len(caveats_of(models, site)) for site in (None, "a", "b")] == [1, 1, 0]
