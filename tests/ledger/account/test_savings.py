"""Cases in which a saving is easily wrong. Each truth is worked out by hand."""

import csv

import pytest

from fairobd.times import format_time
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, allocations
from tests.support.statements import (
    CHEAPEST,
    ON_THE_WALL,
    decide,
    doubts,
    reading,
    reasons,
    report,
    status,
)
from tests.support.stores import Stored

WORKLOADS = [8, 20, 11, 17, 6, 14, 19, 9]


def test_with_facts_on_time_there_is_no_doubt_and_obedience_is_assumed(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
    whole = report(stored)
    assert (whole["bill"], whole["saving"]) == (400, 400)
    assert (whole["evidence"], whole["shadow"], whole["doubts"]) == ("assumed", False, [])


@pytest.mark.parametrize("workloads", [WORKLOADS, [20] * 8, [20]])
def test_a_fleet_whose_meters_show_that_it_ignores_the_decisions_saves_nothing(tmp_path, workloads):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour, workload in enumerate(workloads):
            decide(stored, hour, workload)
            stored.deliver(*(reading(f"usage/{site}", hour, workload / 2) for site in "ab"))
    whole = report(stored, "--html", tmp_path / "page.html")
    assert (whole["evidence"], doubts(whole)) == ("contradicted", ["contradicted"])
    assert (whole["bill"], whole["saving"]) == (pytest.approx(40 * sum(workloads)), 0)
    assert whole["baseline"] == {
        "bill": whole["bill"],
        "demand": 0,
        "grid": 0,
        "burden": whole["burden"],
    }
    assert "None can be claimed" in (tmp_path / "page.html").read_text()
    assert "instead of" not in run("report", "-c", stored.path).stdout
    assert "does not follow" in reasons(stored)


def test_load_readings_give_the_real_saving_and_the_alarm_ends_when_the_fleet_obeys(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour in range(12):
            decide(stored, hour)
            loads = (12, 8) if hour < 6 else (20, 0)
            stored.deliver(reading("load/a", hour, loads[0]), reading("load/b", hour, loads[1]))
            if hour == 5:
                assert "40% of its load runs at another site" in reasons(stored)
                assert "by the latest readings" in reasons(stored)  # A statement has its own span.
    assert "follow" not in reasons(stored)
    whole = report(stored)
    assert (whole["evidence"], doubts(whole)) == ("measured", ["not_followed"])
    assert whole["saving"] == pytest.approx(6 * 2 * 40 + 6 * 400)


def test_headroom_that_is_not_carried_is_no_disobedience_and_no_saving(tmp_path):
    with Stored(tmp_path, inputs={"headroom": 0.25}, **CHEAPEST) as stored:
        stored.deliver(("override", {"id": "1", "site": "b", "action": "cap", "value": 6}))
        assert decide(stored, 0, workload=16) == [20, 0]
        stored.deliver(reading("load/a", 0, 16), reading("load/b", 0, 0))
    whole = report(stored)
    assert (whole["bill"], whole["doubts"]) == (16 * 20, [])
    assert whole["baseline"]["bill"] == pytest.approx(10 * 20 + 6 * 60)


def test_the_baseline_keeps_a_pin_when_less_is_carried_than_an_unserved_workload(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        stored.deliver(("override", {"id": "1", "site": "b", "action": "pin", "value": 8}))
        assert decide(stored, 0, workload=50) == [20, 8]
        stored.deliver(reading("load/a", 0, 12))
    assert report(stored)["baseline"]["bill"] == pytest.approx(12 * 20 + 8 * 60)


def test_prices_every_quarter_of_an_hour_count_for_their_quarters(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0)
        for quarter in (0.25, 0.5, 0.75):
            stored.now = T0 + quarter * HOUR
            stored.deliver(reading("price/a", quarter, 200))
    assert report(stored)["saving"] == pytest.approx(10 * (60 - 155))
    assert status(stored)["account"]["saving"] == pytest.approx(-950)


def test_a_sample_from_a_slow_clock_prices_the_round_that_it_served(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        for hour, price in enumerate([20, 30, 50]):
            stored.deliver(("price/a", {"time": T0 + hour * HOUR - 2, "value": price}))
            decide(stored, hour, without=["price/a"])
    assert report(stored)["bill"] == pytest.approx(20 * (20 + 30 + 50), rel=1e-3)
    assert report(stored)["doubts"] == []


def test_a_price_for_a_part_of_a_round_is_a_doubt_once_that_round_is_over(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        stored.deliver(reading("price/a", 0, 20, duration=900))
        decide(stored, 0, without=["price/a"])
        assert report(stored)["doubts"] == []
        decide(stored, 1)
    assert doubts(report(stored)) == ["thin_rates"]


def test_a_price_that_comes_late_or_is_corrected_settles_its_round(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0)
        stored.now = T0 + HOUR + 120
        stored.decide(T0 + HOUR, 20, (20, 60), (10, 10), "ab", without=["price/a"])
        waiting = report(stored)
        assert (waiting["saving"], doubts(waiting)) == (400, ["unknown_prices"])
        assert waiting["hours_without"] == {"prices": 1, "health_rates": 0}
        stored.deliver(reading("price/a", 1, 600))
        stored.restart()
        stored.deliver(reading("price/a", 0, 40, issued=2), reading("price/a", 0, 30, issued=1))
    assert (report(stored)["saving"], report(stored)["doubts"]) == (pytest.approx(200 - 5400), [])


def test_a_late_health_rate_enters_the_next_dual_step_once(tmp_path):
    with Stored(tmp_path, site=CHEAPEST["site"]) as stored:
        first = decide(stored, 0)
        stored.deliver(reading("health/a", 0, 50), reading("health/a", 0, 50))
        stored.restart()
        second, third = decide(stored, 1), decide(stored, 2)
    settled = [decision.get("settled") for decision in stored.decisions]
    assert settled == [None, pytest.approx({"rounds": 1, "bill": 0, "damage": 40 * first[0]}), None]
    burden = 50 * first[0] + 10 * (second[0] + third[0])
    assert 3 * stored.decisions[-1]["sites"]["a"]["burden"] == pytest.approx(burden)
    assert_verified(stored.path, len(stored.decisions))


def test_nothing_is_claimed_for_downtime_after_a_spike_until_its_prices_come(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0, prices=(20, 2000))
        decide(stored, 71)
        blind = report(stored)
        stored.deliver(reading("price/a", 1, 20, duration=70 * HOUR))
        stored.deliver(*(reading("price/b", hour, 25) for hour in range(1, 71)))
    assert blind["saving"] == pytest.approx(19_800 + 400)
    assert (blind["hours"]["downtime"], blind["hours_without"]["prices"]) == (70, 70)
    assert doubts(blind) == ["unknown_prices", "unknown_rates", "downtime"]
    assert blind["baseline"]["burden"]["b"] == 2 * 100
    assert report(stored)["saving"] == pytest.approx(19_800 + 400 + 70 * 50)


def test_a_cheap_site_that_draws_more_than_its_model_shows_a_loss(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour, workload in enumerate(WORKLOADS):
            decide(stored, hour, workload, prices=(30, 40))
            stored.deliver(reading("usage/a", hour, 1.5 * workload), reading("usage/b", hour, 0))
    whole = report(stored)
    assert whole["saving"] == pytest.approx(sum(WORKLOADS) / 2 * (40 - 1.5 * 30))
    assert (whole["evidence"], whole["doubts"]) == ("metered", [])
    assert "1.5 MW at a" in run("report", "-c", stored.path).stdout


def test_where_a_steady_load_cannot_show_the_slope_that_is_a_doubt(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour in range(8):
            decide(stored, hour)
            stored.deliver(reading("usage/a", hour, 30), reading("usage/b", hour, 0))
    assert (report(stored)["evidence"], doubts(report(stored))) == ("metered", ["unknown_slope"])


def test_one_odd_round_does_not_set_the_slope_for_the_others(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour in range(30):
            decide(stored, hour, workload := 19 + hour % 2)
            stored.deliver(reading("usage/a", hour, workload), reading("usage/b", hour, 0))
        decide(stored, 30, 15)
        stored.deliver(reading("usage/a", 30, 18), reading("usage/b", 30, 0))
    assert report(stored)["saving"] == pytest.approx((30 * 19.5 + 15) / 2 * 40)


def test_a_plant_that_changes_together_with_its_model_contradicts_nothing(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour, workload in enumerate(WORKLOADS * 2):
            if hour == 8:
                rebuilt = {"name": "a", "capacity": 20, "pue": 1.5, "idle_mw": 9}
                stored.restart(**CHEAPEST | {"site": [rebuilt, CHEAPEST["site"][1]]})
            decide(stored, hour, workload)
            power = workload if hour < 8 else 9 + 1.5 * workload
            stored.deliver(reading("usage/a", hour, power), reading("usage/b", hour, 0))
    whole = report(stored)
    assert (whole["evidence"], whole["doubts"]) == ("metered", [])
    assert whole["saving"] == pytest.approx(sum(WORKLOADS) / 2 * (40 + 30))


@pytest.mark.parametrize("load", [0, 40])
def test_load_readings_that_are_far_from_the_workload_are_a_doubt(tmp_path, load):
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.deliver(reading("load/a", 0, load), reading("load/b", 0, 0))
    assert doubts(report(stored)) == ["odd_load"]
    assert f"add up to {5 * load}% of the workload" in reasons(stored)


def test_load_readings_for_half_of_each_round_do_not_excuse_the_meters(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
        for site in "ab":
            stored.deliver(
                reading(f"usage/{site}", 0, 10), reading(f"load/{site}", 0, 10, duration=1800)
            )
    assert (report(stored)["evidence"], report(stored)["saving"]) == ("contradicted", 0)


def test_a_late_reading_without_a_duration_lasts_as_long_as_its_round_did(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, 18))
        stored.restart(fleet={"round": "15m"}, **CHEAPEST)
        decide(stored, 1)
        stored.deliver(reading("usage/a", 0, 22))
    assert report(stored)["energy_mwh"]["metered"] == pytest.approx(22)


def idling(**sections):
    sites = [{"name": "a", "capacity": 20, "idle_mw": 4}, {"name": "b", "capacity": 20}]
    return {"site": sites, "cost": {"imbalance": "auto", "switching": "auto"}} | sections


def test_a_meter_stuck_at_zero_settles_nothing_and_is_named(tmp_path_factory):
    with (
        Stored(tmp_path_factory.mktemp("stuck"), **idling()) as stuck,
        Stored(tmp_path_factory.mktemp("plain"), **idling()) as plain,
    ):
        for hour in range(6):
            assert decide(stuck, hour) == decide(plain, hour)
            stuck.deliver(reading("usage/a", hour, 0))
    whole, unmetered = report(stuck), report(plain)
    assert (whole["bill"], whole["baseline"]) == (unmetered["bill"], unmetered["baseline"])
    assert (doubts(whole), whole["energy_mwh"]["metered"]) == (["meter_in_doubt"], 0)
    assert "may be dead: a" in reasons(stuck)


def test_a_meter_that_dies_within_a_round_counts_until_then(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, 22), reading("usage/a", 0.5, 0))
    assert report(stored)["bill"] == pytest.approx(20 * (22 + 20) / 2)


def test_a_meter_at_zero_is_believed_when_the_load_bears_it_out(tmp_path):
    with Stored(tmp_path, **idling()) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, 0))
        stored.deliver(reading("load/a", 0, 0), reading("load/b", 0, 20))
    assert report(stored)["bill"] == 20 * 60
    assert "meter_in_doubt" not in doubts(report(stored))


@pytest.mark.parametrize(("value", "words"), [(0, "may be dead"), (40, "a tenth from the model")])
def test_a_meters_alarm_ends_when_its_readings_grow_old(tmp_path, value, words):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, value))
        decide(stored, 24)
        assert words in reasons(stored)
        decide(stored, 50)
    assert "meter" not in reasons(stored)


@pytest.mark.parametrize(("signal", "evidence"), [("usage", "metered"), ("load", "measured")])
def test_a_shadow_is_compared_with_what_the_real_fleet_did(tmp_path, signal, evidence):
    with Stored(tmp_path, mqtt={"shadow": True}, **CHEAPEST) as stored:
        for hour in range(3):
            decide(stored, hour)
            stored.deliver(reading(f"{signal}/a", hour, 15), reading(f"{signal}/b", hour, 5))
    whole = report(stored, "--html", tmp_path / "page.html")
    assert (whole["shadow"], whole["evidence"], whole["doubts"]) == (True, evidence, [])
    assert (whole["bill"], whole["burden"]) == (1200, {"a": 600, "b": 0})
    assert whole["baseline"] == {
        "bill": 1800,
        "demand": 0,
        "grid": 0,
        "burden": {"a": 450, "b": 150},
    }
    assert not any("settled" in decision for decision in stored.decisions)
    for text in (run("report", "-c", stored.path).stdout, (tmp_path / "page.html").read_text()):
        assert "This is a shadow" in text
    assert "follow" not in reasons(stored)


@pytest.mark.parametrize("signal", ["load", "usage"])
@pytest.mark.parametrize(
    ("is_drained_in_shadow", "real_loads", "is_doubted"),
    [
        (False, (0, 20), True),
        (True, (20, 0), True),
        (True, (0, 20), False),
        (False, (20, 0), False),
    ],
)
def test_a_shadow_doubts_a_site_that_is_closed_on_one_side_only(
    tmp_path, signal, is_drained_in_shadow, real_loads, is_doubted
):
    with Stored(tmp_path, mqtt={"shadow": True}, **CHEAPEST) as stored:
        if is_drained_in_shadow:
            stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        decide(stored, 0)
        stored.deliver(*map(reading, (f"{signal}/a", f"{signal}/b"), (0, 0), real_loads))
    said = {doubt["kind"]: doubt["message"] for doubt in report(stored)["doubts"]}
    assert list(said) == (["other_limits"] if is_doubted else [])
    assert not is_doubted or said["other_limits"].startswith("At a")


def test_a_shadow_doubts_many_closed_sites_that_are_each_small(tmp_path):
    names = [f"s{number}" for number in range(60)]
    fleet = CHEAPEST | {"site": [{"name": name, "capacity": 20} for name in names]}
    loads = [0] * 6 + [20] * 54  # With equal prices no money is at stake, but the burdens are.
    with Stored(tmp_path, mqtt={"shadow": True}, **fleet) as stored:
        stored.decide(T0, 1080, [30] * 60, [10] * 60, names)
        stored.deliver(*(reading(f"load/{n}", 0, x) for n, x in zip(names, loads, strict=True)))
    assert "other_limits" in doubts(report(stored))


def test_a_shadow_doubts_a_short_closure_that_gives_it_its_saving(tmp_path):
    with Stored(tmp_path, mqtt={"shadow": True}, **CHEAPEST) as stored:
        for hour in range(60):
            decide(stored, hour)
            a, b = (0, 20) if hour == 5 else (20, 0)
            stored.deliver(reading("load/a", hour, a), reading("load/b", hour, b))
    assert list(doubts(report(stored))) == ["other_limits"]


def test_a_shadow_names_the_sites_whose_errors_cancel(tmp_path):
    with Stored(tmp_path, mqtt={"shadow": True}, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.deliver(reading("load/a", 0, 10), reading("load/b", 0, 10))
        stored.deliver(reading("usage/a", 0, 7), reading("usage/b", 0, 13))
    assert doubts(report(stored)) == ["wrong_model"]


def test_a_shadow_whose_model_is_wrong_says_that_this_is_no_saving(tmp_path):
    with Stored(tmp_path, mqtt={"shadow": True}, **CHEAPEST) as stored:
        decide(stored, 0)
        stored.deliver(reading("usage/a", 0, 24), reading("usage/b", 0, 0))
    assert doubts(report(stored)) == ["other_load"]


@pytest.mark.parametrize("lead", [0, 20])
def test_without_tracking_a_late_drain_is_weighted_by_time(tmp_path, lead):
    sections = CHEAPEST | {"inputs": {"clock": "wall", "lead": f"{lead}m"}}
    with Stored(tmp_path, **sections) as stored:
        decide(stored, 0)
        stored.now += 0.9 * HOUR
        stored.decide(T0 + HOUR, 20, (20, 60), (10, 10), "ab")  # With a lead, it is decided now.
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
    first = report(stored, "--to", format_time(T0 + HOUR))
    assert (first["bill"], first["saving"]) == pytest.approx((0.9 * 400 + 0.1 * 1200, 0.9 * 400))
    assert first["hours"]["overrides"] == pytest.approx(0.1)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("hour", [0, 7])
def test_a_days_total_stands_beside_an_hourly_reading_of_that_day(tmp_path, hour, order):
    day = reading("usage/a", 0, 504, unit="MWh", duration=24 * HOUR)
    with Stored(tmp_path, **CHEAPEST) as stored:
        for each in range(24):
            decide(stored, each)
        for message in [day, reading("usage/a", hour, 44)][::order]:
            stored.deliver(message)
    that_hour = "--from", format_time(T0 + hour * HOUR), "--to", format_time(T0 + (hour + 1) * HOUR)
    assert report(stored)["energy_mwh"]["metered"] == pytest.approx(504)
    assert report(stored, *that_hour)["energy_mwh"]["metered"] == pytest.approx(44)


def test_daily_totals_contradict_nothing_and_what_they_hide_is_a_doubt(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        for hour in range(48):
            decide(stored, hour, prices=(20, 60) if hour % 24 < 12 else (60, 20))
        for site in "ab":
            stored.deliver(*(reading(f"usage/{site}", h, 10, duration=24 * HOUR) for h in (0, 24)))
    whole = report(stored)
    assert (whole["evidence"], doubts(whole)) == ("metered", ["long_readings"])
    assert f"off by about ${48 * 400:,}" in whole["doubts"][0]["message"]
    for span in (("--from", str(T0 + 36 * HOUR)), ("--to", str(T0 + 12 * HOUR))):
        part = report(stored, *span)
        assert (part["evidence"], doubts(part)) == ("assumed", ["cut_readings"])
    assert "cut_readings" not in doubts(report(stored, "--to", str(T0 + 24 * HOUR)))


@pytest.mark.parametrize("names", ["a", "abc"])
def test_a_site_added_or_removed_over_a_restart_saves_nothing_at_equal_prices(tmp_path, names):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0, prices=(70, 70))
        stored.now = T0 + 24.5 * HOUR
        stored.restart(**ON_THE_WALL | {"site": [{"name": n, "capacity": 20} for n in names]})
        known = (reading(f"price/{name}", 1, 70, duration=23 * HOUR) for name in names)
        stored.decide(T0 + 24 * HOUR, 20, [70] * len(names), [10] * len(names), names)
        stored.deliver(*known)
    whole = report(stored)
    assert (whole["rounds"], whole["saving"]) == (25, pytest.approx(0, abs=1e-9))
    assert whole["bill"] >= 24.5 * 20 * 70


@pytest.mark.parametrize("clock", ["wall", "event"])
def test_when_rounds_are_lengthened_the_time_until_the_next_is_billed_once(tmp_path, clock):
    sections = CHEAPEST | {"inputs": {"clock": clock}}
    with Stored(tmp_path, fleet={"round": "15m"}, **sections) as stored:
        decide(stored, 0)
        stored.restart(fleet={"round": "1h"}, **sections)
        decide(stored, 1)
    assert (report(stored)["bill"], report(stored)["hours"]["downtime"]) == (2 * 400, 0.75)


def test_when_rounds_are_shortened_a_drain_acts_at_once_and_all_time_is_billed_once(tmp_path):
    with Stored(tmp_path, **ON_THE_WALL) as stored:
        decide(stored, 0)
        stored.now += 0.6 * HOUR
        stored.restart(fleet={"round": "15m"}, **ON_THE_WALL)
        revised = stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        assert allocations(revised) == [0, 20]
        decide(stored, 0.75)
        decide(stored, 1)
    whole = report(stored)
    assert (whole["rounds"], whole["bill"]) == (3, pytest.approx(0.6 * 400 + 0.65 * 1200))
    assert_verified(stored.path, len(stored.decisions))


def test_the_csv_has_a_line_for_each_round_and_site_and_names_stay_text(tmp_path):
    names, path = ("=SUM(A1)", "b"), tmp_path / "ledger.csv"
    sections = ON_THE_WALL | {"site": [{"name": name, "capacity": 20} for name in names]}
    with Stored(tmp_path, **sections) as stored:
        for hour in (0, 4):
            stored.now = T0 + hour * HOUR
            stored.decide(stored.now, 20, (20, 60), (10, 10), names)
    whole = report(stored, "--csv", path)
    lines = list(csv.DictReader(path.read_text().splitlines()))
    assert [line["site"] for line in lines] == ["'=SUM(A1)", "b"] * 5
    assert [line["downtime"] for line in lines[::2]] == list("01110")
    assert sum(float(line["bill"]) for line in lines) == whole["bill"] == 5 * 400
    assert sum(float(line["baseline_bill"]) for line in lines) == 3 * 400 + 2 * 800


def test_a_fleet_that_ignores_a_drain_puts_no_site_of_the_baseline_above_its_capacity(tmp_path):
    with Stored(tmp_path, **CHEAPEST) as stored:
        stored.deliver(("override", {"id": "1", "site": "a", "action": "drain"}))
        assert decide(stored, 0, workload=30) == [0, 20]
        stored.deliver(reading("load/a", 0, 10), reading("load/b", 0, 20))
        statement = report(stored)
    # Site b is full, so the baseline too must run the other 10 at site a.
    assert statement["baseline"]["bill"] == pytest.approx(10 * 20 + 20 * 60)
    assert statement["saving"] == pytest.approx(0, abs=1e-9)
