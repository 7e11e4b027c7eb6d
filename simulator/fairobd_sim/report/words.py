"""A replay's result in sentences and money, for a reader who has not seen the paper."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.inputs.signals import CAPACITY, column_name
from fairobd.ledger.account.account import BeyondTheSpan, account_of
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.times import format_age, format_duration, format_time
from fairobd.views.feature_view import View
from fairobd.views.figures import change, figure
from fairobd.views.savings import Savings
from fairobd_sim.backtest.replay import YARDSTICKS, Method, Result
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.backtest.service import Demand, service_of, shares_of
from fairobd_sim.jobs.log import is_partial, when_submitted
from fairobd_sim.report.savings import ledger_of, subject_of
from fairobd_sim.traces.trace import Trace


def headline(results: Sequence[Result], settings: Settings, savings: Savings) -> list[str]:
    """The money, the damage and the unserved demand."""
    subject = subject_of(results, settings)
    period = format_age(savings.seconds)
    if len(subject.runs) > 1:
        period = f"an average window of {period}"
    return [
        f"This is how {subject.policy} would have done over {period}.",
        *savings.sentences(),
        *([] if settings.is_loadless else [about_service(subject.figures(settings))]),
    ]


def about_service(figures: dict[str, Any]) -> str:
    if not figures["unserved"]:
        return "All demand was served."
    return (
        f"{unserved_share(figures['unserved_share'])} of the demand went unserved, and "
        f"{unserved_share(figures['worst_unserved_share'])} at worst. In an average round that "
        f"is {figure(figures['unserved'])} units of workload."
    )


def unserved_share(share: float) -> str:
    """Format the share with enough digits that a small one does not look like zero."""
    if not share:
        return "0%"
    if share < 1e-5:
        return "under 0.001%"
    return f"{share:.1%}" if 0.01 <= share <= 0.999 else f"{share:.3%}"


def better_policy(results: Sequence[Result], settings: Settings) -> str | None:
    """Recommend a policy that can run live and had a lower total cost, if there is one."""
    subject = subject_of(results, settings)
    best = min(
        (r for r in results if r.policy not in YARDSTICKS), key=lambda r: r.total, default=None
    )
    if best is None or subject.total - best.total <= 1e-3 * abs(subject.total):
        return None
    ours, theirs = subject.figures(settings), best.figures(settings)
    ours["bill"] -= best.mean("allowance") - subject.mean("allowance")  # For the same work.
    total, bill, worst = (change(theirs[k], ours[k]) for k in ("total", "bill", "worst_burden"))
    burden = f", and the {model_for(settings).wording.measure} of the worst off {worst}"
    return (
        f"The {best.policy} policy would have done better than {subject.policy}. Its total in "
        f"points is {total}, its bill {bill}{burden if subject.burden.any() else ''}. To use it, "
        f'write kind = "{best.policy}" under [policy].'
    )


def doubts_about_the_replay(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method
) -> list[str]:
    """Reasons why the daemon might not do as this replay did."""
    refused = refused_readings(results[0].runs)
    missing = (missing_loads(result, model_for(settings)) for result in results)
    found = refused, *what_means_hide(results, settings, trace, method), *missing
    return list(filter(None, found))


def less_work(result: Result, other: Result, name: str) -> str | None:
    ours, theirs = (fmean(map(_served, each.runs)) for each in (result, other))
    if ours >= (1 - 1e-4) * theirs:
        return None
    return (
        f"{name} served {unserved_share(1 - ours / theirs)} less demand than it is compared with, "
        "and paid nothing for the rest."
    )


def _served(run: Run) -> float:
    if run.is_measured is None:
        return run.service.demand - run.service.unserved
    # The real fleet carried its loads, whatever the configured capacities say.
    return min(run.service.demand, float(run.allocation.sum(axis=1).mean()))


def partial_logs(trace: Trace, settings: Settings) -> list[str]:
    span = trace.extent(settings.round)
    return [
        f"{log.source} has jobs only {when_submitted(log.entries)}. The time without jobs lowers "
        "the figures for a month. Leave it out with --from and --to."
        for log in trace.logs.values()
        if is_partial(span, log.entries)
    ]


def about_stand_ins(runs: Sequence[Run]) -> str | None:
    if not (guessed := sum(bool(names) for run in runs for names in run.course.degraded)):
        return None
    return f"The trace has gaps, so the figures rest on stand-ins in {counted(guessed, 'round')}."


def refused_readings(runs: Sequence[Run]) -> str | None:
    if not (refused := [each for run in runs for each in run.schedule.refused]):
        return None
    name, time, reason = refused[0]
    return (
        f"Warning: the daemon would refuse {counted(len(refused), 'reading')}, so stand-ins are "
        f"used. The first is {column_name(name)} at {format_time(time)}: {reason}."
    )


def doubts_about_curves(runs: Sequence[Run], settings: Settings) -> list[str]:
    """A gap in a curve takes no stand-in, so only the doubts of its feature show it."""
    model = model_for(settings)
    views = [view for view in model.active(View) if any(x.is_a_curve for x in view.signals)]
    if not views:
        return []
    tables = [ledger_of(run, run, model) for run in runs]
    account = account_of(lambda: tables, BeyondTheSpan(hindsight=runs[-1].course.hindsight))
    assert account
    return [f"Doubt: {text}" for x in views for rule in x.doubt_rules if (text := rule(account))]


def missing_loads(result: Result, model: Model) -> str | None:
    measured = [run.is_measured for run in result.runs if run.is_measured is not None]
    if not measured or (is_measured := np.concatenate(measured)).all():
        return None
    return (
        f"The trace has no load for {1 - is_measured.mean():.1%} of the sites' rounds. There, "
        f"the real fleet is taken to have {model.wording.by_default}."
    )


def what_means_hide(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method
) -> list[str]:
    """Warn of what round means hide when rows are finer than a round and --live is not given."""
    if method.live:
        return []
    found = (
        _about_demand(results, settings, trace, method),
        what_mean_rates_hide(settings, trace, method),
    )
    return list(filter(None, found))


def what_mean_rates_hide(settings: Settings, trace: Trace, method: Method) -> str | None:
    rates = [signal for signal in model_for(settings).signals if not signal.is_demand]
    finer = [
        signal.name
        for signal in rates
        if method.foresight.get(signal.name, 0) < settings.round
        and any(trace.changes_within_rounds(settings.round, c) for c in trace.columns_of(signal))
    ]
    if method.live or not finer:
        return None
    return (
        f"The trace's {' and '.join(finer)} columns change within a round, and this replay knew "
        "each round's mean in advance. Unless they are published ahead, the daemon does not, so "
        "this result looks better than it would be. Add --live to decide on what was known."
    )


def _about_demand(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method
) -> str | None:
    model = model_for(settings)
    columns = trace.columns_of(model.columns.demand) + trace.columns_of(CAPACITY)
    step = min((trace.step(settings.round, column) for column in columns), default=settings.round)
    if step >= settings.round:
        return None
    runs = zip(subject_of(results, settings).runs, method.windows(trace, settings), strict=True)
    rows = shares_of(
        [
            service_of(r.schedule, Demand.by_row(part, model, r.schedule.since[0]), model)
            for r, part in runs
        ]
    )
    return (
        f"The trace has a row every {format_duration(step)}, and this replay knew each round's "
        f"mean in advance. Against the rows, its allocations leave {rows['unserved_share']:.2%} of "
        f"the demand unserved, and {rows['worst_unserved_share']:.0%} in the worst row. "
        "Add --live to see what the daemon would do."
    )
