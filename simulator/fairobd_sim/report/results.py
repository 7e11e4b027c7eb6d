"""A replay's results as JSON and as CSV."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fairobd.cli.output import replacing
from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd.times import DAY, format_moment, format_time
from fairobd.views.feature_view import caveats_of
from fairobd_sim.backtest.replay import Method, Result, gap


def results_json(results: Sequence[Result], settings: Settings, method: Method) -> dict[str, Any]:
    courses = [run.course for run in results[0].runs]
    frame = method.benchmark.frame or max(1, DAY // settings.round)
    return {
        "frame": frame,
        "live": method.live,
        "windows": len(courses),
        "rounds": sum(len(course.times) for course in courses),
        "degraded_rounds": results[0].degraded_rounds,
        "passed_over_rounds": results[0].passed_over_rounds,
        "caveats": caveats_of([model_for(settings)]),
        "policies": [
            r.figures(settings)
            | {"gap": gap(r, results), "deviation": max(run.deviation(frame) for run in r.runs)}
            for r in results
        ],
    }


def write_decisions(path: Path, results: Sequence[Result], settings: Settings, live: bool) -> None:
    """Names follow a fixed prefix, so no spreadsheet takes one for a formula."""
    model = model_for(settings)
    entities = model.entities
    header = ["policy", "window", "time", *(f"allocation:{site}" for site in settings.sites)]
    header += [*(f"dual:{entity}" for entity in entities), *["at"] * live]
    header += [f"route:{route}" for route in model.routes]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for result in results:
            for window, schedule in enumerate(run.schedule for run in result.runs):
                for index, time in enumerate(schedule.rounds):
                    row = [result.policy, window, format_time(time)]
                    action, flows = schedule.choices[index]
                    row += action.tolist()
                    row += (
                        schedule.duals[index].tolist() if schedule.duals else [""] * len(entities)
                    )
                    row += [format_moment(schedule.at[index])] * live
                    writer.writerow(row if flows is None else row + flows.tolist())
