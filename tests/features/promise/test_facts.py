"""The debts across restarts and reloads, and on facts that the decisions did not have."""

from dataclasses import replace

import numpy as np
import pytest

from fairobd.control.decider import Decider
from fairobd.features.promise.debts import MEMORY, Debts
from fairobd.inputs.signals import Values
from fairobd.round.inputs import RoundInputs
from fairobd.store.writer import Cutoffs
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, allocations, config
from tests.support.promises import TEMPTED, breaches, broken_rounds, debt, debts_and_limits
from tests.support.soak import seeds
from tests.support.statements import decide, kinds_of_concern, reading, reasons, report, status
from tests.support.stores import Stored

ON_THE_WALL = TEMPTED | {"inputs": {"clock": "wall"}}


def loads_of_a(stored, hours, **more):
    return [decide(stored, hour, **more)[0] for hour in hours]


def test_the_cheap_site_gets_the_load_until_its_community_is_owed_the_leeway(stored):
    assert loads_of_a(stored, range(7)) == pytest.approx([20, 20, 20, 20, 19, 10, 10])
    assert stored.decisions[-1]["promise"] == {
        "a": {"debt": pytest.approx(490), "limit": pytest.approx(500)},
        "b": {"debt": 0, "limit": pytest.approx(500)},
    }
    assert report(stored)["promise"]["held"] is True
    assert "promise" not in reasons(stored)


def test_good_hours_earn_no_right_to_bad_ones(stored):
    assert loads_of_a(stored, range(4), prices=(60, 20)) == pytest.approx([0] * 4)
    assert loads_of_a(stored, range(4, 10)) == pytest.approx([20, 20, 20, 20, 19, 10])


def test_a_restart_changes_no_decision(stored):
    loads = []
    for hour in range(7):
        loads += loads_of_a(stored, [hour])
        stored.restart()
    assert loads == pytest.approx([20, 20, 20, 20, 19, 10, 10])
    assert_verified(stored.path, len(stored.decisions))


def test_a_reload_keeps_each_debt_and_a_shorter_leeway_breaks_nothing(stored):
    loads_of_a(stored, range(3))
    sites = [{"name": "b", "capacity": 20}, {"name": "a", "capacity": 20}]
    stored.restart(**TEMPTED | {"site": sites, "promise": {"leeway": "1h"}})
    decide(stored, 3)
    assert stored.decisions[-1]["sites"]["a"]["allocation"] == pytest.approx(0.2)
    assert debt(stored.decisions[-1]) == pytest.approx(202)
    assert breaches(stored) == []
    assert_verified(stored.path, len(stored.decisions))


def test_the_verdict_says_when_the_debts_leave_no_room_and_a_longer_leeway_ends_that(stored):
    loads_of_a(stored, range(5))
    stored.restart(**TEMPTED | {"promise": {"leeway": "1h"}})
    # Site b takes what it may of the debt of 490. Then each community is at its limit, or above.
    assert loads_of_a(stored, range(5, 8)) == pytest.approx([0.2, 10, 10])
    assert "debts are above their limits" in reasons(stored)
    assert "leeway" in kinds_of_concern(stored)
    stored.restart(**TEMPTED | {"promise": {"leeway": "8h"}})
    assert loads_of_a(stored, [8]) == [20]
    assert "limits" not in reasons(stored)


def test_a_debt_beyond_all_the_room_of_the_others_is_still_worked_off(tmp_path):
    """If b and c filled up to their limits, no load could ever move again."""
    sites = [{"name": name, "capacity": 30} for name in "abc"]
    sections = {"site": sites, "promise": {"leeway": "1d"}, "cost": {"imbalance": 1}}
    decider, last = Decider(config(**TEMPTED | sections).settings), None
    for hour in range(600):
        rates = [10, 9, 11] if hour % 12 < 6 else [10, 11, 9]
        values = Values(decider.model.columns, np.array([30.0, 40, 40, 40, *rates]))
        inputs = RoundInputs(hour * HOUR, values)
        if hour == 1:  # The ledger finds that a is owed four days, where each may be owed one.
            found = Debts(np.array([9600.0, 0, 0]), np.full(3, 100 / HOUR), np.full(3, MEMORY))
            inputs = replace(inputs, features={"promise": found})
        last = decider.next(last, inputs, overrides=(), now=inputs.time)
        assert not last.after.features["promise"].breaches
    assert last.after.features["promise"].debts.debt.max() <= 2400


