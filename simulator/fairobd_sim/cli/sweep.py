"""`fairobd sweep`."""

import json
import math
from collections.abc import Sequence
from itertools import product
from pathlib import Path

from fairobd.cli.output import console, printable, refuse_unwritable, table
from fairobd.errors import UserError, excerpt
from fairobd.models.model import Model
from fairobd.views.feature_view import caveats_of
from fairobd.views.policies import meanings
from fairobd_sim.backtest.parallel import Figures, Task
from fairobd_sim.backtest.replay import replay
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.study import Study, checked_policies, run_with_progress
from fairobd_sim.report.best import about_the_best
from fairobd_sim.report.tables import about_a_sweep, about_units, sweep_table
from fairobd_sim.report.words import doubts_about_curves

MOST_POINTS = 10_000


def compare_grid(
    study: Study,
    grid: Sequence[str],
    named: Sequence[str],
    as_json: bool,
    report: Path | None,
    workers: int | None,
    cluster: str | None,
) -> None:
    base = study.fleet()
    policies = checked_policies(named, report)
    refuse_unwritable([report], inputs=study.files)
    trace = study.read_trace(base)
    points, tasks = [], []
    for point in grid_points(grid):
        fleet = study.fleet(*(f"{key}={value}" for key, value in point.items()))
        if fleet.model.columns.series != base.model.columns.series:
            raise UserError("--grid cannot change which columns the trace needs.")
        for policy in policies or [fleet.policy.kind]:
            points.append(point)
            tasks.append(Task(fleet.settings, policy, study.method(fleet)))
    figures = run_with_progress(tasks, trace, workers, cluster)
    if base.model.columns.curves:
        (baseline,) = replay(base.settings, trace, ["proportional"], study.method(base))
        for doubt in doubts_about_curves(baseline.runs, base.settings):
            tell(doubt)
    rows: list[Figures] = [
        {"settings": point} | each for point, each in zip(points, figures, strict=True)
    ]
    notes = [about_a_sweep(rows, base.model), *about_the_best(rows, base.model, study.method(base))]
    if report:
        from fairobd_sim.report.pages import write_sweep_report

        write_sweep_report(report, rows, notes, base.settings, trace)
    if as_json:
        print(json.dumps({"points": rows, "caveats": caveats_of([base.model])}, indent=2))
    else:
        _print_points(rows, notes, base.model)
    tell(f"Wrote {report}." if report else "Add --report sweep.html to plot the trade-off.")


def _print_points(rows: Sequence[Figures], notes: Sequence[str], model: Model) -> None:
    out = console()
    out.print(table(*sweep_table(rows, model)))
    out.print(f"\n{about_units(model, rows[0]['settings'])}.")
    for sentence in (*notes, *caveats_of([model])):
        out.print(printable(sentence))
    for policy in dict.fromkeys(row["policy"] for row in rows):
        out.print(f"{policy}: {meanings(model)[policy]}.")


def grid_points(axes: Sequence[str]) -> list[dict[str, str]]:
    """Every combination of axes such as cost.fairness=0,1,3.5."""
    values: dict[str, list[str]] = {}
    for axis in axes:
        key, _, listed = (part.strip() for part in axis.partition("="))
        choices = [choice.strip() for choice in listed.split(",") if choice.strip()]
        if not choices or "." not in key:
            raise UserError(f"--grid {excerpt(axis)} must look like cost.fairness=0,1,3.5.")
        values[key] = list(dict.fromkeys(values.get(key, []) + choices))
    if (size := math.prod(map(len, values.values()))) > MOST_POINTS:
        raise UserError(f"The grid has {size:,} points, and the limit is {MOST_POINTS:,}.")
    return [dict(zip(values, point, strict=True)) for point in product(*values.values())]
