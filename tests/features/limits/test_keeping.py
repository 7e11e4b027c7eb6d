"""A limit of L MW leaves site a (L - 2) / 1.5 units."""

import json

import pytest

from fairobd.store.writer import Cutoffs
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench, allocations
from tests.support.limits import WALL, at, fleet, limit, meter, order
from tests.support.promises import TEMPTED
from tests.support.statements import decide, kinds_of_concern, report, status
from tests.support.stores import Stored, as_message, batch_of

CLOCKS = pytest.mark.parametrize("clock", [{}, WALL], ids=["event", "wall"])


def loads(stored, hours):
    return [decide(stored, hour)[0] for hour in hours]


@CLOCKS
def test_a_limit_holds_for_its_rounds_and_no_longer(tmp_path, clock):
    with Stored(tmp_path, **fleet(**clock)) as stored:
        in_kilowatts = "limit/a", limit(4, 8000)[1] | {"unit": "kW"}
        stored.deliver(limit(1, 17), limit(2.5, 14, 0.25), limit(2.75, 11, 0.1), in_kilowatts)
        assert loads(stored, range(6)) == pytest.approx([20, 10, 6, 20, 4, 20])
        assert stored.decisions[1]["sites"]["a"]["limit"] == {
            "mw": 17, "until": "2026-01-05T02:00:00Z", "load": 10, "possible": True,
        }  # fmt: skip
        assert stored.decisions[0]["sites"]["a"]["next_limit"]["from"] == "2026-01-05T01:00:00Z"
        assert_verified(stored.path, 6)


