"""Which reading holds when, where a producer and a feed both serve a series."""

import random

import pytest

from fairobd.inputs.capacities import Capacities
from fairobd.inputs.series import Reading, Series
from tests.support.soak import seeds

ROUND = 12


def fed(time, value, duration=None):
    return Reading(time, value, duration, feed="a feed")


def series_of(readings):
    series = Series(ROUND)
    for reading in readings:
        series.add(reading)
    return series


def mean(readings, start=0):
    return series_of(readings).mean(start)


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([fed(0, 50, 12), Reading(0, 200, 1)], 62.5),
        ([fed(0, 50), Reading(0, 200, 1)], 62.5),
        ([fed(0, 50, 12), Reading(0, 200)], 200),
        ([Reading(0, 100), fed(2, 10, 10)], 25),
        ([Reading(0, 100, 12), Reading(3, 200), fed(6, 10, 6)], 175),
        ([Reading(0, 100), fed(2, 10, 10), Reading(11, 10, 1)], 25),
    ],
)
def test_a_producers_reading_takes_only_its_own_time_from_a_feed(readings, expected):
    assert [mean(readings), mean(readings[::-1])] == pytest.approx([expected, expected])


def holding(readings, second):
    """Of one source's readings, by the rules in the docs."""
    begun = sorted(each for each in readings if each.time <= second)
    for reading in reversed(begun):
        if reading.duration is None:
            if reading is begun[-1] and reading.time // ROUND == second // ROUND:
                return reading
        elif second < reading.time + reading.duration:
            return reading
    return None


@pytest.mark.parametrize("seed", seeds(20, 2))
def test_the_mean_and_the_stand_in_agree_with_a_count_second_by_second(seed):
    dice = random.Random(seed)

    def some(make):
        times = dice.sample(range(0, 2 * ROUND, 2), dice.randrange(5))
        return [make(t, dice.randrange(100), dice.choice([None, 1, 3, 12, 20])) for t in times]

    for _ in range(200):
        produced, feeds, held = some(Reading), some(fed), {}
        for second in range(2 * ROUND):
            own, feed = holding(produced, second), holding(feeds, second)
            is_stated = any(r.time <= second < r.time + (r.duration or 0) for r in produced)
            if own and (not feed or is_stated or own.time >= feed.time):
                held[second] = own
            elif feed:
                held[second] = feed
        series = series_of(dice.sample(produced + feeds, len(produced + feeds)))
        values = [reading.value for second, reading in held.items() if second >= ROUND]
        expected = pytest.approx(sum(values) / len(values)) if values else None
        assert series.mean(ROUND) == expected, series.readings

        last = held[max(held)] if held else None
        assert series.last_held(2 * ROUND) == last, series.readings
        series.forget_before(2 * ROUND)
        assert series.last_held(2 * ROUND) == last, (produced, feeds)


def test_a_producer_can_call_off_a_feeds_maintenance_for_as_long_as_it_says():
    capacities = Capacities(ROUND)
    capacities.add("a", [fed(0, 0, 48), Reading(0, 9, 24)])
    spans = [(0, 24), (12, 12), (12, 25), (30, 30)]
    assert [capacities.lowest("a", *span).value for span in spans] == [9, 9, 0, 0]
