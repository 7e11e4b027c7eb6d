"""What a round's value is, and what stands in when there is none."""

import pytest

from fairobd.errors import Refused
from fairobd.inputs import admission
from fairobd.times import DAY, parse_time
from tests.support.fleets import HOUR, T0, Bench


def price_from(*readings):
    bench = Bench()
    for offset, value, more in readings:
        bench.send("price/a", T0 + offset, value, **more)
    assert bench.decide(T0, without=["price/a"])["degraded"] == []
    return bench.used("price/a")


@pytest.mark.parametrize(
    ("readings", "mean"),
    [
        pytest.param([(900 * i, v, {}) for i, v in enumerate((10, 20, 30, 80))], 35, id="quarters"),
        pytest.param([(0, 10, {}), (2700, 50, {})], 20, id="holds until the next"),
        pytest.param([(3, 42, {})], 42, id="stamped a little late"),
        pytest.param([(1800, 10, {}), (2700, 30, {})], 20, id="only the covered part counts"),
        pytest.param([(0, 10, {"duration": 900}), (1800, 40, {})], 30, id="a duration ends"),
        pytest.param([(-2 * HOUR, 7, {"duration": 3 * HOUR})], 7, id="a span is no gap"),
        pytest.param(
            [(-HOUR, 10, {"duration": DAY}), (900, 50, {"duration": 900})], 20, id="a span resumes"
        ),
        pytest.param([(0, 1, {}), (0, 2, {})], 2, id="replaced"),
        pytest.param([(0, 1, {"issued": 9}), (0, 2, {"issued": 5})], 1, id="issued earlier"),
        pytest.param([(0, 5, {}), (HOUR - 2, 5, {}), (HOUR, 99, {})], 5, id="the next round's"),
    ],
)
def test_a_rounds_value_is_the_time_weighted_mean(readings, mean):
    assert price_from(*readings) == pytest.approx(mean)


def silent_round(bench, time, silent):
    """Decide a round without one series, by letting the next workload wait out the grace."""
    bench.send_round(time, without=[silent])
    bench.send("workload", time + HOUR, 1.5)
    (decision,) = bench.tick(bench.now + 120)
    assert decision["degraded"] == [silent]
    return bench.used(silent)


def test_the_last_value_stands_in_until_max_age_and_then_the_history():
    bench = Bench(inputs={"max_age": "2h"})
    for hour in range(48):
        bench.decide(T0 + hour * HOUR, prices=(100 + hour % 24, 80, 70))
    stand_ins = [silent_round(bench, T0 + hour * HOUR, "price/a") for hour in range(48, 52)]
    assert stand_ins == [123, 123, 102, 103]


def test_a_rate_never_seen_is_the_fleets_highest_and_not_zero():
    assert silent_round(Bench(), T0, "health/b") == 60


def test_a_reading_is_late_only_if_its_round_used_a_stand_in():
    bench = Bench()
    bench.decide(T0)
    silent_round(bench, T0 + HOUR, "price/a")
    assert not bench.send("price/a", T0, 61).late
    assert not bench.send("price/b", T0 + HOUR, 81).late
    assert bench.send("price/a", T0 + HOUR + 5, 62).late
    assert bench.tick() == []
    assert silent_round(bench, T0 + 2 * HOUR, "price/a") == 62


def test_a_stale_retained_reading_is_judged_by_its_own_time():
    bench = Bench()
    bench.decide(T0)
    bench.send("price/a", T0 - 30 * DAY, 999)
    assert silent_round(bench, T0 + HOUR, "price/a") == 60


def test_old_readings_join_the_history_and_leave_memory():
    bench = Bench()
    bench.decide(T0)
    for hour in range(1, 49):
        bench.send("price/a", T0 - hour * HOUR, hour)
    bench.decide(T0 + HOUR)
    inbox = bench.controller.inbox
    assert list(inbox.history.before(T0)[-3:, 1]) == [3, 2, 1]
    assert len(inbox.series["price/a"].readings) == 2


@pytest.mark.parametrize(
    "hours",
    [
        ["2026-03-29T01:00+01:00", "2026-03-29T03:00+02:00", "2026-03-29T04:00+02:00"],
        ["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00", "2026-10-25T03:00+01:00"],
    ],
)
def test_a_change_of_daylight_saving_loses_and_doubles_no_round(hours):
    bench = Bench()
    times = [parse_time(bench.decide(parse_time(hour))["time"]) for hour in hours]
    assert [time - times[0] for time in times] == [0, HOUR, 2 * HOUR]


def test_a_reading_too_far_ahead_is_refused():
    bench = Bench(inputs={"clock": "wall"})
    bench.send("price/a", T0 + 34 * DAY, 1)
    with pytest.raises(Refused, match="35 days ahead"):
        bench.send("price/a", T0 + 36 * DAY, 1)


def test_a_series_holds_only_so_many_readings(monkeypatch):
    monkeypatch.setattr(admission, "MOST_READINGS_HELD", 1)
    bench = Bench()
    bench.send("price/a", T0, 1)
    with pytest.raises(Refused, match="would be waiting"):
        bench.send("price/a", T0 + 1, 1)


def test_a_correction_joins_the_history_but_one_sample_sent_again_does_not():
    bench = Bench()
    bench.send("price/b", T0 + 1800, 40)
    for hour in range(3):
        bench.decide(T0 + hour * HOUR)
    bench.send("price/a", T0, 500)
    bench.send("price/b", T0 + 1800, 40)
    bench.decide(T0 + 3 * HOUR)
    assert list(bench.controller.inbox.history.before(T0 + HOUR)[-1, 1:3]) == [500, 60]


def test_the_stand_in_is_the_value_that_held_last_and_not_the_one_that_began_last():
    bench = Bench()
    bench.send("price/a", T0, 30, duration=3 * HOUR)
    bench.send("price/a", T0 + HOUR, 900, duration=600)
    for hour in range(3):
        bench.decide(T0 + hour * HOUR, without=["price/a"])
    assert [silent_round(bench, T0 + hour * HOUR, "price/a") for hour in (3, 4)] == [30, 30]