def test_a_limit_that_ran_its_course_holds_to_the_end_of_its_round(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(limit(0, 11, 0.25), limit(0.25, 17, 0.25))
        decide(stored, 0)
        assert [at(stored, 0.3), at(stored, 0.9), len(stored.decisions)] == pytest.approx([6, 6, 1])


def test_a_call_that_is_changed_or_lifted_applies_at_once_and_stays_so(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        decide(stored, 0)
        assert at(stored, 0.1, limit(0.1, 11, 8)) == pytest.approx(6)
        assert at(stored, 0.2, limit(0.2, 17, 7.9)) == pytest.approx(10)
        assert at(stored, 0.3, limit(0.3, None)) == 20
        assert [each["cause"] for each in stored.decisions[1:]] == ["limit"] * 3
        stored.deliver(limit(1, 14))
        assert loads(stored, [1, 2]) == pytest.approx([8, 20])
        stored.deliver(cutoffs=Cutoffs(T0 + 2 * HOUR, 0, None, T0 + 2 * HOUR))
        stored.restart()
        stored.deliver(limit(0.1, 11, 8))  # A producer may always repeat itself.
        assert loads(stored, [3]) == [20]
        spans = [(x["mw"], x["from"][11:16], x["to"][11:16]) for x in report(stored)["limits"]]
        assert spans == [(11, "00:06", "00:12"), (17, "00:12", "00:18"), (14, "01:00", "02:00")]
        assert_verified(stored.path, len(stored.decisions))


def test_null_lifts_a_limit_that_arrives_after_it(tmp_path):
    with Stored(tmp_path, **fleet()) as stored:
        stored.deliver(limit(1, None), limit(0, 11, 4))
        assert loads(stored, range(3)) == pytest.approx([6, 20, 20])
        assert at(stored, 2, limit(2, 14)) == pytest.approx(8)
        assert at(stored, 2, limit(2, None)) == 20


def test_only_a_limit_may_be_null():
    messages = [limit(0, -1), ("limit/a", {"time": T0}), ("price/a", limit(0, None)[1])]
    batch = batch_of(Bench().controller, *(as_message(*each) for each in messages))
    assert [reason.split(": ")[0] for _, reason in batch.refusals] == ["value"] * 3


def test_a_decision_that_is_made_ahead_keeps_the_limit_of_the_running_round(tmp_path):
    with Stored(tmp_path, **fleet(inputs={"clock": "wall", "lead": "6m"})) as stored:
        stored.deliver(limit(0, 11))
        decide(stored, 0)
        stored.now = T0 + 0.95 * HOUR
        assert allocations(stored.decide(T0 + HOUR, 20, (20, 60), (10, 10), "ab"))[
            0
        ] == pytest.approx(6)
        assert at(stored, 1) == 20


def test_a_surge_that_is_tracked_goes_to_the_other_site(tmp_path):
    with Stored(tmp_path, **fleet(tracking={"enabled": True}, **WALL)) as stored:
        stored.deliver(limit(0, 11))
        decide(stored, 0, 10)
        at(stored, 0.5, ("workload", {"time": T0 + HOUR / 2, "value": 30}))
        last = stored.decisions[-1]
        assert last["cause"] == "workload"
        assert [*allocations(last), last["unserved"]] == pytest.approx([6, 20, 4])
        assert_verified(stored.path, 2)


def test_a_limit_below_idle_power_drains_the_site_and_says_so(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(limit(0, 1.5))
        assert decide(stored, 0) == [0, 20]
        assert "limit" in kinds_of_concern(stored)
        assert "cannot be kept" in run("explain", "-c", stored.path).stdout


def test_a_pin_yields_to_a_limit_and_the_baseline_keeps_it_too(tmp_path):
    with Stored(tmp_path, **fleet()) as stored:
        stored.deliver(limit(0, 8, 2))
        assert decide(stored, 0) == pytest.approx([4, 16])
        stored.now += HOUR
        stored.deliver(order("1", "pin", 15))
        assert decide(stored, 1) == pytest.approx([4, 16])
        stored.deliver(("load/a", {"time": T0, "value": 4}), ("load/b", {"time": T0, "value": 18}))
        # Both sides draw 8 MW at $20 for two hours, and 18 and then 16 MW at $60.
        statement = report(stored)
        assert [statement["bill"], statement["baseline"]["bill"]] == pytest.approx([2360, 2360])
        (site, _) = json.loads(run("explain", "--json", "-c", stored.path).stdout)["sites"]
        assert (site["limit"], site["sentence"][:26]) == ("limit", "Held by a limit of 8 MW at")


@pytest.mark.parametrize(("idle", "slope"), [(4, 1.5), (2, 1.8), (3, 1.6)])
@pytest.mark.parametrize("usual", [4, 18])
def test_a_site_that_draws_more_than_its_model_keeps_its_limit(tmp_path, idle, slope, usual):
    with Stored(tmp_path, **fleet()) as stored:
        stored.deliver(limit(2, 20, 4))
        drawn = []
        for hour, workload in enumerate([usual, usual, 20, 20, 20, 20]):
            drawn.append(idle + slope * decide(stored, hour, workload)[0])
            stored.deliver(meter(hour, drawn[-1]))
        assert max(drawn[2:]) <= 20 + 1e-9
        assert drawn[-1] > 17
        assert_verified(stored.path, 6)


def test_a_limit_follows_a_site_that_has_just_begun_to_draw_more(tmp_path):
    with Stored(tmp_path, **fleet()) as stored:
        stored.deliver(limit(0, 17, 12))
        for hour in range(8):
            load = decide(stored, hour)[0]
            stored.deliver(meter(hour, 2 + 1.5 * load + (3 if hour == 7 else 0)))
        assert decide(stored, 8)[0] == pytest.approx(8)


@pytest.mark.parametrize("policy", ["hitmin", "planner"])
@pytest.mark.parametrize(
    "message", [limit(5, 5, 1), order("1", "cap", 5, starts=5, expires=6, unit="MW")]
)
def test_a_site_with_a_ramp_starts_down_in_time(tmp_path, policy, message):
    ramped = fleet({"ramp": 6, "initial": 20}, policy={"kind": policy}, **WALL)
    ramped["cost"] = {"imbalance": 0, "switching": 0.001, "fairness": 0}
    with Stored(tmp_path, **ramped) as stored:
        stored.deliver(message)
        assert loads(stored, range(4)) == pytest.approx([20, 20, 20, 14], abs=0.01)
        assert "Ramping, so that it can be" in run("explain", "-c", stored.path).stdout
        if policy == "planner":
            assert stored.controller.last.planned.ahead[:3, 0] == pytest.approx([8, 2, 8], abs=0.01)
        assert loads(stored, range(4, 7)) == pytest.approx([8, 2, 8], abs=0.01)
        assert_verified(stored.path, 7)


def test_a_limit_works_with_origins_and_with_a_pool():
    origins = [
        {"name": "x", "latency": {"a": 1, "b": 1}},
        {"name": "y", "latency": {"a": 1}},
    ]
    routed = Bench(**fleet({"ramp": 5, "initial": 20}, origin=origins))
    pool = fleet({"ramp": 5, "initial": 20}, region=[{"name": "x"}, {"name": "y"}])
    pooled = Bench(**pool | {"site": pool["site"][:1], "cost": {"imbalance": 0, "shortfall": 999}})
    for bench, demand in (routed, "workload"), (pooled, "demand"):
        bench.send("limit/a", T0 + 2 * HOUR, 11)
        decided = []
        for time in range(T0, T0 + 3 * HOUR, HOUR):
            values = {f"{demand}/x": 12, f"{demand}/y": 8, "price/a": 20, "price/b": 60}
            for name in bench.controller.inbox.series:
                bench.send(name, time, values.get(name, 10))
            decided += bench.tick()
        assert [allocations(each)[0] for each in decided] == pytest.approx([16, 11, 6])
        assert decided[-1]["unserved"] == pytest.approx(2 if bench is routed else 14)


def test_the_statement_says_whether_each_limit_was_kept(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(limit(0, 11), limit(1, 14), limit(2, 17))
        loads(stored, range(4))
        at(stored, 3.5, order("call", "cap", 8, expires=4, unit="MW"))
        quarters = [meter(1 + n / 4, power, 0.25) for n, power in enumerate([13, 14.5, 13, 13])]
        stored.deliver(meter(0, 11), *quarters, meter(3, 32, 0.5), meter(3.5, 7.9, 0.5))

        found = [(x["mw"], x["kept"], x["missed_by_mw"]) for x in report(stored)["limits"]]
        assert found == [(11, True, 0), (14, False, 0.5), (17, None, None), (8, True, 0)]
        assert report(stored, "--site", "b")["limits"] == []
        assert "limit" in kinds_of_concern(stored)
        assert (
            "a missed its limit of 14 MW by 0.5 MW at 2026-01-05 01:15 UTC."
            in (status(stored)["reasons"])
        )
        page = tmp_path / "statement.html"
        for options in ("--html", page), ("--site", "a", "--html", page):
            printed = " ".join(run("report", "-c", stored.path, *options).stdout.split())
            for text in printed, page.read_text():
                assert ("missed by 0.5 MW" in text, "no meter to tell" in text) == (True, True)

        # Once the meter's own readings are gone, the rounds' means are left.
        stored.deliver(cutoffs=Cutoffs(0, 0, None, T0 + 3 * HOUR))
        assert [x["highest_mw"] for x in report(stored)["limits"]] == [11, 13.375, None, 7.9]


def test_a_limit_that_passed_during_downtime_is_in_the_statement(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        decide(stored, 0)
        stored.now = T0 + 5 * HOUR
        stored.restart()
        stored.deliver(limit(2, 12, 2), meter(2, 32), meter(3, 32))
        decide(stored, 5)
        assert [x["missed_by_mw"] for x in report(stored)["limits"]] == [20]


def test_orders_in_megawatts_are_judged_through_downtime(tmp_path, store):
    def cap(name, starts, expires):
        return order(name, "cap", 11, starts, expires, unit="MW")

    with Stored(tmp_path, **fleet(store=store, **WALL)) as stored:
        stored.deliver(cap("passed", 1, 2), cap("cancelled", 2, 3), cap("running", 4, 9))
        stored.deliver(order("1", "clear", cancels="cancelled"), order("2", "clear", starts=6))
        decide(stored, 0)
        stored.writer.release(len(stored.decisions))
        stored.now = T0 + 5 * HOUR
        stored.restart()
        loads(stored, range(5, 8))
        stored.deliver(meter(1, 32), meter(2, 32), meter(4, 31), meter(5, 11), meter(6, 32))
        found = [
            (x["override"], x["from"][11:13], x["to"][11:13], x["missed_by_mw"])
            for x in report(stored)["limits"]
        ]
        assert found == [("passed", "01", "02", 21), ("running", "04", "06", 20)]


def test_a_shadow_keeps_limits_and_is_not_judged_by_the_real_meter(tmp_path):
    with Stored(tmp_path, **fleet(mqtt={"shadow": True})) as stored:
        stored.deliver(limit(0, 11, 2), meter(0, 30))
        assert loads(stored, range(2)) == pytest.approx([6, 6])
        assert [x["kept"] for x in report(stored)["limits"]] == [None]


def test_a_reload_keeps_the_limit_and_converts_it_anew(tmp_path):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(limit(0, 11, 3), limit(0, 19, 3, site="b"))
        assert decide(stored, 0) == pytest.approx([6, 14])
        stored.restart(**fleet({"pue": 1}, **WALL))
        assert decide(stored, 1) == pytest.approx([9, 11])
        stored.restart(**fleet({"pue": 1}, {"name": "c"}, **WALL))
        stored.now = T0 + 2 * HOUR
        assert allocations(stored.decide(stored.now, 20, (20, 60), (10, 10), "ac")) == [9, 11]
        assert [x["site"] for x in report(stored)["limits"]] == ["a", "b"]
        assert_verified(stored.path, len(stored.decisions))


@pytest.mark.parametrize("length", ["15m", "4h"])
def test_another_length_of_round_does_not_change_a_past_outcome(tmp_path, length):
    with Stored(tmp_path, **fleet(**WALL)) as stored:
        stored.deliver(limit(1, 11))
        loads(stored, range(4))
        stored.deliver(meter(1, 10, 0.5), meter(1.5, 15, 0.5), meter(2, 32))
        stored.now = T0 + 4 * HOUR
        stored.restart(**fleet(fleet={"round": length}, **WALL))
        decide(stored, 4)
        assert [x["missed_by_mw"] for x in report(stored)["limits"]] == [4]


def test_a_sudden_limit_that_breaks_the_promise_is_named_as_the_cause(tmp_path):
    """The round is decided late, and the limit then takes away the room to make up for that."""
    with Stored(tmp_path, **TEMPTED | WALL) as stored:
        loads(stored, range(5))
        stored.now = T0 + 5.5 * HOUR
        stored.decide(T0 + 5 * HOUR, 20, (20, 60), (10, 10), "ab")
        before = stored.decisions[-1]["promise"]["a"]
        assert at(stored, 5.5, limit(5.5, 0, 1)) == 0
        after = stored.decisions[-1]["promise"]["a"]
        assert (before.get("broken_by"), after.get("broken_by")) == (None, "limit")
        assert "a limit at a meter changed" in run("explain", "-c", stored.path).stdout
