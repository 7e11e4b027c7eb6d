"""A replay's results as a table, as JSON and as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from rich.table import Table

from fairobd.cli.output import replacing, table
from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd.times import DAY, format_time
from fairobd_sim.backtest.replay import Result, gap


def results_json(
    results: Sequence[Result], settings: Settings, frame: int | None = None
) -> dict[str, Any]:
    courses = [run.course for run in results[0].runs]
    frame = frame or max(1, DAY // settings.round)
    return {
        "frame": frame,
        "windows": len(courses),
        "rounds": sum(len(course.times) for course in courses),
        "degraded_rounds": sum(course.degraded_rounds for course in courses),
        "passed_over_rounds": sum(int((~course.decided).sum()) for course in courses),
        "policies": [
            r.figures(settings)
            | {"gap": gap(r, results), "deviation": max(run.deviation(frame) for run in r.runs)}
            for r in results
        ],
    }


def results_table(summary: dict[str, Any]) -> Table:
    rows = summary["policies"]
    columns = {key: key for key in ("policy", "hitting", "switching", "fairness", "total")}
    if rows[0]["gap"] is not None:
        columns["gap"] = "over opt"
        rows = [row | {"gap": f"{row['gap']:z.1%}"} for row in rows]
    columns |= {"electricity": "bill", "worst_burden": "worst off"}
    return table(list(columns.values()), ([row[key] for key in columns] for row in rows))


def write_decisions(path: Path, results: Sequence[Result], settings: Settings) -> None:
    """Names follow a fixed prefix, so no spreadsheet takes one for a formula."""
    entities = model_for(settings).entities
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        allocations = (f"allocation:{site}" for site in settings.sites)
        writer.writerow(
            ["policy", "window", "time", *allocations, *(f"dual:{e}" for e in entities)]
        )
        for result in results:
            for window, run in enumerate(result.runs):
                times = run.course.times[run.course.decided]
                duals = np.full((len(times), len(entities)), "") if run.dual is None else run.dual
                for time, allocation, dual in zip(times, run.allocation, duals, strict=True):
                    cells = [*allocation.tolist(), *dual.tolist()]
                    writer.writerow([result.policy, window, format_time(time), *cells])
