"""The demo's clusters. Like a real gate, they report their jobs and obey the published limits."""

import asyncio
import math
from dataclasses import replace

from fairobd.config.file import Config
from fairobd.features.queues.books.message import encode
from fairobd.features.queues.rule import Limit
from fairobd_sim.demo.terminal import DemoView
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.synthetic import synthetic_logs
from fairobd_sim.traces.player import Player
from fairobd_sim.traces.trace import Trace

_USUAL_ROUNDS, _MOST_ROUNDS = 336, 10_000


def with_synthetic_jobs(trace: Trace, config: Config, rounds: int | None) -> Trace:
    """Jobs do not repeat as a trace does, so such a demo has an end."""
    count = min(max(rounds or 0, _USUAL_ROUNDS), _MOST_ROUNDS)
    trace = trace.repeated_until(trace.times[0] + count * config.round, config.round)
    return replace(trace, logs=synthetic_logs(config, trace.extent(config.round)))


async def play_with_jobs(
    player: Player, config: Config, trace: Trace, view: DemoView, pace: float
) -> None:
    clusters = Clusters(config.model, trace.logs, trace.extent(config.round))
    for start, readings in trace.by_round(config.round):
        if view.finished:
            return
        for report in clusters.reports(start):
            for payload in encode(report):
                await player.publish(f"jobs/{report.queue}", payload)
        await player.play([(start, readings)], pace)
        for name, queue in view.last["queues"].items() if view.last else ():
            units = (math.inf if queue[key] is None else queue[key] for key in ("limit", "at_once"))
            clusters.by_queue[name].obey(Limit(*units), start)
        await asyncio.sleep(pace)
