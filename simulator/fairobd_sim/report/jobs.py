"""What a replay says of the queues' jobs."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairobd.cli.output import replacing
from fairobd.features.queues import Queues
from fairobd.inputs.signals import PRICE
from fairobd.times import DAY, format_moment
from fairobd.views.ledger_csv import as_text
from fairobd_sim.backtest.replay import Result
from fairobd_sim.backtest.scoring import Run

if TYPE_CHECKING:
    from fairobd_sim.report.plots import Plot

_MOST_QUEUES_SHOWN, _DAYS_SHOWN = 6, 7


def write_runs(path: Path, results: Sequence[Result]) -> None:
    """An optimum has no rows, since it runs no whole jobs."""
    has_windows = len(results[0].runs) > 1
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["policy", "queue", "job", "start", "end", *["window"] * has_windows])
        for result in results:
            for window, run in enumerate(result.runs):
                writer.writerows(
                    [result.policy, *cells, *[window] * has_windows] for cells in _stretches(run)
                )


def _stretches(run: Run) -> list[list[str]]:
    if not (clusters := run.schedule.clusters):
        return []
    return [
        [as_text(queue), as_text(job.name), *map(format_moment, stretch)]
        for queue in clusters.by_queue
        for job in clusters.jobs_of(queue)
        for stretch in job.runs
    ]


def queue_plots(run: Run, scope: str) -> list["Plot"]:
    from fairobd_sim.report.plots import Plot, units_under_a_limit  # Matplotlib is slow to import.

    if not (clusters := run.schedule.clusters):
        return []
    made, settings, table = [], run.table.model.settings, run.table
    for name, cluster in list(clusters.by_queue.items())[:_MOST_QUEUES_SHOWN]:
        prices = table.values.of(PRICE)[:, settings.site_index[cluster.queue.site]]
        start, end = clusters.span
        caption = f"{scope} Held and paused units wait for the limit to rise, or until their wait "
        caption += "is used up. Where there is no line, there is no limit."
        if end - start > _DAYS_SHOWN * DAY:  # Or else single hours could not be seen.
            running = np.diff(clusters.work_by(np.append(table.start, end)), axis=0).any(axis=1)
            dearest = table.start[np.argmax(np.where(running, prices, -np.inf))]
            start = min(max(start, dearest - _DAYS_SHOWN * DAY / 2), end - _DAYS_SHOWN * DAY)
            end = start + _DAYS_SHOWN * DAY
            caption += " These are the seven days around the highest price that jobs met."
        times = np.linspace(start, end, 672, endpoint=False)
        levels = np.array([cluster.level_at(time)[1:4] for time in times.tolist()])
        states = (run.schedule.states[index] for index in run.schedule.in_force(times))
        limits = np.array([each[Queues.key][name].limit.units for each in states])
        drawn = units_under_a_limit(
            times,
            dict(zip(("running", "held", "paused"), levels.T, strict=True)),
            limits,
            prices[np.searchsorted(table.start, times, "right") - 1],
            (f"Units of {cluster.queue.resource}", f"{settings.fleet.currency} per MWh"),
        )
        made.append(Plot(f"Jobs and their limit: {name}", caption, drawn))
    return made
