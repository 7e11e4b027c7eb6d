"""`fairobd tune`."""

import json
import os
from collections.abc import Sequence
from pathlib import Path
from statistics import median

import numpy as np
import tomlkit

from fairobd.cli.output import console, printable, table
from fairobd.cli.rewriting import rewrite_config
from fairobd.config.file import Config
from fairobd.config.text import toml_in
from fairobd.errors import UserError, counted
from fairobd.times import format_age, format_duration
from fairobd.views.feature_view import caveats_of
from fairobd.views.figures import figure_places
from fairobd.views.rounding import Money
from fairobd_sim.backtest.replay import about_jobs
from fairobd_sim.backtest.tuning import MOST_REPLAYS, Search, Targets, Trial
from fairobd_sim.cli.options import command_with, tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.cli.study import Study
from fairobd_sim.report.best import ABOUT_DAMAGE_PUT_OFF
from fairobd_sim.report.promise import how_it_was_kept
from fairobd_sim.report.tables import owners_columns
from fairobd_sim.report.words import (
    doubts_about_curves,
    refused_readings,
    unserved_share,
    what_mean_rates_hide,
)
from fairobd_sim.traces.size import size_mismatch

_ROWS_SHOWN = 6


def tune_weights(study: Study, targets: Targets, write: bool, as_json: bool) -> bool:
    """Search for weights and report them. Return whether the targets were met."""
    fleet = study.fleet()
    _refuse_the_untunable(fleet, targets)
    if write and not (study.config and study.trace):
        raise UserError("--write needs your own --config and --trace.")
    trace, method = study.read_trace(fleet), study.method(fleet)
    # The other doubts are about weights that are about to be replaced.
    for doubt in (each for each in fleet.model.doubts() if not each.startswith("cost.switching")):
        tell(f"Warning: {doubt}")
    for caveat in caveats_of([fleet.model]):
        tell(printable(caveat))
    search = Search(fleet.settings, trace, method)
    if not search.has_rates:
        if fleet.is_loadless:
            raise UserError(
                "With no workload and no health damage, neither weight has an effect. "
                "Use `fairobd sweep` to compare other settings."
            )
        targets = targets._replace(burden_cut=-1)
    with progress("Tuning", MOST_REPLAYS) as advance:
        best = search.best(targets, advance)
    is_met, easier = best.overall.meets(targets), None
    is_too_large = size_mismatch(trace, fleet) and search.baseline.service.unserved
    if not (is_met or is_too_large):
        with progress("Looking for a target that can be met", MOST_REPLAYS) as advance:
            easier = search.within_reach(targets, advance)
    if not search.has_rates:
        tell("Without health rates there is no burden to cut, so only switching is tuned.")
    if search.baseline.service.unserved:
        share = unserved_share(search.baseline.service.unserved / search.baseline.service.demand)
        tell(f"Warning: {share} of the demand goes unserved, even when it is split by capacity.")
    if refused := refused_readings([search.baseline]):
        tell(refused)
    for doubt in doubts_about_curves([search.baseline], fleet.settings):
        tell(doubt)
    if hidden := what_mean_rates_hide(fleet.settings, trace, method):
        tell(hidden)
    if guessed := sum(map(bool, search.baseline.course.degraded)):
        tell(
            f"The trace has gaps, so the figures rest on stand-ins in {counted(guessed, 'round')}."
        )
    caveats = caveats_of([fleet.model])
    if search.has_rates and best.allowance:
        caveats = [*caveats, ABOUT_DAMAGE_PUT_OFF]
        tell(f"Warning: {ABOUT_DAMAGE_PUT_OFF}")
    if as_json:
        found = {
            "settings": {f"cost.{key}": weight for key, weight in best.weights.items()},
            "met": is_met,
            **best.overall._asdict(),
            "baseline_bill": search.baseline.bill - best.allowance,
            "episodes": [episode._asdict() for episode in best.episodes],
            "caveats": caveats,
            "promise": best.promise._asdict() if best.promise else None,
        }
        if best.owners:
            found |= {"allowance": best.allowance, "jobs": about_jobs(best.owners)["jobs"]}
        print(json.dumps(found, indent=2))
    elif not is_too_large:
        if search.has_rates:
            _print_trade_off(search, easier.moves if easier else targets.moves, fleet)
        _print_trial(best, is_met, fleet, trace.source, search)
    if not is_met:
        _tell_of_the_miss(best, targets, easier, search.has_rates, write, fleet)
        if is_too_large:
            tell("Check the units first, as the warning at the top says.")
    elif write and study.config:
        _write(study.config, best.weights, study.assignments)
    elif not as_json:
        tell("Add --write to put them in the configuration.")
    return is_met


def _refuse_the_untunable(fleet: Config, targets: Targets) -> None:
    if not (-1 <= targets.burden_cut <= 1 and 0 <= targets.moves <= 1):
        raise UserError("--burden-cut and --moves are fractions: for 12%, write 0.12.")
    if not fleet.model.wording.is_money:
        raise UserError("A pool has no burden to cut. Use `fairobd sweep` to choose its weights.")
    if fleet.policy.kind in ("hitmin", "proportional"):
        raise UserError(f'{fleet.policy.kind} heeds neither weight. Use policy.kind = "fairobd".')


