"""What a replay says of the queues' jobs."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from fairobd.cli.output import replacing
from fairobd.features.queues import Queues
from fairobd.features.queues.show.decided import UNITS
from fairobd.inputs.signals import PRICE
from fairobd.times import WEEK, format_moment
from fairobd.views.ledger_csv import as_text
from fairobd_sim.backtest.replay import Result
from fairobd_sim.backtest.scoring import Run

if TYPE_CHECKING:
    from fairobd_sim.report.plots import Plot

_MOST_QUEUES_SHOWN, _POINTS = 6, 672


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

    if not ((clusters := run.schedule.clusters) and run.unheld):
        return []
    made, settings, table = [], run.table.model.settings, run.table
    work = np.diff(run.unheld.work_by(np.append(table.start, table.end[-1])), axis=0).T
    shown = zip(clusters.by_queue.items(), work[:_MOST_QUEUES_SHOWN], strict=False)
    for (name, cluster), done in shown:
        prices = table.values.of(PRICE)[:, settings.site_index[cluster.queue.site]]
        caption = (
            f"{scope} Held and paused units wait for the limit to rise, or until their wait is "
            "used up. Where there is no black line, there is no limit."
        )
        start, end = table.start[0], table.end[-1]
        if end - start > WEEK:  # Or else single hours could not be seen.
            dearest = table.start[np.argmax(prices * done / table.hours)]
            start = np.clip(dearest - WEEK / 2, start, end - WEEK)
            end = start + WEEK
            caption += " This is the week around the baseline's most expensive hour."
        times = np.linspace(start, end, _POINTS, endpoint=False)
        levels = (cluster.level_at(time) for time in times.tolist())
        states = (run.schedule.states[index] for index in run.schedule.in_force(times))
        drawn = units_under_a_limit(
            times,
            np.array([(each.running, each.held, each.paused) for each in levels]),
            np.array([each[Queues.key][name].limit.units for each in states]),
            prices[np.searchsorted(table.start, times, "right") - 1],
            UNITS[cluster.queue.resource],
            f"{settings.fleet.currency}/MWh",
        )
        made.append(Plot(f"Jobs and their limit: {name}", caption, drawn))
    return made
