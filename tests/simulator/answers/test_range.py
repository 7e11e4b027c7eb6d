"""The range must hold about nine times in ten, on long synthetic traces."""

from dataclasses import replace
from itertools import permutations
from statistics import fmean

import numpy as np
import pytest

from fairobd.times import WEEK
from fairobd.views.answers.timing import Timing
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.report.savings import savings_of
from fairobd_sim.traces.synthetic import synthetic_trace
from tests.support.fleets import config


def coverage(weeks, spans, per_kw=(0, 0, 0), spikes_a_week=0):
    """How often one backtest's range holds the saving of another, each on its own weeks."""
    sites = [
        {"name": name, "capacity": 10, "timezone": "UTC"}
        | ({"demand_charge": [{"per_kw": rate}]} if rate else {})
        for name, rate in zip("abc", per_kw, strict=True)
    ]
    settings = config(site=sites, cost={"imbalance": 0.3, "switching": 5, "fairness": 1}).settings
    trace, random = synthetic_trace(settings, 168 * weeks * spans, seed=7), np.random.default_rng(7)
    values, price = trace.values.copy(), trace.series.index("price/b")
    values[:, trace.series.index("workload")] *= 0.8
    values[:, price] *= np.repeat(random.lognormal(-0.4, 0.1, weeks * spans), 168)
    is_spike = random.random(len(values)) < spikes_a_week / 168
    values[is_spike, price] *= random.lognormal(2.5, 1, is_spike.sum())
    found = []
    for start in trace.times[0] + weeks * WEEK * np.arange(spans):
        part = replace(trace, values=values).between(start, start + weeks * WEEK)
        results = replay(settings, part, ["fairobd", "proportional"], Method())
        savings = savings_of(results, settings, Method())
        found.append((savings.saving, Timing.of(savings.account, savings.tables).range))
    return fmean(low <= saving <= high for (_, (low, high)), (saving, _) in permutations(found, 2))


@pytest.mark.soak
@pytest.mark.parametrize(
    "case",
    [
        {"weeks": 4, "spans": 80},
        {"weeks": 12, "spans": 40},
        {"weeks": 4, "spans": 80, "spikes_a_week": 2},
        {"weeks": 4, "spans": 24, "per_kw": (20, 5, 10)},
    ],
    ids=["four weeks", "twelve weeks", "spikes", "demand charges"],
)
def test_the_range_holds_about_as_often_as_it_claims(case):
    held = coverage(**case)
    print(f"{case}: {held:.0%}")
    assert 0.82 <= held <= 0.97
