"""Made-up grids: a synthetic summer, and a fleet that pays for its peaks."""

from dataclasses import replace

import numpy as np

from fairobd.times import parse_time
from fairobd_sim.traces.synthetic import synthetic_trace

HOUR, DAY = 3600, 86_400
JUNE = int(parse_time("2026-06-01T00:00:00Z"))  # A Monday.


def rule(**changes):
    """One peak a month in four months, so a MW in a peak costs $15,000."""
    return {
        "name": "g",
        "timezone": "UTC",
        "months": "jun-sep",
        "highest": 1,
        "each": "month",
        "per_kw_year": {"a": 60},
        "published": True,
    } | changes


def grid_load(times, seed=0):
    """Synthetic. It is highest at about 16:00 UTC, in late July, and in spells of a few days."""
    random, days = np.random.default_rng(seed), (times - JUNE) / DAY

    def weather(at, memory, size):
        shocks = random.normal(0, size * np.sqrt(1 - memory**2), int(at[-1] - at[0]) + 200)
        spells = np.convolve(shocks, memory ** np.arange(100))[100:]
        return np.interp(at - at[0], np.arange(len(spells)), spells)

    season = 0.1 * np.cos(2 * np.pi * (days - 55) / 365.25)
    daily = 0.2 * np.cos(2 * np.pi * (days - 16 / 24))
    return 60_000 * np.exp(
        season + daily + weather(days, 0.7, 0.06) + weather(24 * days, 0.8, 0.006)
    )


def summer(settings, first_day, days, seed=0):
    """A synthetic trace with each grid's load. Day 0 is the first of June."""
    trace = synthetic_trace(settings, days * DAY // settings.round, seed)
    trace = trace.shifted(JUNE + first_day * DAY - trace.times[0])
    names = [each.series for each in settings.grid_peak]
    loads = [grid_load(trace.times, seed + index) for index in range(len(names))]
    values = np.column_stack([trace.values, *loads])
    return replace(trace, series=(*trace.series, *names), values=values)
