"""Tracking, live capacity and meters: how soon the daemon reacts, and how it all scales."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import psutil

from benchmarks.daemon import new_rig, stopwatch
from benchmarks.measuring import Ratio, fleet_of, side_by_side, site_tables, versus
from fairobd.inputs.signals import USAGE
from fairobd_sim.backtest.plant import Plant
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.traces.trace import Trace
from tests.support.fleets import HOUR, T0, write_trace
from tests.support.servers import until

TRACKING = {"inputs": {"clock": "wall", "headroom": 0.12}, "tracking": {"enabled": True}}


def measure() -> Iterator[Ratio]:
    yield from _reaction()
    yield from _scaling()
    yield from _memory()


def _reaction() -> Iterator[Ratio]:
    with new_rig() as rig:
        _, peer = rig.start(site=site_tables(7), fleet={"round": "7d"}, **TRACKING)
        peer.send_round(time.time(), 0.5, [50] * 7, [20] * 7, [f"s{i}" for i in range(7)])
        peer.decision(1)
        watch = stopwatch(peer)

        def seconds(name: str, value: float) -> float:
            return watch(lambda: peer.send(name, {"time": time.time(), "value": value}))

        surges = [seconds("workload", 0.5 * 1.1**step) for step in range(1, 21)]
        losses = [seconds(f"capacity/s{site}", 0) for site in range(7)]
    for work, taken in (("A surge", surges), ("A lost site", losses)):
        figures = f"the slowest of {len(taken)}; median {np.median(taken) * 1e3:.1f} ms"
        yield Ratio(f"{work} to its revision", "", max(taken) * 1e3, "ms", figures, at_most=1000)


def _sampled(days: int, step: int, meters: bool = False) -> Trace:
    """Hourly rates, with a noisy workload and any meter readings every `step` seconds."""
    settings = fleet_of(7).settings
    hourly, each = synthetic_trace(settings, 24 * days), HOUR // step
    values = np.full((len(hourly.times) * each, len(hourly.series)), np.nan)
    values[::each] = hourly.values
    noise = np.random.default_rng(0).uniform(0.95, 1.05, len(values))
    values[:, 0] = hourly.values[:, 0].repeat(each) * noise
    usage = tuple(USAGE.series(settings)) if meters else ()
    values = np.column_stack([values, *[noise] * len(usage)])
    times = T0 + step * np.arange(len(values), dtype=float)
    return replace(hourly, series=hourly.series + usage, times=times, values=values)


def _scaling() -> Iterator[Ratio]:
    settings = fleet_of(7, **TRACKING).settings
    live = partial(
        replay, settings, policies=["fairobd"], method=Method(live=True, plant=Plant(settings))
    )
    base, longer, denser = _sampled(3, 60), _sampled(30, 60), _sampled(3, 6)
    one, *others = side_by_side(*(partial(live, t) for t in (base, longer, denser)), repeats=5)
    for what, taken in zip(("days", "samples"), others, strict=True):
        work = f"A live replay, ten times the {what}"
        yield Ratio(
            work,
            "Three days by the minute",
            taken / one,
            "× the time",
            versus(taken, one),
            at_most=12,
        )


def _memory() -> Iterator[Ratio]:
    with new_rig() as rig:
        rig.configure(site=site_tables(7))
        daemon, trace, resident = rig.daemon().wait_until_ready(), _sampled(60, 60, True), []
        for first, end in ((0, 144), (144, 1440)):
            part = trace.between(T0 + first * HOUR, T0 + end * HOUR)
            rig.run("publish", "--trace", write_trace(rig.folder / "part.csv", part))
            until(lambda: daemon.metric("rounds_total", outcome="ok") == end)  # noqa: B023
            resident.append(psutil.Process(daemon.process.pid).memory_info().rss / 1e6)
        assert daemon.metric("meter_deviation", site="s0")
    early, late = resident
    work, figures = (
        "Memory after 60 days of meters by the minute",
        f"{late:.1f} MB against {early:.1f} MB",
    )
    yield Ratio(work, "6 days", late / early, "× the memory", figures, at_most=1.05)
