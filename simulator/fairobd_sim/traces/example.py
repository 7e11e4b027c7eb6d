"""The tutorial's downloads, in the layouts of real ones. Every figure in them is made up."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.times import HOUR, Span, format_time, parse_time
from fairobd_sim.jobs.synthetic import synthetic_log
from fairobd_sim.traces.synthetic import Waves, sample_config

_START = parse_time("2026-02-01T00:00:00Z")
_HOURS, _HOURS_WITH_JOBS = 8 * 7 * 24, 4 * 7 * 24
_PEAK_REQUESTS = 100_000
_SHARES = {"arizona": 4 / 12, "iowa": 5 / 12, "texas": 3 / 12}  # As their capacities are.
# The mean price in Texas in each half of each week, in cents per kWh. Windy days are cheap.
_TEXAS_LEVELS = (8, 5, 10, 12, 4, 7, 11, 6, 4, 8, 13, 9, 5, 11, 10, 6)
# By the hour in which a spike starts, its prices in cents per kWh.
_TEXAS_SPIKES = {16 * 24 + 12: (30, 90, 140, 110, 60, 25), 37 * 24 + 19: (25, 70, 55, 20)}


def example_files() -> dict[str, str]:
    """Each file's text, by its name."""
    waves = Waves(np.arange(_HOURS, dtype=float), seed=1)
    requests, prices = _requests(waves), {"Price (cents/kWh)": _texas_prices(waves)}
    return {
        "requests.csv": _table("Synthetic: requests a second at each site", requests, digits=0),
        "texas-prices.csv": _table("Synthetic: hourly market prices", prices, digits=3),
        "arizona-tariff.json": json.dumps({"items": [_tariff()]}) + "\n",
    }


def example_files_with_jobs() -> dict[str, str]:
    """A trace and a job log for the fleet that `init --jobs` writes."""
    (queue,) = sample_config(kind="jobs").added("queue")
    waves = Waves(np.arange(_HOURS_WITH_JOBS, dtype=float), seed=1)
    prices = 55 * waves.daily(peak_hour=23, swing=0.6, noise=0.15)
    log = synthetic_log(queue, Span(_START, _START + _HOURS_WITH_JOBS * HOUR))
    lines = ["Synthetic: made-up jobs", "job,submitted,duration,size,limit"]
    lines += (
        f"{job.name},{format_time(job.submitted)},{length:g},{job.size:g},{job.time_limit:g}"
        for job, length in log.entries
    )
    return {
        "trace.csv": _table("Synthetic: hourly prices", {f"price:{queue.site}": prices}, digits=2),
        "jobs.csv": "\n".join(lines) + "\n",
    }


def _requests(waves: Waves) -> dict[str, Vector]:
    """Each site is busiest in its own afternoon, so the split is only roughly by capacity."""
    peak_hours = {"arizona": 22, "iowa": 19, "texas": 20}
    by_site = {
        site: share * waves.daily(peak_hours[site], swing=0.25, noise=0.03)
        for site, share in _SHARES.items()
    }
    scale = _PEAK_REQUESTS / np.sum(list(by_site.values()), axis=0).max()
    return {site: scale * requests for site, requests in by_site.items()}


def _texas_prices(waves: Waves) -> Vector:
    half_week = _HOURS / len(_TEXAS_LEVELS)
    middles = half_week * (np.arange(len(_TEXAS_LEVELS)) + 0.5)
    levels = np.interp(np.arange(_HOURS), middles, _TEXAS_LEVELS)
    prices: Vector = levels * waves.daily(peak_hour=23, swing=0.3, noise=0.1)
    for start, spike in _TEXAS_SPIKES.items():
        prices[start : start + len(spike)] = spike
    return prices


def _table(title: str, columns: Mapping[str, Vector], digits: int) -> str:
    lines = [title, ",".join(["Time", *columns])]
    for hour, values in enumerate(zip(*columns.values(), strict=True)):
        cells = (f"{value:.{digits}f}" for value in values)
        lines.append(",".join([format_time(_START + hour * HOUR), *cells]))
    return "\n".join(lines) + "\n"


def _tariff() -> dict[str, Any]:
    """A record of the Utility Rate Database. Energy costs more on weekday evenings."""
    weekday = [1 if 16 <= hour < 21 else 0 for hour in range(24)]
    return {
        "name": "Synthetic time-of-use tariff",
        "utility": "A made-up utility",
        "energyratestructure": [[{"rate": 0.052, "unit": "kWh"}], [{"rate": 0.11, "unit": "kWh"}]],
        "energyweekdayschedule": [weekday] * 12,
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 4}]],
        "flatdemandmonths": [0] * 12,
        "flatdemandunit": "kW",
        "demandwindow": 15,
    }
