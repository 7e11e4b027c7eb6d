"""The tutorial's downloads, in the layouts of real ones. Every figure in them is made up."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.times import HOUR, Span, format_time, parse_time
from fairobd_sim.jobs.synthetic import synthetic_log
from fairobd_sim.traces.synthetic import Waves, sample_config

_START, _HOURS = parse_time("2026-02-01T00:00:00Z"), 28 * 24
_PEAK_REQUESTS = 80_000
_SHARES = {"arizona": 4 / 12, "iowa": 5 / 12, "texas": 3 / 12}  # As their capacities are.


def example_files() -> dict[str, str]:
    """Each file's text, by its name."""
    waves = Waves(np.arange(_HOURS, dtype=float), seed=1)
    requests = waves.daily(peak_hour=20, swing=0.35, noise=0.03)
    requests *= _PEAK_REQUESTS / requests.max()
    by_site = {site: share * requests for site, share in _SHARES.items()}
    prices = {"Price (cents/kWh)": 5.5 * waves.daily(peak_hour=23, swing=0.6, noise=0.15)}
    return {
        "requests.csv": _table("Synthetic: requests a second at each site", by_site, digits=0),
        "texas-prices.csv": _table("Synthetic: hourly market prices", prices, digits=3),
        "arizona-tariff.json": json.dumps({"items": [_tariff()]}) + "\n",
    }


def example_files_with_jobs() -> dict[str, str]:
    """A trace and a job log for the fleet that `init --jobs` writes."""
    (queue,) = sample_config(kind="jobs").added("queue")
    prices = 55 * Waves(np.arange(_HOURS, dtype=float), seed=1).daily(23, swing=0.6, noise=0.15)
    log = synthetic_log(queue, Span(_START, _START + _HOURS * HOUR))
    lines = ["Synthetic: made-up jobs", "job,submitted,duration,size,limit"]
    lines += (
        f"{job.name},{format_time(job.submitted)},{length:g},{job.size:g},{job.time_limit:g}"
        for job, length in log.entries
    )
    return {
        "trace.csv": _table("Synthetic: hourly prices", {f"price:{queue.site}": prices}, digits=2),
        "jobs.csv": "\n".join(lines) + "\n",
    }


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