def test_a_promise_that_is_made_later_starts_without_debts(tmp_path):
    with Stored(tmp_path, **TEMPTED | {"promise": {}}) as stored:
        loads_of_a(stored, range(8))
        assert "promise" not in stored.decisions[-1]
        assert report(stored)["promise"] is None
        stored.restart(**TEMPTED)
        assert loads_of_a(stored, range(8, 14)) == pytest.approx([20, 20, 20, 20, 19, 10])
        assert report(stored)["promise"]["hours"] == 6
        assert "in force for only 6.0 h" in run("report", "-c", stored.path).stdout
        assert_verified(stored.path, len(stored.decisions))


def test_shorter_rounds_keep_the_limit(stored):
    loads_of_a(stored, range(2))
    stored.restart(**TEMPTED | {"fleet": {"round": "30m"}})
    decide(stored, 2)
    assert stored.decisions[-1]["promise"]["a"] == pytest.approx({"debt": 250, "limit": 500})


def test_a_late_health_rate_breaks_it_and_the_debt_is_worked_off(stored):
    loads_of_a(stored, range(12), prices=(60, 20))
    assert loads_of_a(stored, range(12, 18)) == pytest.approx([20, 20, 20, 20, 19, 10])
    stored.deliver(reading("health/a", 13, 46))  # 360 more of debt, and 20 more on the usual 100.
    assert status(stored)["promise"]["a"] == {
        "debt": pytest.approx(850),
        "limit": pytest.approx(600),
        "broken_by": "late_facts",
    }
    assert breaches(stored) == [("a", 14, "late_facts")]
    assert "The promise to a was broken" in reasons(stored)
    assert "readings that came late" in reasons(stored)

    stored.restart()
    assert loads_of_a(stored, [18]) == [0]
    assert debt(stored.decisions[-1]) == pytest.approx(750)
    assert "The promise to a was broken" in reasons(stored)
    loads_of_a(stored, range(19, 23))
    assert debt(stored.decisions[-1]) < stored.decisions[-1]["promise"]["a"]["limit"]
    assert "promise" not in reasons(stored)
    assert breaches(stored) == [("a", 14, "late_facts")]
    assert_verified(stored.path, len(stored.decisions))


def test_a_late_rate_that_lifts_the_debt_above_todays_limit_counts_as_a_breach(stored):
    """The rate raises the early limits so much that no round broke its own."""
    loads_of_a(stored, range(12))
    stored.deliver(reading("health/a", 1, 70))
    assert list(status(stored)["promise"]["a"].values())[:2] == pytest.approx([1090, 750])
    stored.deliver(reading("price/a", 0, 21))
    loads_of_a(stored, [12])
    assert breaches(stored) == [("a", 11, "correction")]
    assert "The promise to a was broken" in reasons(stored)

    stored.deliver(reading("health/a", 1, 10))
    assert (breaches(stored), "promise" in reasons(stored)) == ([], False)


def test_a_correction_takes_a_breach_back(stored):
    loads_of_a(stored, range(8))
    stored.deliver(reading("load/a", 6, 20), reading("load/b", 6, 0))
    assert (breaches(stored), "promise" in reasons(stored)) == ([("a", 6, "fleet")], True)
    stored.deliver(reading("load/a", 6, 10), reading("load/b", 6, 10))
    assert (breaches(stored), "promise" in reasons(stored)) == ([], False)


def test_a_late_fact_does_not_pay_off_a_later_debt(stored):
    """The first hour's debt was paid before the present one began."""
    loads_of_a(stored, [0])
    loads_of_a(stored, [1], prices=(60, 20))
    loads_of_a(stored, range(2, 5))
    stored.deliver(reading("health/a", 0, 5))
    assert status(stored)["promise"]["a"]["debt"] == pytest.approx(300)


