"""`fairobd replay`."""

import json
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fairobd.cli.output import console, printable, refuse_unwritable, table
from fairobd.config.settings import Settings
from fairobd.errors import UserError, counted
from fairobd.inputs.signals import column_name
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.times import format_time
from fairobd.views.policies import about_costs
from fairobd_sim.backtest.actual import ACTUAL, has_loads
from fairobd_sim.backtest.parallel import Figures
from fairobd_sim.backtest.replay import OFFLINE, Method, Result, replay
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.cli.study import POLICIES, Study, checked_policies
from fairobd_sim.report.answers.backtested import answers_of
from fairobd_sim.report.best import about_the_best
from fairobd_sim.report.jobs import write_runs
from fairobd_sim.report.promise import about_the_promise
from fairobd_sim.report.results import results_json, write_decisions
from fairobd_sim.report.savings import savings_of, subject_of, with_baseline
from fairobd_sim.report.tables import (
    about_points,
    about_units,
    cost_table,
    has_burdens,
    outcome_table,
)
from fairobd_sim.report.words import (
    about_service,
    better_policy,
    doubts_about_curves,
    doubts_about_the_replay,
    headline,
)
from fairobd_sim.traces.size import size_mismatch
from fairobd_sim.traces.trace import Trace


def compare(
    study: Study,
    named: Sequence[str],
    as_json: bool,
    decisions: Path | None,
    runs: Path | None,
    report: Path | None,
) -> None:
    fleet = study.fleet()
    asked = checked_policies(named, report)
    refuse_unwritable([decisions, runs, report], inputs=study.files)
    if runs and not fleet.added("queue"):
        raise UserError("--runs needs a [[queue]] in the configuration, and it has none.")
    settings, method, trace = fleet.settings, study.method(fleet), study.read_trace(fleet)
    policies = asked or checked_policies(_policies_that_fit(fleet.model, trace, method), report)
    for warning in fleet.model.doubts():
        tell(f"Warning: {warning}")
    rounds = sum(window.span(fleet.round) for window in method.windows(trace, settings))
    with progress("Replaying", rounds * len(policies)) as advance:
        results = replay(settings, trace, policies, method, advance)
    summary = results_json(results, settings, method)
    tell_of_gaps(trace, results[0], settings)
    for text in doubts_about_the_replay(results, settings, trace, method):
        tell(text)
    if ACTUAL in policies and len(policies) > 1:
        for doubt in savings_of(results, settings, method).doubts:
            tell(f"Doubt: {doubt.message}")
    else:
        for text in doubts_about_curves(results[0].runs, settings):
            tell(text)
    if method.live and not (fleet.tracking.enabled or fleet.is_loadless):
        tell("Tracking is off. Add --set tracking.enabled=true to follow the workload in a round.")
    if decisions:
        write_decisions(decisions, results, settings, method.live)
    if runs:
        write_runs(runs, results)
    compared = with_baseline(results, settings, trace, method) if report or not as_json else results
    if report:
        from fairobd_sim.report.pages import write_replay_report

        tune = study.command_to_tune(fleet, trace)
        answers = answers_of(compared, settings, trace, method, tune)
        write_replay_report(report, answers, compared, settings, trace, method)
        tell(f"Wrote {report}.")
    if as_json:
        print(json.dumps(summary, indent=2))
    else:
        _print_results(compared, summary, settings, trace, method)


def _print_results(
    results: Sequence[Result], summary: Figures, settings: Settings, trace: Trace, method: Method
) -> None:
    """`results` include the baseline, and `summary` has only the policies that were asked for."""
    out, model, rows = console(), model_for(settings), summary["policies"]
    out.print(printable(f"{settings.fleet.name} on {trace.source}") + "\n")
    subject = subject_of(results, settings)
    if size_mismatch(trace, settings) and (figures := subject.figures(settings))["unserved"]:
        # With every site full, all policies are alike.
        out.print(f"{about_service(figures)} Check the units, as the warning says.")
        return
    savings = savings_of(results, settings, method)
    for sentence in headline(results, settings, savings):
        out.print(printable(sentence))
    if has_burdens(rows, model) and (kept := about_the_promise(subject, settings)):
        out.print(printable(kept))

    out.print(f"\n{about_units(model)}:\n")
    out.print(table(*outcome_table(summary, model)))
    if has_burdens(rows, model):
        out.print(f"\n{model.wording.about_worst}")

    out.print(f"\n{about_costs(model)}\n")
    out.print(f"{about_points(model)}:\n")
    out.print(table(*cost_table(summary, model)))
    for note in about_the_best(rows, model, method):
        out.print(f"\n{note}")
    asked = [result for result in results if result.was_asked_for]
    if better := better_policy(asked, settings):
        out.print(f"\n{better}")
    for row in rows:
        if row["policy"] == "opt" and method.benchmark.frame:
            out.print(
                f"\nOver frames of R = {summary['frame']} rounds, opt's burdens stray from their "
                f"mean by {row['deviation']:.6g} in all. That is the smallest δ that opt meets."
            )


def _policies_that_fit(model: Model, trace: Trace, method: Method) -> list[str]:
    unfit: list[str] = []
    if not model.can_plan:
        unfit.append("planner")
    if method.live:  # An optimum uses round means, so it is no fair comparison within rounds.
        unfit += OFFLINE
    if not has_loads(trace):
        unfit.append(ACTUAL)
    if model.settings.is_loadless:  # Most policies differ only in how they split a workload.
        own = model.settings.policy.kind
        distinct = "fairobd" if own == "proportional" else own, "proportional", "opt"
        unfit += (policy for policy in POLICIES if policy not in distinct)
    return [policy for policy in POLICIES if policy not in unfit]


def tell_of_gaps(trace: Trace, result: Result, settings: Settings) -> None:
    starts, firsts = np.unique(trace.starts(settings.round), return_index=True)
    unit = "rows" if len(starts) == len(trace.times) else "rounds"
    is_empty = np.logical_and.reduceat(np.isnan(trace.values), firsts)
    for name, empty in zip(model_for(settings).columns.series, is_empty.T, strict=False):
        if empty.any():
            first = format_time(starts[empty.argmax()])
            tell(f"Gap: {column_name(name)} is empty in {empty.sum()} {unit}, first at {first}.")
    if missing := trace.span(settings.round) - len(starts):
        first = format_time(starts[(np.diff(starts) > settings.round).argmax()] + settings.round)
        tell(f"Gap: {missing} rounds have no row, the first at {first}.")
    if result.degraded_rounds:
        tell(f"{counted(result.degraded_rounds, 'round')} had to use stand-ins.")
    if result.passed_over_rounds:
        tell(f"As downtime, {counted(result.passed_over_rounds, 'round')} got no decision.")
