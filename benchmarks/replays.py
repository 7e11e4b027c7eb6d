"""How replays scale with the length of the trace and with workers."""

from collections.abc import Iterator
from contextlib import nullcontext
from functools import partial

from benchmarks.measuring import Ratio, fleet_of, side_by_side, versus
from benchmarks.releases import against_release
from fairobd_sim.backtest.parallel import Task, run_tasks
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import synthetic_trace
from fairobd_sim.tuning.outcome import tune
from fairobd_sim.tuning.trial import Targets, Testbed

YEAR = 8760
# Version 0.1.0 had other module names.
_REPLAYER = """
import sys
try:
    from fairobd_sim.replay import Method, replay
    from fairobd_sim.sample import sample_config, synthetic_trace
except ImportError:
    from fairobd_sim.backtest.replay import Method, replay
    from fairobd_sim.traces.synthetic import sample_config, synthetic_trace
settings = sample_config().settings
trace = synthetic_trace(settings, 1000)
for _ in sys.stdin:
    print(replay(settings, trace, ["fairobd"], Method())[0].total, flush=True)
"""


def _against(version: str, at_most: float) -> Ratio:
    ours, theirs = (each / 1000 for each in against_release(version, _REPLAYER, 41, within=1e-9))
    work, figures = "A replayed round, 7 sites", versus(ours, theirs)
    return Ratio(work, f"Version {version}", ours / theirs, "× the time", figures, at_most=at_most)


def measure() -> Iterator[Ratio]:
    yield _against("0.1.0", at_most=0.8)
    yield _against("0.2.0", at_most=1)
    yield _against("0.3.0", at_most=1)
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
    tasks = [Task(fleet.settings, "fairobd", Method()) for fleet in fleets]
    two, one = side_by_side(
        lambda: list(run_tasks(tasks, year, workers=2)),
        lambda: list(run_tasks(tasks, year, workers=1)),
        repeats=5,
    )
    yield Ratio(
        "A sweep on two workers",
        "One worker",
        one / two,
        "× faster",
        versus(two, one),
        at_least=1.7,
    )

    def tuning_a_month() -> None:
        testbed = Testbed(settings, month, Method())
        tune(testbed, None, Targets(0.12, 0.03), lambda *_: nullcontext(lambda _: None))

    def replays() -> None:
        for _ in range(20):
            replay(settings, month, ["fairobd"], Method())

    month = synthetic_trace(settings, YEAR // 12)
    tuning, twenty = side_by_side(tuning_a_month, replays, repeats=3)
    figures = versus(tuning, twenty / 20)
    yield Ratio("Tuning", "One replay", 20 * tuning / twenty, "× the time", figures, at_most=60)