def test_a_breach_that_was_worked_off_before_it_came_to_light_is_still_told(stored):
    loads_of_a(stored, range(5))
    loads_of_a(stored, range(5, 12), prices=(60, 20))
    stored.deliver(reading("load/a", 4, 20), reading("load/b", 4, 0))
    stored.deliver(reading("load/a", 5, 20), reading("load/b", 5, 0))
    assert status(stored)["promise"]["a"]["debt"] < 500
    assert "The promise to a was broken, last in the round at 2026-01-05 05:00" in reasons(stored)


def test_a_fleet_that_does_not_obey_breaks_it(stored):
    for hour in range(7):
        decide(stored, hour)
        stored.deliver(reading("load/a", hour, 20), reading("load/b", hour, 0))
    assert status(stored)["promise"]["a"]["debt"] == pytest.approx(700)
    assert breaches(stored) == [("a", 5, "fleet")]
    assert "did not follow the controller's decisions" in reasons(stored)
    assert loads_of_a(stored, [7]) == [0]


def test_meters_alone_show_that_the_fleet_does_not_obey(stored):
    for hour in range(13):
        decide(stored, hour, workload=(workload := 16 + hour % 4))
        stored.deliver(reading("usage/a", hour, workload), reading("usage/b", hour, 0.0 + 2))
    statement = report(stored)
    assert (statement["evidence"], statement["promise"]["held"]) == ("contradicted", False)
    assert {cause for _, _, cause in breaches(stored)} >= {"fleet"}
    assert loads_of_a(stored, [13]) == [0]


def test_a_site_that_draws_more_than_its_model_owes_by_its_meter(tmp_path):
    workloads, loads = [20 - 2 * (hour % 5) for hour in range(40)], []
    with Stored(tmp_path, **TEMPTED | {"promise": {"leeway": "20h"}}) as stored:
        for hour, workload in enumerate(workloads):
            a, b = decide(stored, hour, workload)
            stored.deliver(reading("usage/a", hour, 1.5 * a), reading("usage/b", hour, b))
            loads.append(a)
        real = debts_and_limits([15 * x for x in loads], [7.5 * w for w in workloads], 20 * HOUR)
        assert list(status(stored)["promise"]["a"].values()) == pytest.approx(real[-1])
        assert real[-1][0] <= real[-1][1]
        assert breaches(stored) == []


def test_downtime_adds_to_the_debt(stored):
    loads_of_a(stored, [0])
    stored.controller.pass_over_until(T0 + 9 * HOUR)
    assert loads_of_a(stored, [9]) == [0]
    assert debt(stored.decisions[-1]) == pytest.approx(800)
    assert breaches(stored) == [("a", 5, "downtime")]
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.parametrize(
    ("prices", "hours", "owed", "broken"),
    [((20, 60), 5, 500, []), ((20, 60), 7, 700, [700]), ((60, 20), 5, 100, [])],
)
def test_a_span_that_ends_within_downtime_has_the_debt_of_that_time(
    stored, prices, hours, owed, broken
):
    loads_of_a(stored, range(3))
    decide(stored, 3, prices=prices)
    stored.controller.pass_over_until(T0 + 12 * HOUR)
    decide(stored, 12)
    promise = report(stored, "--to", T0 + hours * HOUR)["promise"]
    assert promise["communities"]["a"]["debt"] == pytest.approx(owed)
    assert [each["debt"] for each in promise["breaches"]] == pytest.approx(broken)


def test_it_yields_to_a_ramp_and_says_so(tmp_path):
    sites = [{"name": "a", "capacity": 20, "initial": 20, "ramp": 3}, {"name": "b", "capacity": 20}]
    with Stored(tmp_path, **TEMPTED | {"site": sites}) as stored:
        assert loads_of_a(stored, range(6)) == pytest.approx([20, 20, 20, 20, 19, 16])
        assert stored.decisions[-1]["promise"]["a"]["broken_by"] == "ramp"
        assert breaches(stored) == [("a", 5, "ramp")]
        assert "a ramp limit" in reasons(stored)
        assert "This round breaks the promise to a" in run("explain", "-c", stored.path).stdout


