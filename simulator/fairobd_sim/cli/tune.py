"""`fairobd tune`."""

import json
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import tomlkit

from fairobd.cli.output import print_blocks, printable
from fairobd.cli.rewriting import rewrite_config
from fairobd.config.file import Config
from fairobd.config.text import toml_in
from fairobd.errors import UserError
from fairobd.times import format_time
from fairobd.views.feature_view import caveats_of
from fairobd_sim.cli.options import command_with, tell
from fairobd_sim.cli.progress import progress
from fairobd_sim.cli.study import Study
from fairobd_sim.tuning.as_json import outcome_json
from fairobd_sim.tuning.caveats import caveats_about
from fairobd_sim.tuning.hold_out import split
from fairobd_sim.tuning.outcome import Outcome, is_overrun, tune
from fairobd_sim.tuning.trial import Targets, Testbed, Trial
from fairobd_sim.tuning.words import outcome_in_words


def tune_weights(
    study: Study, targets: Targets, hold_out: float | None, write: bool, as_json: bool
) -> bool:
    """Search for weights and report them. Return whether they met the targets where tuned."""
    fleet = study.fleet()
    _refuse_the_untunable(fleet, targets)
    if hold_out is not None and not 0 < hold_out < 1:
        raise UserError("--hold-out is a fraction between 0 and 1: for a quarter, write 0.25.")
    if write and not (study.config and study.trace):
        raise UserError("--write needs your own --config and --trace.")
    testbed, unseen = _testbeds(study, fleet, hold_out)
    # The other doubts are about weights that are about to be replaced.
    for doubt in (each for each in fleet.model.doubts() if not each.startswith("cost.switching")):
        tell(f"Warning: {doubt}")
    outcome = tune(testbed, unseen, targets, progress)
    caveats = [*caveats_of([fleet.model]), *caveats_about(outcome)]
    for caveat in caveats:
        tell(printable(caveat))
    if as_json:
        print(json.dumps(outcome_json(outcome, caveats), indent=2))
    elif not is_overrun(testbed):
        print_blocks(outcome_in_words(outcome))
    if outcome.held_out:
        tell(f"To look at the held-out rounds: {_command_for(outcome.held_out, study)}")
    if not outcome.is_met:
        _tell_of_the_miss(outcome, write)
    elif write and study.config:
        _write(study.config, outcome.chosen.weights, study.assignments)
    elif not as_json:
        tell("Add --write to put the weights in the configuration.")
    return outcome.is_met


def _refuse_the_untunable(fleet: Config, targets: Targets) -> None:
    if not (-1 <= targets.burden_cut <= 1 and 0 <= targets.moves <= 1):
        raise UserError("--burden-cut and --moves are fractions: for 12%, write 0.12.")
    if not fleet.model.wording.is_money:
        raise UserError("A pool has no burden to cut. Use `fairobd sweep` to choose its weights.")
    if fleet.policy.kind in ("hitmin", "proportional"):
        raise UserError(f'{fleet.policy.kind} heeds neither weight. Use policy.kind = "fairobd".')


def _testbeds(
    study: Study, fleet: Config, hold_out: float | None
) -> tuple[Testbed, Testbed | None]:
    """The one to tune on, and the one that is held out."""
    trace, method, unseen = study.read_trace(fleet), study.method(fleet), None
    if hold_out:
        trace, held_out = split(trace, hold_out, fleet.settings)
        unseen = Testbed(fleet.settings, held_out, method)
    testbed = Testbed(fleet.settings, trace, method)
    if fleet.is_loadless and not testbed.has_rates:
        raise UserError(
            "With no workload and no health damage, neither weight has an effect. "
            "Use `fairobd sweep` to compare other settings."
        )
    return testbed, unseen


def _command_for(held_out: Trial, study: Study) -> str:
    """The command that replays the held-out rounds with the chosen weights."""
    weights = [f"cost.{key}={weight:g}" for key, weight in held_out.weights.items()]
    first = format_time(held_out.testbed.span.start)
    study = replace(study, assignments=[*study.assignments, *weights], first=first)
    return printable(study.command("backtest"))


def _tell_of_the_miss(outcome: Outcome, write: bool) -> None:
    nearest, targets, easier = outcome.chosen, outcome.targets, outcome.easier
    testbed, asked, got = nearest.testbed, [], []
    if testbed.has_rates:
        asked.append(f"a burden cut of {targets.burden_cut:.1%}")
        got.append(f"{nearest.overall.burden_cut:z.1%}")
    if not testbed.settings.is_loadless:
        asked.append(f"moves of {100 * targets.moves:g}%")
        got.append(f"moves of {100 * nearest.overall.moves:.3g}%")
    tell(
        f"No weights were found for {' with '.join(asked)}. The nearest give {' with '.join(got)}."
        + (" Nothing was written." if write else "")
    )
    if is_overrun(testbed):
        tell("Check the units first, as the warning at the top says.")
    if easier is None:
        return
    if nearest.promise and easier.moves == targets.moves:
        tell(
            "The promise may be what limits the cut: the load that is taken from the worst-hit "
            "community must go somewhere, and the other communities may take only their leeway "
            "more. Add --set promise.leeway=off to compare."
        )
    options = [f"--burden-cut {easier.burden_cut:g}"] if testbed.has_rates else []
    tell(f"This target can be met: {command_with([*options, f'--moves {easier.moves:g}'])}")


def _write(path: Path, weights: dict[str, float], assignments: Sequence[str]) -> None:
    document = tomlkit.parse(toml_in(path))
    document.setdefault("cost", tomlkit.table()).update(weights)
    rewrite_config(path, tomlkit.dumps(document), assignments)
    tell(f"Wrote them to {path}. Reload or restart a running daemon.")
    if any(name.startswith("FAIROBD_COST__") for name in os.environ):
        tell("Warning: a FAIROBD_COST__ variable is set, and wins over the file.")
