"""When a round is decided."""

import pytest

from fairobd.control.controller import Memory
from fairobd.inputs.overrides import Override
from fairobd.times import parse_time
from tests.support.fleets import HOUR, T0, Bench, allocations


def hours(decisions):
    return [(parse_time(decision["time"]) - T0) / HOUR for decision in decisions]


def on_the_wall(now=T0, **inputs):
    return Bench(now, inputs={"clock": "wall", **inputs})


def test_a_complete_round_waits_for_its_start_less_the_lead():
    bench = on_the_wall(T0 - 1000, lead="10m")
    bench.send_round(T0)
    assert bench.tick() == []
    assert bench.controller.next_due(bench.now) == T0 - 600
    assert hours(bench.tick(T0 - 600)) == [0]


@pytest.mark.parametrize(("grace", "wait"), [("2m", 120), ("50m", HOUR / 2)])
def test_an_incomplete_round_waits_for_the_grace_but_at_most_half_a_round(grace, wait):
    bench = on_the_wall(grace=grace)
    bench.send_round(T0, without=["price/b"])
    assert bench.tick(T0 + wait - 1) == []
    assert bench.controller.waiting_for(bench.now) == ["price/b"]
    assert [d["degraded"] for d in bench.tick(T0 + wait)] == [["price/b"]]


@pytest.mark.parametrize(("age", "degraded"), [(2, []), (119, []), (121, ["workload"])])
def test_a_sample_from_just_before_the_round_serves_while_it_is_young(age, degraded):
    bench = on_the_wall()
    bench.decide(T0)
    bench.send_round(T0 + HOUR, without=["workload"])
    bench.send("workload", T0 + HOUR - age, 2.0)
    decisions = bench.tick(T0 + HOUR) if not degraded else bench.tick(T0 + HOUR + 120)
    assert [(d["workload"], d["degraded"]) for d in decisions] == [(2.0, degraded)]


def test_with_a_long_lead_one_rounds_value_does_not_pass_for_the_next():
    bench = on_the_wall(lead="3h")
    bench.send_round(T0)
    assert hours(bench.tick()) == [0]


def test_with_no_workload_ever_there_is_no_decision_and_it_says_why():
    bench = on_the_wall()
    bench.send_round(T0, without=["workload"])
    assert bench.tick(T0 + 5 * HOUR) == []
    assert bench.controller.waiting_for(bench.now) == ["workload"]


def test_a_first_start_in_mid_round_gives_the_other_feeds_their_grace():
    bench = on_the_wall(T0 + 1800)
    bench.send("workload", T0, 1.5)
    assert bench.tick(T0 + 1900) == []
    assert hours(bench.tick(T0 + 1920)) == [0]


def test_after_a_reconnect_queued_readings_get_a_moment():
    bench = on_the_wall()
    bench.decide(T0)
    bench.controller.resume(T0 + 1.5 * HOUR)
    assert bench.tick(T0 + 1.5 * HOUR) == []
    assert bench.decide(T0 + HOUR)["degraded"] == []


def test_downtime_gets_no_decision_and_no_dual_step_but_is_charged():
    bench = on_the_wall()
    first = bench.decide(T0)
    dual = list(bench.controller.last.after.policy.dual)
    bench.send("health/a", T0 + 2 * HOUR, 100)
    bench.now = T0 + 4 * HOUR
    later = bench.decide(T0 + 4 * HOUR)
    assert later["sequence"] == 2
    assert [site["dual"] for site in later["sites"].values()] == dual
    charged = (60 + 60 + 100 + 100) * allocations(first)[0] + 60 * allocations(later)[0]
    assert later["sites"]["a"]["burden"] == pytest.approx(1.2 * charged / 5)


def test_episodes_do_not_shift_across_downtime():
    bench = Bench(fleet={"episode": "4h"}, inputs={"clock": "wall"})
    bench.decide(T0)
    bench.now = T0 + 10 * HOUR
    bench.decide(T0 + 10 * HOUR)
    episode = bench.controller.last.after.episode
    assert (episode.start, episode.rounds) == (T0 + 8 * HOUR, 3)


def test_a_clock_set_back_decides_no_round_again():
    bench = on_the_wall(T0 + HOUR)
    bench.decide(T0 + HOUR)
    bench.send_round(T0)
    assert bench.tick(T0 + 10) + bench.tick(T0 + HOUR + 500) == []


def test_when_rounds_are_shortened_a_drain_acts_at_once_and_the_old_round_ends_early():
    hourly = on_the_wall()
    hourly.decide(T0)
    memory = Memory(last=hourly.controller.last)
    bench = Bench(T0 + 2400, memory, fleet={"round": "15m"}, inputs={"clock": "wall"})
    bench.controller.overrides.apply(Override("1", "a", "drain"), bench.now)
    (revised,) = bench.tick()
    assert (hours([revised]), revised["revision"], allocations(revised)[0]) == ([0], 1, 0)
    assert bench.controller.waiting_for(bench.now) == []
    bench.send_round(T0 + 2700)
    assert [(hours([d]), d["duration"]) for d in bench.tick(T0 + 2700)] == [([0.75], 900)]


def test_the_event_clock_begins_at_the_earliest_workload():
    bench = Bench()
    for hour in (3, 2):
        bench.send("workload", T0 + hour * HOUR, 1)
    for hour in range(4):
        bench.send_round(T0 + hour * HOUR, without=["workload"])
    assert hours(bench.tick()) == [2, 3]


def test_one_silent_feed_costs_the_event_clock_one_grace_and_not_one_a_round():
    bench = Bench()
    for hour in range(10):
        bench.send_round(T0 + hour * HOUR, without=["health/c"])
    assert bench.tick(T0 + 119) == []
    assert hours(bench.tick(T0 + 120)) == list(range(9))


@pytest.mark.parametrize(("resumes", "decided"), [(7, [1, 2, 3, 4, 5, 6, 7]), (8, [8])])
def test_a_gap_is_filled_up_to_max_age_and_passed_over_beyond(resumes, decided):
    bench = Bench()
    bench.decide(T0)
    bench.send_round(T0 + resumes * HOUR)
    assert bench.tick() == []
    assert hours(bench.tick(T0 + 120)) == decided


@pytest.mark.parametrize(("offset", "duration"), [(2700, None), (1200, 900)])
def test_with_a_lead_a_scheduled_reading_is_no_sample_of_the_next_round(offset, duration):
    bench = on_the_wall(T0 + 1260, lead="1h")
    bench.decide(T0)
    bench.send_round(T0 + HOUR, without=["workload"])
    bench.send("workload", T0 + offset, 1, duration=duration)
    assert bench.tick() == []


def test_a_stray_workload_far_ahead_rushes_no_round():
    bench = Bench()
    bench.decide(T0)
    bench.send("workload", T0 + 300 * 24 * HOUR, 1)
    assert bench.tick(T0 + 500) == []
    bench.send("price/a", T0 + HOUR, 60)
    assert bench.tick() == []
    assert bench.decide(T0 + HOUR)["degraded"] == []
    bench.send("price/a", T0 + 2 * HOUR, 60)
    assert bench.tick() == []
    assert hours(bench.tick(bench.now + 120)) == [2]


def test_after_a_large_jump_back_it_says_that_it_waits_for_the_clock():
    bench = on_the_wall()
    bench.decide(T0)
    assert [bench.controller.waiting_for(now) for now in (T0, T0 - 9 * HOUR)] == [[], ["clock"]]
