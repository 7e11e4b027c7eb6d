"""One producer's slip costs only its own series."""

import json
import time

import aiomqtt
import pytest

from fairobd.adapters.session import Delivery
from fairobd.config.file import load_config
from fairobd.daemon.feeding import Feeding
from fairobd.inputs.past import History
from fairobd.inputs.series import Reading
from fairobd.views.vitals import Vitals
from tests.support.cli import assert_verified, run
from tests.support.fleets import HOUR, T0, Bench, round_values, write_config
from tests.support.stores import Stored, as_message, batch_of

# East has a to itself, and shares b with west.
ORIGINS = [{"name": "east", "latency": {"a": 1, "b": 1}}, {"name": "west", "latency": {"b": 1}}]
FLEET = {"site": [{"name": "a", "capacity": 40}, {"name": "b", "capacity": 60}], "origin": ORIGINS}


def refusals(controller, name, value, hour=99):
    message = as_message(name, {"time": T0 + hour * HOUR, "value": value})
    return [reason for _, reason in batch_of(controller, message).refusals]


def after_hours(count):
    bench = Bench()
    for hour in range(count + 1):  # The last one is still running.
        bench.decide(T0 + hour * HOUR)
    return bench.controller


def test_a_health_rate_far_above_a_days_history_is_refused_but_a_price_may_spike():
    assert refusals(after_hours(23), "health/b", 6e7) == []
    controller = after_hours(24)
    (reason,) = refusals(controller, "health/b", 6001)
    assert "more than 100 times the highest in the fleet's history, 60" in reason
    assert refusals(controller, "health/b", 6000) + refusals(controller, "price/b", 9e4) == []


def test_a_gap_in_a_history_of_short_rounds_does_not_disarm_the_guard():
    history = History(["health/a"], 10)
    for index in range(history.rounds - 5):
        history.fill(T0 + 10 * index, [60])
    assert history.highest(slice(0, 1)) == 60


def feeding_of(tmp_path, controller, *feeds):
    vitals = Vitals(load_config(write_config(tmp_path, feed=list(feeds))), controller=controller)
    feeding = Feeding(vitals, deliver=None)
    feeding.follow(vitals.config)
    return feeding


def heard(feeding, topic, payload, was_queued=False):
    message = aiomqtt.Message(topic, json.dumps(payload).encode(), 1, False, 1, None)
    return [r for fed in feeding.readings_in(Delivery(message, None, was_queued)) for r in fed[1]]


@pytest.mark.parametrize(("first", "from_the_second"), [(60, []), (6e7, [61])])
def test_a_wild_feed_leaves_its_series_to_the_next(tmp_path, first, from_the_second):
    feeds = [{"kind": "mqtt", "series": "health/a", "topic": topic} for topic in "xy"]
    feeding = feeding_of(tmp_path, after_hours(24), *feeds)
    heard(feeding, "x", first)
    assert [reading.value for reading in heard(feeding, "y", 61)] == from_the_second


@pytest.mark.parametrize(("series", "counted"), [("workload", []), ("capacity/a", [0])])
def test_a_queued_sample_is_not_dated_by_what_another_feed_has_said(tmp_path, series, counted):
    feeds = [{"kind": "mqtt", "series": series, "topic": topic} for topic in "xy"]
    controller = Bench().controller
    feeding = feeding_of(tmp_path, controller, *feeds)
    controller.receive(series, heard(feeding, "y", 0.5), time.time())
    assert heard(feeding, "x", 0, was_queued=True) == []
    assert [reading.value for reading in heard(feeding, "elsewhere", 1)] == counted


def test_a_feeds_other_readings_are_kept_beside_a_wild_one():
    batch = batch_of(after_hours(24))
    batch.take_readings("health/a", [Reading(T0 + 30 * HOUR, 6e7), Reading(T0 + 31 * HOUR, 61)])
    assert (len(batch.refusals), [r.value for r in batch.changes.readings.values()]) == (1, [61])


@pytest.mark.parametrize("mode", [[], ["--live"]])
def test_a_replay_refuses_the_same_rate_and_says_so(tmp_path, mode):
    def replayed(wild):
        rows = [round_values(health=(wild if hour == 26 else 60, 15, 35)) for hour in range(30)]
        lines = [",".join(map(str, [T0 + i * HOUR, *row.values()])) for i, row in enumerate(rows)]
        header = ",".join(["time", *rows[0]]).replace("/", ":")
        (trace := tmp_path / "trace.csv").write_text("\n".join([header, *lines]))
        options = "-c", write_config(tmp_path), "--trace", trace, "--policy=proportional", *mode
        done = run("replay", "--json", *options)
        return json.loads(done.stdout)["policies"][0]["worst_burden"], done.stderr

    worst, said = replayed(6e7)
    assert worst == pytest.approx(60 * 1.2 * 0.5)
    assert "health:a at 2026-01-06T02:00:00Z" in said


@pytest.mark.parametrize(
    ("sections", "name", "capacity"),
    [
        ({}, "workload", 3),
        (FLEET, "workload/east", 100),
        (
            {"site": FLEET["site"][:1], "region": [{"name": "r"}], "cost": {"shortfall": 9}},
            "demand/r",
            40,
        ),
    ],
)
def test_a_workload_far_above_the_fleets_capacity_is_refused(sections, name, capacity):
    controller = Bench(**sections).controller
    assert (
        "more than 100 times the fleet's capacity" in refusals(controller, name, 101 * capacity)[0]
    )
    assert refusals(controller, name, 100 * capacity) == []


def decide(stored, **workloads):
    stored.decide(T0, 0, (50, 50), (10, 10), "ab", without=["workload"])
    stored.deliver(*((f"workload/{n}", {"time": T0, "value": v}) for n, v in workloads.items()))
    stored.now += 120
    return stored.deliver()


def served(decision):
    return {name: sum(part["routes"].values()) for name, part in decision["origins"].items()}


def test_in_a_shortfall_an_origin_counts_for_no_more_than_its_sites_could_carry(tmp_path):
    with Stored(tmp_path, **FLEET) as stored:
        decision = decide(stored, east=70, west=9000)
    # West counts for 60, so each gets 100 / 130 of its claim.
    assert served(decision) == pytest.approx({"east": 7000 / 130, "west": 6000 / 130})
    assert decision["origins"]["west"]["unserved"] == pytest.approx(9000 - 6000 / 130)
    assert_verified(stored.path, len(stored.decisions))


@pytest.mark.parametrize("ahead", [[], [("workload/west", {"time": T0 + 3 * HOUR, "value": 1})]])
def test_an_origin_that_was_never_heard_from_gets_only_the_room_that_is_left(tmp_path, ahead):
    with Stored(tmp_path, inputs={"clock": "wall"}, **FLEET) as stored:
        stored.deliver(*ahead)
        first = decide(stored, east=70)
        capped = stored.deliver(
            ("override", {"id": "1", "site": "a", "action": "cap", "value": 20})
        )
    assert (served(first), first["degraded"]) == (
        pytest.approx({"east": 70, "west": 30}),
        ["workload/west"],
    )
    assert (served(capped), capped["unserved"]) == (pytest.approx({"east": 70, "west": 10}), 0)
    assert_verified(stored.path, len(stored.decisions))
