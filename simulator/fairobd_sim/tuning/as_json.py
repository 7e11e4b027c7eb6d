"""What `tune --json` prints. Money is for a mean round, unless its key says otherwise."""

from collections.abc import Sequence
from typing import Any

from fairobd.times import format_time
from fairobd_sim.backtest.replay import about_jobs
from fairobd_sim.tuning.outcome import Outcome, Part
from fairobd_sim.tuning.trade_off import Price, TradeOff
from fairobd_sim.tuning.trial import Targets, Testbed, Trial

Json = dict[str, Any]


def outcome_json(outcome: Outcome, caveats: Sequence[str]) -> Json:
    testbed, chosen = outcome.tuned
    trade_off, no_promise, held_out = outcome.trade_off, outcome.no_promise, outcome.held_out
    return {
        "settings": _settings(chosen),
        **_part(outcome.tuned, outcome.targets),
        "caveats": list(caveats),
        "trade_off": _rows(trade_off, outcome.tuned) if trade_off else [],
        "no_promise": _alternative(testbed, no_promise) if no_promise else None,
        **({"held_out": _part(held_out, outcome.targets)} if held_out else {}),
    }


def _part(part: Part, targets: Targets) -> Json:
    testbed, trial = part
    span = testbed.trace.extent(testbed.settings.round)
    return {
        "from": format_time(span.start),
        "to": format_time(span.end),
        "met": trial.overall.meets(targets),
        **_figures(testbed, trial),
        "baseline_worst_burden": testbed.usual.worst_burden,
        "baseline_total_burden": testbed.usual.total_burden,
        "episodes": [episode._asdict() for episode in trial.episodes],
    }


def _rows(trade_off: TradeOff, tuned: Part) -> list[Json]:
    rows = []
    for trial in trade_off.rows:
        price = Price.of(trial, trade_off.cheapest)
        rows.append(
            {
                **_alternative(tuned.testbed, trial),
                "cost_per_worst_avoided": price.per_unit_of(price.worst_avoided),
                "cost_per_total_avoided": price.per_unit_of(price.total_avoided),
                "chosen": trial is tuned.trial,
            }
        )
    return rows


def _alternative(testbed: Testbed, trial: Trial) -> Json:
    return {"settings": _settings(trial), **_figures(testbed, trial)}


def _figures(testbed: Testbed, trial: Trial) -> Json:
    figures = {
        **trial.overall._asdict(),
        "baseline_bill": testbed.baseline_bill(trial),
        "saving_a_month": testbed.a_month(testbed.baseline_bill(trial) - trial.overall.bill),
        "promise": trial.promise._asdict() if trial.promise else None,
    }
    if trial.owners:
        figures |= {"allowance": trial.allowance, "jobs": about_jobs(trial.owners)["jobs"]}
    return figures


def _settings(trial: Trial) -> dict[str, float]:
    return {f"cost.{key}": weight for key, weight in trial.weights.items()}
