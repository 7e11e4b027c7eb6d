import numpy as np
import pytest

from fairobd.planner import forecast as forecasting
from tests.support.fleets import HOUR


def forecast(past, ahead, round_length):
    return forecasting.forecast(past, np.array([True, False]), ahead, round_length)


def waves(rounds, per_day=24):
    daily = np.cos(2 * np.pi * np.arange(rounds) / per_day)
    return np.column_stack([10 + 5 * daily, 50 - 20 * daily])


def test_one_reading_persists():
    assert forecast(np.array([[4.0, -7]]), 3, HOUR) == pytest.approx(np.array([[4, -7]] * 3))


@pytest.mark.parametrize(("per_day", "days"), [(24, 3), (24, 28), (96, 21)])
def test_the_daily_shape_is_learnt_despite_gaps(per_day, days):
    truth = waves((days + 1) * per_day, per_day)
    past = truth[:-per_day].copy()
    past[[5, 6, 40], 1] = np.nan
    found = forecast(past, per_day, 24 * HOUR // per_day)
    assert found == pytest.approx(truth[-per_day:], rel=0.1, abs=4)


def test_after_three_weeks_it_expects_the_weekend():
    truth = waves(27 * 24)
    truth[np.arange(len(truth)) // 24 % 7 >= 5, 0] *= 0.5
    saturday = forecast(truth[:-24], 24, HOUR)[:, 0].mean()
    assert abs(saturday - 5) < abs(saturday - 10)


def test_a_spike_fades_within_hours_and_does_not_return_the_next_day():
    past = waves(7 * 24)
    past[-1, 1] = 5000
    found = forecast(past, 24, HOUR)[:, 1]
    assert found[0] > 1000
    assert found[9:].max() < 150
