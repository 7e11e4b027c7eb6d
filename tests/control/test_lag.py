"""Why more fairness can lower the bill: it shortens the lag that the switching cost causes.

Two sites are alike, except that the price at one of them swings once a day. The expected loads
come from the formulas in docs/algorithm.md, solved for two sites.
"""

import math

import numpy as np
import pytest

from tests.support.fleets import HOUR, T0, Bench, allocations

HOURS = np.arange(7 * 24)
SWING = 10 * np.cos(2 * np.pi * HOURS / 24)
PRICE, HEALTH, IMBALANCE = 50, 40, 30


def decided_loads(switching, fairness):
    bench = Bench(
        site=[{"name": name, "capacity": 1, "initial": 0.5} for name in "ab"],
        cost={"imbalance": IMBALANCE, "switching": switching, "fairness": fairness},
    )
    decisions = (
        bench.decide(T0 + hour * HOUR, 1, (PRICE + swing, PRICE), (HEALTH, HEALTH), names="ab")
        for hour, swing in enumerate(SWING)
    )
    return np.array([allocations(decision)[0] for decision in decisions])


def expected_loads(switching, fairness):
    """`extra` is site a's load above half, and `gap` is a's fairness price less b's."""
    extra, gap, squared_burden, loads = 0, 0, 0, []
    for swing in SWING:
        extra = (2 * switching * extra - swing - gap * HEALTH) / (2 * switching + 4 * IMBALANCE)
        squared_burden += HEALTH**2 * ((0.5 + extra) ** 2 + (0.5 - extra) ** 2)
        gap += 0.6 * fairness * 2 * HEALTH * extra / math.sqrt(squared_burden)
        gap = np.clip(gap, -fairness, fairness)
        loads.append(0.5 + extra)
    return np.array(loads)


def saving_and_lag(switching, fairness):
    """The saving in an hour, and by how many hours the load lags the cheap power in the end."""
    loads = decided_loads(switching, fairness)
    assert loads == pytest.approx(expected_loads(switching, fairness), abs=1e-6)
    last_day = loads[-24:]
    return np.mean((0.5 - loads) * SWING), last_day.argmax() - SWING[-24:].argmin()


def test_with_a_high_switching_weight_some_fairness_ends_the_lag_and_more_overshoots():
    none, some, much = (saving_and_lag(1000, fairness) for fairness in (0, 22, 100))
    assert [lag for _, lag in (none, some, much)] == [5, 0, -6]
    assert some[0] > 3 * max(none[0], much[0])


def test_with_no_switching_weight_there_is_no_lag_and_fairness_only_costs():
    none, some, much = (saving_and_lag(0, fairness) for fairness in (0, 1, 3))
    assert none[1] == 0
    assert none[0] > some[0] > much[0]
