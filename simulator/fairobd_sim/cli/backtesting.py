"""What `replay`, `sweep` and `paper` do with their options."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import get_args

import numpy as np

from fairobd.cli.output import console, refuse_unwritable, table
from fairobd.config.file import Config
from fairobd.config.settings import PolicyKind, Settings
from fairobd.errors import UserError, did_you_mean, excerpt
from fairobd.models.choice import column_name
from fairobd.times import format_time, parse_duration
from fairobd_sim import paper
from fairobd_sim.cli.inputs import fleet_from, tell, trace_from
from fairobd_sim.cli.progress import progress
from fairobd_sim.jobs import Figures, Job, run_jobs
from fairobd_sim.replay import OFFLINE, Method, replay
from fairobd_sim.results_view import results_json, results_table, write_decisions
from fairobd_sim.sweep import grid_points
from fairobd_sim.trace import Trace

_POLICIES = (*get_args(PolicyKind), *OFFLINE)


@dataclass(frozen=True)
class Study:
    """The options that `replay` and `sweep` share."""

    config: Path | None
    assignments: Sequence[str]
    trace: Path | None
    window: int | None
    stride: int | None
    foresight: Sequence[str]

    def fleet(self, *more: str) -> Config:
        return fleet_from(self.config, [*self.assignments, *more])

    def method(self, fleet: Config) -> Method:
        if self.stride and not self.window:
            raise UserError("--stride needs --window.")
        signals = dict.fromkeys(name.partition("/")[0] for name in fleet.series)
        ahead = {}
        for option in self.foresight:
            signal, _, duration = (part.strip() for part in option.partition("="))
            try:
                if signal not in signals:
                    raise ValueError(f"the signal is one of {', '.join(signals)}")
                ahead[signal] = parse_duration(duration)
            except ValueError as error:
                raise UserError(f"--foresight {option}: {error}. An example: price=24h") from None
        return Method(self.window, self.stride, ahead, fleet.benchmark)


def compare(
    study: Study, named: Sequence[str], as_json: bool, decisions: Path | None, report: Path | None
) -> None:
    fleet = study.fleet()
    every = [policy for policy in _POLICIES if not (fleet.region and policy == "planner")]
    policies = _checked(named or every, report)
    refuse_unwritable([decisions, report], inputs=[study.config, study.trace])
    settings, method, trace = fleet.settings, study.method(fleet), trace_from(study.trace, fleet)
    rounds = sum(window.span(fleet.round) for window in method.windows(trace, settings))
    with progress("Replaying", rounds * len(policies)) as advance:
        results = replay(settings, trace, policies, method, advance)
    summary = results_json(results, settings, fleet.benchmark.frame)
    _tell_of_gaps(trace, summary, settings)
    if decisions:
        write_decisions(decisions, results, settings)
    if report:
        from fairobd_sim.report.pages import write_replay_report

        # The report measures against today's practice, whichever policies were named.
        baseline = [name for name in ["proportional"] if name not in policies]
        shown = results + replay(settings, trace, baseline, method)
        write_replay_report(report, shown, settings, trace, method)
        tell(f"Wrote {report}.")
    if as_json:
        print(json.dumps(summary, indent=2))
        return
    runs = results[0].runs
    span = f"{len(runs)} windows of {method.window}" if method.window else len(runs[0].course.times)
    console().print(
        f"{fleet.fleet.name} on {trace.source}: mean cost per round over {span} rounds\n"
    )
    console().print(results_table(summary))
    for row in summary["policies"]:
        if row["policy"] == "opt":
            console().print(
                f"\nWith frames of R = {summary['frame']} rounds, the smallest δ that opt meets is "
                f"{row['deviation']:.6g}."
            )


def sweep(
    study: Study,
    grid: Sequence[str],
    named: Sequence[str],
    as_json: bool,
    report: Path | None,
    workers: int | None,
    cluster: str | None,
) -> None:
    base = study.fleet()
    policies = _checked(named, report)
    refuse_unwritable([report], inputs=[study.config, study.trace])
    trace = trace_from(study.trace, base)
    points, jobs = [], []
    for point in grid_points(grid):
        fleet = study.fleet(*(f"{key}={value}" for key, value in point.items()))
        if fleet.series != trace.series:
            raise UserError("--grid cannot change which columns the trace needs.")
        for policy in policies or [fleet.policy.kind]:
            points.append(point)
            jobs.append(Job(fleet.settings, policy, study.method(fleet)))
    figures = _run(jobs, trace, workers, cluster)
    rows: list[Figures] = [
        {"settings": point} | each for point, each in zip(points, figures, strict=True)
    ]
    if report:
        from fairobd_sim.report.pages import write_sweep_report

        write_sweep_report(report, rows, base.settings, trace)
    if as_json:
        print(json.dumps({"points": rows}, indent=2))
    else:
        keys = ("policy", "electricity", "worst_burden", "switching", "total")
        cells = ([*row["settings"].values(), *(row[key] for key in keys)] for row in rows)
        console().print(table([*points[0], "policy", "bill", "worst off", *keys[3:]], cells))
    tell(f"Wrote {report}." if report else "Add --report sweep.html to plot the trade-off.")


def reproduce_paper(path: Path, stride: int, as_json: bool, workers: int | None) -> None:
    _checked(OFFLINE, None)
    trace = paper.paper_trace(path)
    for note in trace.notes:
        tell(f"{trace.source}: {note}.")
    tables = paper.paper_tables(_run(paper.paper_jobs(stride), trace, workers, None))
    if as_json:
        print(json.dumps({"tables": tables}, indent=2))
    else:
        paper.print_tables(tables)


def _run(
    jobs: Sequence[Job], trace: Trace, workers: int | None, cluster: str | None
) -> list[Figures]:
    figures = []
    with progress("Replaying", len(jobs)) as advance:
        for each in run_jobs(jobs, trace, workers, cluster):
            figures.append(each)
            advance(1)
    return figures


def _checked(named: Sequence[str], report: Path | None) -> list[str]:
    """A wrong name or a missing extra is reported before the work, not after it."""
    policies = list(dict.fromkeys(name.strip().lower() for name in named))
    for policy in policies:
        if policy not in _POLICIES:
            hint = did_you_mean(policy, _POLICIES) or f" Use one of {', '.join(_POLICIES)}."
            raise UserError(f"--policy {excerpt(policy)} is unknown.{hint}")
        if policy in OFFLINE:
            import_module("cvxpy")
    if report:
        import_module("matplotlib")
    return policies


def _tell_of_gaps(trace: Trace, summary: Figures, settings: Settings) -> None:
    for name, values in zip(trace.series, trace.values.T, strict=True):
        if (empty := np.isnan(values)).any():
            first = format_time(trace.times[empty.argmax()])
            tell(f"Gap: {column_name(name)} is empty in {empty.sum()} rows, first at {first}.")
    starts = np.unique(trace.starts(settings.round))
    if missing := trace.span(settings.round) - len(starts):
        first = format_time(starts[(np.diff(starts) > settings.round).argmax()] + settings.round)
        tell(f"Gap: {missing} rounds have no row, the first at {first}.")
    if summary["degraded_rounds"] or summary["passed_over_rounds"]:
        tell(
            f"As the daemon would, {summary['degraded_rounds']} rounds used stand-ins and "
            f"{summary['passed_over_rounds']} were passed over."
        )
