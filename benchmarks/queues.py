"""Backtests of jobs, the gate's rule, and a daemon with many jobs."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.daemon import new_rig
from benchmarks.measuring import Ratio, side_by_side, versus
from fairobd.config.file import load_config
from fairobd.features.queues.books.message import encode
from fairobd.features.queues.jobs import Job, Unfinished
from fairobd.features.queues.report import JobReport
from fairobd.features.queues.rule import Limit, moves
from fairobd.features.queues.settings import Queue
from fairobd.times import DAY, HOUR
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.cli.options import trace_from, with_jobs
from fairobd_sim.jobs.synthetic import synthetic_log
from fairobd_sim.traces.synthetic import sample_config, synthetic_trace
from tests.support.fleets import DATA, T0


def measure() -> Iterator[Ratio]:
    if (DATA / "ricc-texas").exists():
        yield _against_the_planner()

    many, few = side_by_side(_replaying(16_000), _replaying(1_600), repeats=3)
    work, figures = "A replay of ten times the jobs", versus(many, few)
    yield Ratio(work, "1,600 a day", many / few, "× the time", figures, at_most=11)

    (queue,), random = sample_config(kind="jobs").added("queue"), np.random.default_rng(0)
    drawn = zip(random.uniform(0, DAY, 100_000), random.integers(1, 9, 100_000), strict=True)
    jobs = [
        Job(str(n), T0 - float(x), float(size), is_kept=True) for n, (x, size) in enumerate(drawn)
    ]
    (seconds,) = side_by_side(
        lambda: moves(Unfinished.of(jobs, queue), queue, Limit(512), T0, T0 + 10), repeats=7
    )
    yield Ratio("The gate's rule, 100,000 jobs waiting", "", 1000 * seconds, "ms", "", at_most=1000)
    yield _daemon_with(jobs, queue)


def _daemon_with(jobs: list[Job], queue: Queue) -> Ratio:
    """It plans for three rounds. The gate reports every job before each."""
    with new_rig() as rig:
        table = queue.model_dump() | {"site": "a", "wait": "48h", "restart": "0s"}
        daemon, peer = rig.start(queue=[table])
        for hour in range(3):
            now = T0 + hour * HOUR
            for payload in encode(JobReport(queue.name, now, jobs, complete_since=now)):
                peer.send(f"jobs/{queue.name}", payload)
            peer.send_round(now)
            held = peer.decision(hour + 1)["queues"][queue.name]["held"]
            assert held == sum(job.size for job in jobs)
        status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    megabytes = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return Ratio(
        "A daemon's peak memory, 100,000 jobs waiting", "", megabytes, "MB", "", at_most=400
    )


def _against_the_planner() -> Ratio:
    texas, tariffs = DATA / "ricc-texas", DATA / "us-tariffs"
    cluster, fleet = (load_config(folder / "fleet.toml") for folder in (texas, tariffs))
    jobs = [f"batch={texas / 'jobs.csv.gz'}"]
    trace = with_jobs(trace_from(texas / "trace.csv", cluster), jobs, cluster)
    other = trace_from(tariffs / "trace.csv", fleet)
    other = other.between(0, other.times[0] + trace.span(cluster.round) * fleet.round)
    ours, theirs = side_by_side(
        partial(replay, cluster.settings, trace, ["fairobd"], Method()),
        partial(replay, fleet.settings, other, ["planner"], Method()),
        repeats=3,
    )
    work, against = "A replay of 57,506 jobs", "The planner's, over as many rounds"
    return Ratio(work, against, ours / theirs, "× the time", versus(ours, theirs), at_most=3)


def _replaying(jobs_a_day: int) -> Callable[[], object]:
    """A week on a cluster that grows with its jobs."""
    units = 5 * jobs_a_day
    terms = f"capacity={units}", f"kw_per_unit={1e4 / units}", "pause=true"
    fleet = sample_config([f"queue.batch.{each}" for each in terms], "jobs").settings
    trace = synthetic_trace(fleet)
    log = synthetic_log(fleet.added("queue")[0], trace.extent(fleet.round), jobs_a_day)
    return partial(replay, fleet, replace(trace, logs={"batch": log}), ["fairobd"], Method())