def test_an_override_binds_the_baseline_too_and_so_adds_no_debt(stored):
    loads_of_a(stored, range(6))
    stored.deliver(("override", {"id": "1", "site": "b", "action": "drain"}))
    assert loads_of_a(stored, [6]) == [20]
    assert (debt(stored.decisions[-1]), breaches(stored)) == (pytest.approx(490), [])


def test_a_late_decision_makes_up_for_the_time_before_it(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        loads_of_a(stored, range(4))
        stored.now = T0 + 4.5 * HOUR  # The last allocation has added 100 by now, at this rate.
        late = stored.decide(T0 + 4 * HOUR, 20, (20, 60), (20, 10), "ab")
        assert late["promise"]["a"]["limit"] == pytest.approx(600)
        assert (allocations(late)[0], debt(late)) == pytest.approx((18.8, 588))
        assert status(stored)["promise"]["a"]["debt"] == pytest.approx(588)
        assert_verified(stored.path, len(stored.decisions))


def test_a_late_decision_with_no_room_to_make_up_for_it_is_a_breach(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL | {"promise": {"leeway": "2h"}}) as stored:
        loads_of_a(stored, range(8), prices=(60, 20))
        assert loads_of_a(stored, [8, 9]) == pytest.approx([20, 19.6])
        stored.now = T0 + 10.9 * HOUR
        stored.decide(T0 + 10 * HOUR, 40, (20, 60), (10, 10), "ab")
        assert breaches(stored) == [("a", 10, "late_decision")]


def test_a_shadow_is_judged_by_its_own_decisions(tmp_path):
    with Stored(tmp_path, **TEMPTED, mqtt={"shadow": True}) as stored:
        loads = []
        for hour in range(7):
            loads += loads_of_a(stored, [hour])
            stored.deliver(reading("load/a", hour, 20), reading("load/b", hour, 0))
        assert loads == pytest.approx([20, 20, 20, 20, 19, 10, 10])
        assert breaches(stored) == []


@pytest.mark.soak
def test_retention_and_a_long_correction_lose_no_debt(stored):
    loads = loads_of_a(stored, range(800))
    stored.deliver(reading("price/a", 799, 21), cutoffs=Cutoffs(0, 0, decisions=T0 + 799 * HOUR))
    first = int(799 - report(stored)["rounds"] + 1)
    assert first > 400
    stored.deliver(reading("health/a", first, 700))
    rates = [700 if hour == first else 10 for hour in range(800)]
    real = debts_and_limits(np.multiply(rates, loads), np.multiply(rates, 10), 5 * HOUR)
    assert list(status(stored)["promise"]["a"].values())[:2] == pytest.approx(real[-1])


@pytest.mark.parametrize("seed", seeds(12, quick=1))
def test_the_debts_are_those_of_the_facts_in_whatever_order_they_come(stored, seed):
    random, hours = np.random.default_rng(seed), 16
    rates, loads = np.full(hours, 10.0), np.zeros(hours)
    for hour in range(hours):
        loads[hour] = decide(stored, hour, prices=random.uniform(0, 100, 2).tolist())[0]
        past = int(random.integers(hour + 1))
        if random.random() < 0.5:
            rates[past] = random.uniform(0, 40)
            stored.deliver(reading("health/a", past, rates[past]))
        else:
            loads[past] = load = random.uniform(0, 20)
            stored.deliver(reading("load/a", past, load), reading("load/b", past, 20 - load))
        if random.random() < 0.2:
            stored.restart()
    real = debts_and_limits(rates * loads, rates * 10, 5 * HOUR)
    stated = report(stored)["promise"]
    assert list(stated["communities"]["a"].values()) == pytest.approx(
        [*real[-1], *np.max(real, axis=0)]
    )
    broken = {
        hour
        for each in stated["breaches"]
        if each["community"] == "a" and each["cause"] != "correction"
        for hour in range(int(each["from"][11:13]), int(each["to"][11:13]))
    }
    assert broken == set(broken_rounds(real, slack=1e-3))
    assert_verified(stored.path, len(stored.decisions))
