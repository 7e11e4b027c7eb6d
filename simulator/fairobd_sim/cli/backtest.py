"""`fairobd backtest`."""

import json
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from fairobd.cli.answers import print_sections
from fairobd.cli.output import refuse_unwritable
from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd_sim.backtest.replay import about_jobs, replay
from fairobd_sim.cli.options import tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.cli.replay import tell_of_gaps
from fairobd_sim.cli.study import Study, checked_policies
from fairobd_sim.report.answers.against import Comparison, Side
from fairobd_sim.report.answers.backtested import answers_of
from fairobd_sim.report.answers.differences import own_tariffs
from fairobd_sim.report.savings import with_baseline
from fairobd_sim.traces.trace import Trace


def answer(study: Study, against: Path | None, as_json: bool, report: Path | None) -> None:
    fleet = study.fleet()
    checked_policies([], report)
    refuse_unwritable([report], inputs=[*study.files, against])
    comparison = _compared(study, fleet, against) if against else None
    own = comparison.own if comparison else _side(study, fleet, _read(study, fleet))
    settings, trace, method = fleet.settings, own.trace, study.method(fleet)
    title = f"{settings.fleet.name} on {trace.source}"
    if comparison and not as_json:
        print_sections(f"{title}, {comparison.period}", comparison.sections())
        if not report:  # The other answers would take two more replays.
            return

    results = with_baseline([own.result], settings, trace, method)
    tune = study.command_to_tune(fleet, trace)
    with progress("Replaying with no regard for health", trace.span(fleet.round)) as advance:
        answers = answers_of(results, settings, trace, method, tune, advance)
    if report:
        from fairobd_sim.report.pages import write_backtest_report

        write_backtest_report(report, answers, comparison, results, settings, trace, method)
        tell(f"Wrote {report}.")
    if as_json:
        found = answers.savings.as_json() | answers.as_json()
        found["warnings"] = [*answers.alarms, *answers.more_doubts, *answers.bad_news]
        if own.result.owners:
            found["jobs"] = about_jobs(own.result.owners)["jobs"]
        if comparison:
            found["against"] = comparison.as_json()
        print(json.dumps(found, indent=2))
    elif not comparison:
        print_sections(f"{title}, {answers.savings.period}", answers.sections(), answers.alarms)


def _compared(study: Study, fleet: Config, path: Path) -> Comparison:
    if not study.trace:
        raise UserError("--against needs --trace, since each fleet has its own synthetic week.")
    other_study = replace(study, config=path, assignments=())
    other = other_study.fleet()
    if other.fleet.currency != fleet.fleet.currency:
        raise UserError(
            f"{path} counts in {other.fleet.currency}, and the other configuration in "
            f"{fleet.fleet.currency}. Their bills cannot be compared."
        )
    # A column would hide the very difference between two tariffs that is asked about.
    trace = _read(study, fleet, own_tariffs(fleet, other))
    tell(f"Reading the same inputs for {path}.")
    other_trace = _read(other_study, other, own_tariffs(other, fleet))
    if trace.extent(fleet.round) != other_trace.extent(other.round):
        raise UserError(
            f"With the rounds of {path}, the trace covers a different time. Give a --from and a "
            "--to at which both configurations start a round."
        )
    sides = _side(study, fleet, trace), _side(other_study, other, other_trace)
    return Comparison.of(*sides, study.method(fleet))


def _read(study: Study, fleet: Config, by_tariff: Collection[str] = ()) -> Trace:
    for warning in fleet.model.doubts():
        tell(f"Warning: {warning}")
    return study.read_trace(fleet, by_tariff)


def _side(study: Study, fleet: Config, trace: Trace) -> Side:
    settings, method = fleet.settings, study.method(fleet)
    with progress("Replaying", trace.span(fleet.round)) as advance:
        (result,) = replay(settings, trace, [fleet.policy.kind], method, advance)
    tell_of_gaps(trace, result, settings)
    name = str(study.config or "the sample")
    return Side(f"{name} with --set" if study.assignments else name, fleet, trace, result)