def _as_bill(search: Search, fleet: Config) -> Money:
    """Formats a round's bill, with enough digits to work out a cut from two of them."""
    return Money(fleet.fleet.currency, figure_places(search.baseline.bill))


def _print_trade_off(search: Search, most_moves: float, fleet: Config) -> None:
    front = search.trade_off(most_moves)
    if not front:
        return
    # A few trials that are spread evenly over the cuts.
    cuts = np.linspace(front[0].overall.burden_cut, front[-1].overall.burden_cut, _ROWS_SHOWN)
    nearest = [min(front, key=lambda trial: abs(trial.overall.burden_cut - cut)) for cut in cuts]
    # Of the trials whose cuts are printed alike, the one with the least bill is shown.
    by_cut = {f"{trial.overall.burden_cut:z.1%}": trial for trial in reversed(nearest)}
    shown = list(reversed(by_cut.values()))
    columns = {
        "burden cut": list(reversed(by_cut)),
        "bill for a round": [_as_bill(search, fleet)(trial.overall.bill) for trial in shown],
    }
    if any(trial.allowance for trial in shown):
        columns["allowance"] = [_as_bill(search, fleet)(trial.allowance) for trial in shown]
    columns["bill cut"] = [f"{trial.overall.saving:z.1%}" for trial in shown]
    if not fleet.is_loadless:
        columns["moves"] = [f"{trial.overall.moves:.1%}" for trial in shown]
    if shown[0].owners:
        columns |= owners_columns([about_jobs(trial.owners) for trial in shown])
    out = console()
    about_moves = ", and moves are the share of the workload that changes site in a round"
    out.print(
        "This is the trade-off that was found between the bill and the damage to the worst-hit "
        f"community, which is its burden. Both cuts are against {fleet.model.wording.reference}"
        f"{'' if fleet.is_loadless else about_moves}.\n"
    )
    out.print(table(list(columns), zip(*columns.values(), strict=True)), "")


def _print_trial(trial: Trial, is_met: bool, fleet: Config, source: str, search: Search) -> None:
    out, money = console(), _as_bill(search, fleet)
    if is_met:
        weights = "\n".join(f"{key} = {weight:g}" for key, weight in trial.weights.items())
        out.print(f"For {fleet.policy.kind} on {printable(source)}:\n\n[cost]\n{weights}\n")
    baseline = money(search.baseline.bill - trial.allowance)
    if trial.allowance:
        baseline += f", after an allowance of {money(trial.allowance)} for work put off"
    out.print(
        f"With {'these' if is_met else 'the nearest'} weights, the bill is "
        f"{money(trial.overall.bill)} a round of {format_duration(fleet.round)}, against the "
        f"baseline's {baseline}. Over {counted(len(trial.episodes), 'episode')} "
        f"of {format_age(fleet.fleet.episode)}:\n"
    )
    labels = {"saving": "bill cut", "burden_cut": "burden cut", "moves": "moves"}
    if not search.has_rates:
        del labels["burden_cut"]
    if fleet.is_loadless:
        del labels["moves"]
    rows = []
    for key, label in labels.items():
        each = [getattr(episode, key) for episode in trial.episodes]
        shares = getattr(trial.overall, key), min(each), median(each), max(each)
        rows.append([label, *(f"{share:z.1%}" for share in shares)])
    out.print(table(["", "overall", "lowest", "median", "highest"], rows), "")
    for queue, owners in trial.owners.items():
        out.print(printable(owners.in_words(queue)) + "\n")
    if trial.promise:
        kept = how_it_was_kept(fleet.policy.kind, trial.promise, fleet.settings)
        out.print(printable(kept) + "\n")


def _tell_of_the_miss(
    nearest: Trial,
    targets: Targets,
    easier: Targets | None,
    has_rates: bool,
    write: bool,
    fleet: Config,
) -> None:
    asked, got = (
        f"moves of {100 * targets.moves:g}%",
        f"moves of {100 * nearest.overall.moves:.3g}%",
    )
    if has_rates:
        has_load = not fleet.is_loadless
        asked = f"a burden cut of {targets.burden_cut:.1%}" + f" with {asked}" * has_load
        got = f"{nearest.overall.burden_cut:z.1%}" + f" with {got}" * has_load
    unwritten = " Nothing was written." if write else ""
    tell(f"No weights were found for {asked}. The nearest give {got}.{unwritten}")
    if easier is None:
        return
    if nearest.promise and easier.moves == targets.moves:
        tell(
            "The promise may be what limits the cut: the load that is taken from the worst-hit "
            "community must go somewhere, and the other communities may take only their leeway "
            "more. Add --set promise.leeway=off to compare."
        )
    options = [f"--burden-cut {easier.burden_cut:g}"] if has_rates else []
    tell(f"This target can be met: {command_with([*options, f'--moves {easier.moves:g}'])}")


def _write(path: Path, weights: dict[str, float], assignments: Sequence[str]) -> None:
    document = tomlkit.parse(toml_in(path))
    document.setdefault("cost", tomlkit.table()).update(weights)
    rewrite_config(path, tomlkit.dumps(document), assignments)
    tell(f"Wrote them to {path}. Reload or restart a running daemon.")
    if any(name.startswith("FAIROBD_COST__") for name in os.environ):
        tell("Warning: a FAIROBD_COST__ variable is set, and wins over the file.")
