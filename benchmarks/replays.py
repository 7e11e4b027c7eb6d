"""How replays scale with the length of the trace and with workers."""

from collections.abc import Iterator
from functools import partial

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from fairobd_sim.jobs import Job, run_jobs
from fairobd_sim.replay import Method, replay
from fairobd_sim.sample import synthetic_trace

YEAR = 8760


def measure() -> Iterator[Ratio]:
    settings = fleet_of(7).settings
    year, decade = synthetic_trace(settings, YEAR), synthetic_trace(settings, 10 * YEAR)

    def years() -> None:
        for _ in range(10):  # As long as the other side, so that both meet the same noise.
            replay(settings, year, ["fairobd"], Method())

    long, ten_short = side_by_side(
        partial(replay, settings, decade, ["fairobd"], Method()), years, repeats=1
    )
    short = ten_short / 10
    yield Ratio(
        "A replay of ten years",
        "One year",
        long / short,
        "× the time",
        versus(long, short),
        at_most=11,
    )

    fleets = (fleet_of(7, cost={"fairness": weight / 2}) for weight in range(16))
    jobs = [Job(fleet.settings, "fairobd", Method()) for fleet in fleets]
    two, one = side_by_side(
        lambda: list(run_jobs(jobs, year, workers=2)),
        lambda: list(run_jobs(jobs, year, workers=1)),
        repeats=1,
    )
    yield Ratio(
        "A sweep on two workers",
        "One worker",
        one / two,
        "× faster",
        versus(two, one),
        at_least=1.7,
    )
