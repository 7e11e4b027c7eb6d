from itertools import permutations

import numpy as np
import pytest

from fairobd.errors import Refused
from fairobd.inputs.curves import Curve, Curves
from fairobd.inputs.series import Reading
from tests.support.fleets import HOUR, T0

DAY = 24 * HOUR


def quarters(readings, count):
    curve = Curve()
    for reading in readings:
        curve.add(reading)
    return curve.means(T0 - 900, T0 + 900 * (count - 1), 900).tolist()


def test_a_sample_holds_until_the_next_or_for_an_hour_in_any_order_and_past_midnight():
    readings = [Reading(T0 - 902, 1), Reading(T0 + 903, 2), Reading(T0 + 1800, 3, duration=900)]
    for order in permutations(readings):
        assert np.array_equal(quarters(order, 7), [1, 1, 2, 3, np.nan, np.nan, np.nan], True)


@pytest.mark.parametrize(
    ("first", "second", "value"),
    [
        ({}, {}, 2),
        ({"issued": T0 + 9}, {"issued": T0 + 5}, 1),
        ({}, {"feed": "f"}, 1),
        ({"feed": "f", "issued": T0 + 9}, {"issued": T0 + 5}, 2),
    ],
)
def test_a_later_issue_and_a_producer_win(first, second, value):
    readings = [Reading(T0 - 900, 1, 900, **first), Reading(T0 - 900, 2, 900, **second)]
    assert quarters(readings, 1) == [value]


def test_a_producers_sample_wins_over_a_feed_for_as_long_as_it_holds():
    of_the_feed = [Reading(T0 - 900 + n * HOUR, 1, HOUR, feed="f") for n in (0, 1)]
    for order in permutations([*of_the_feed, Reading(T0, 2)]):
        assert quarters(order, 8) == [1, 2, 2, 2, 2, 1, 1, 1]


def test_only_changed_days_are_saved_and_old_ones_are_forgotten():
    curves, readings = Curves(["grid/g"], {}), [Reading(T0 - 900, 1)]
    curves.add("grid/g", readings, T0)
    assert set(curves.take_changes()) == {("grid/g", T0 - DAY), ("grid/g", T0)}
    curves.add("grid/g", readings, T0)
    assert curves.take_changes() == {}
    curves.forget_old_days(T0 + 402 * DAY)
    assert curves.by_name["grid/g"].days == {}
    with pytest.raises(Refused, match="400 days ago"):
        curves.add("grid/g", readings, T0 + 402 * DAY)
    with pytest.raises(Refused, match="a day at most"):
        curves.add("grid/g", [Reading(T0 + 402 * DAY, 1, 2 * DAY)], T0)
