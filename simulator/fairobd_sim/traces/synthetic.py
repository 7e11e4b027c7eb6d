"""The sample fleet, which is the paper's seven sites, and a synthetic week for any fleet."""

import os
import tomllib
from collections.abc import Sequence
from importlib.resources import files
from itertools import cycle
from pathlib import Path

import numpy as np

from fairobd.config.file import Config, config_from
from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.inputs.signals import HEALTH, PRICE, WORKLOAD
from fairobd.models.choice import model_for
from fairobd.times import DAY, HOUR, parse_time, round_start
from fairobd_sim.paper.published import PEAK_WORKLOAD, SITES
from fairobd_sim.traces.trace import Trace

SOURCE = "a synthetic sample"
_MONDAY = parse_time("2026-01-05T00:00:00Z")
_MOST_ROUNDS = 2016

_FLEET = '[fleet]\nname = "sample"\n' + "".join(
    f'[[site]]\nname = "{name}"\ncapacity = 1\npue = {site.pue}\n' for name, site in SITES.items()
)


# The latencies are made up.
_ORIGINS = """
[cost]
latency = 0.5
[[origin]]
name = "east"
latency = { virginia = 8, illinois = 22, iowa = 30, texas = 36 }
[[origin]]
name = "central"
latency = { iowa = 10, illinois = 12, texas = 18, wyoming = 24, arizona = 38 }
[[origin]]
name = "west"
latency = { washington = 14, arizona = 16, wyoming = 26, texas = 42 }
"""


def sample_config(assignments: Sequence[str] = (), kind: str = "fleet") -> Config:
    text = {"fleet": _FLEET, "origins": _FLEET + _ORIGINS}.get(kind)
    text = text or (files("fairobd.config") / f"{kind}-template.toml").read_text("utf-8")
    return config_from(tomllib.loads(text), Path("sample.toml"), assignments, os.environ)


class Waves:
    """Made-up series with a mean of about 1, at these hours since a midnight."""

    def __init__(self, hours: Vector, seed: int) -> None:
        self._hours, self._random = hours, np.random.default_rng(seed)

    def daily(self, peak_hour: float, swing: float, noise: float) -> Vector:
        daily = swing * np.cos(2 * np.pi * (self._hours - peak_hour) / 24)
        shocks = self._random.normal(0, noise, len(self._hours) + 5)
        drift = np.convolve(shocks, np.ones(6) / np.sqrt(6), "valid")
        shape: Vector = np.maximum(1 + daily + drift, 0.02)
        return shape


def synthetic_trace(settings: Settings, rounds: int | None = None, seed: int = 0) -> Trace:
    """Daily waves and noise around the paper's means. No market ever had these numbers."""
    rounds = rounds or max(24, min(7 * DAY // settings.round, _MOST_ROUNDS))
    times = round_start(_MONDAY, settings.round) + settings.round * np.arange(rounds, dtype=float)
    hours = (times - _MONDAY) / HOUR
    wave = Waves(hours, seed).daily
    model = model_for(settings)
    weekend = np.where(hours // 24 % 7 >= 5, 0.7, 1)
    demand = wave(18, 0.55, 0.05) * weekend
    peak = model.limits.capacity.sum() * PEAK_WORKLOAD / len(SITES)
    columns = {WORKLOAD.name: demand * peak / demand.max()}
    for index, (name, means) in enumerate(zip(settings.sites, cycle(SITES.values()))):
        columns[f"{PRICE.name}/{name}"] = means.price * wave(22 + index % 4, 0.3, 0.08)
        columns[f"{HEALTH.name}/{name}"] = means.health * wave(4 + 3 * index, 0.2, 0.06)
    sizes = model.usual_demand()  # Demand from several places peaks in turn.
    parts = np.array([s * wave(21 + 24 * i / len(sizes), 0.7, 0.05) for i, s in enumerate(sizes)])
    if len(sizes):
        scaled = parts * min(peak, 1.7 * sizes.sum()) / parts.sum(axis=0).max()
        columns = dict(zip(model.columns.demand_series, scaled, strict=True)) | columns
    series = model.columns.series
    values = [columns[name] if name in columns else wave(12, 0.3, 0.1) for name in series]
    return Trace(series, times, np.column_stack(values), SOURCE)
