"""What `tune --json` prints. Money is for a mean round, unless its key says otherwise."""

from collections.abc import Sequence
from typing import Any

from fairobd.times import format_time
from fairobd_sim.backtest.replay import about_jobs
from fairobd_sim.tuning.outcome import Outcome
from fairobd_sim.tuning.trade_off import Price, TradeOff
from fairobd_sim.tuning.trial import Targets, Trial

Json = dict[str, Any]


def outcome_json(outcome: Outcome, caveats: Sequence[str]) -> Json:
    chosen, trade_off, unheeding = outcome.chosen, outcome.trade_off, outcome.unheeding
    found = {
        "settings": _settings(chosen),
        **_part(chosen, outcome.targets),
        "caveats": list(caveats),
        "trade_off": [_row(row, trade_off, chosen) for row in trade_off.rows] if trade_off else [],
        "no_regard_for_health": _alternative(unheeding) if unheeding else None,
    }
    if outcome.held_out:
        found["held_out"] = _part(outcome.held_out, outcome.targets)
    return found


def _part(trial: Trial, targets: Targets) -> Json:
    testbed = trial.testbed
    return {
        "from": format_time(testbed.span.start),
        "to": format_time(testbed.span.end),
        "met": trial.overall.meets(targets),
        **_figures(trial),
        "baseline_worst_burden": testbed.usual.worst_burden,
        "baseline_total_burden": testbed.usual.total_burden,
        "episodes": [episode._asdict() for episode in trial.episodes],
    }


def _row(trial: Trial, trade_off: TradeOff, chosen: Trial) -> Json:
    price = Price.of(trial, trade_off.cheapest)
    return {
        **_alternative(trial),
        "cost_per_worst_avoided": price.per_unit_of(price.worst_avoided),
        "cost_per_total_avoided": price.per_unit_of(price.total_avoided),
        "chosen": trial is chosen,
    }


def _alternative(trial: Trial) -> Json:
    return {"settings": _settings(trial), **_figures(trial)}


def _figures(trial: Trial) -> Json:
    figures = {
        **trial.overall._asdict(),
        "baseline_bill": trial.baseline_bill,
        "saving_a_month": trial.testbed.a_month(trial.baseline_bill - trial.overall.bill),
        "promise": trial.promise._asdict() if trial.promise else None,
    }
    if trial.owners:
        figures |= {"allowance": trial.allowance, "jobs": about_jobs(trial.owners)["jobs"]}
    return figures


def _settings(trial: Trial) -> dict[str, float]:
    return {f"cost.{key}": weight for key, weight in trial.weights.items()}
