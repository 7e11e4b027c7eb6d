"""What demand charges cost in time: in a replay, and for the ceilings of a large fleet."""

import multiprocessing
import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.measuring import Ratio, fleet_of, side_by_side, site_tables, versus
from benchmarks.releases import against_release, replayer
from benchmarks.rounds import ROUNDS, Rounds
from fairobd.config.settings import Settings
from fairobd.control.controller import Controller
from fairobd.features.demand.steer.ceilings import CeilingTask, plan_ceilings
from fairobd.features.demand.steer.peaks import Peaks
from fairobd.models.choice import model_for
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace

MONTH = 730
_ZONES = ("America/Los_Angeles", "America/Denver", "America/Chicago", "America/New_York")


def charged(count: int) -> Settings:
    """Three made-up charges for each site. Zones, hours and billing days differ."""
    sites = site_tables(count)
    for index, site in enumerate(sites):
        evening = {"days": "mon-fri", "start": f"{14 + index % 5}:00", "end": "21:00"}
        day = {"days": "mon-sat", "start": f"{6 + index % 3}:00", "end": "22:00"}
        site["timezone"], site["billing_day"] = _ZONES[index % 4], 1 + index // 3 % 28
        site["demand_charge"] = [
            {"per_kw": 2 + index % 8},
            {"per_kw": 6 + index % 15, "periods": [evening]},
            {"per_kw": 1 + index % 5, "periods": [day]},
        ]
    return fleet_of(count, site=sites).settings


def _replays() -> Iterator[Ratio]:
    plain, settings = fleet_of(3).settings, charged(3)

    def replaying(fleet: Settings, months: int, times: int = 1) -> Callable[[], object]:
        trace = synthetic_trace(plain, months * MONTH)
        return partial(replay, fleet, trace, ["fairobd"] * times, Method())

    script = replayer("charged(3)", 6 * MONTH, "fairobd")
    ours, theirs = against_release("0.3.0", script, repeats=7, within=5e-3)
    work, figures = "A replay with demand charges, 3 sites", versus(ours, theirs)
    yield Ratio(work, "Version 0.3.0", ours / theirs, "× the time", figures, at_most=1.5)

    # The short one runs as long as the other side, so that both meet the same noise.
    long, ten = side_by_side(replaying(settings, 30), replaying(settings, 3, 10), repeats=1)
    work, figures = "The same, for 30 months", versus(long, ten / 10)
    yield Ratio(work, "3 months", 10 * long / ten, "× the time", figures, at_most=11)


def _ceilings() -> tuple[float, float, float]:
    """The seconds for the ceilings and for a plain round, and the most MB in use."""
    settings = charged(100).changed(inputs={"clock": "event"})
    controller = Controller(settings.changed(policy={"kind": "proportional"}), now=0)
    for _, readings in synthetic_trace(settings, MONTH).by_round(settings.round):
        for name, each in readings.items():
            controller.receive(name, each, now=0)
        controller.tick(now=0)
    peaks = Peaks(model_for(settings), last=None)
    task = peaks.plan_for(controller.next_round(), controller.last, controller.inbox)
    rounds = Rounds(100)
    ours, theirs = side_by_side(partial(_planned, task), rounds.ours, repeats=3)
    return ours, theirs / ROUNDS, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def _planned(task: CeilingTask) -> None:
    assert plan_ceilings(task).failure is None


def measure() -> Iterator[Ratio]:
    yield from _replays()
    # A spawned process would report this one's peak memory as its own.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as alone:
        ours, a_round, megabytes = alone.submit(_ceilings).result()
    work, figures = "The ceilings of 100 sites with 300 charges", versus(ours, a_round)
    yield Ratio(work, "A plain round", ours / a_round, "× the time", figures, at_most=100_000)
    yield Ratio("Their peak memory", "", megabytes, "MB", "", at_most=1000)
