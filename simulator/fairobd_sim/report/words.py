"""A replay's result in sentences and money, for a reader who has not seen the paper."""

from collections.abc import Sequence
from statistics import fmean

import numpy as np

from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd.times import format_age, format_duration
from fairobd.views.figures import change
from fairobd.views.savings import Savings
from fairobd_sim.backtest.replay import OFFLINE, Method, Result, gap
from fairobd_sim.backtest.service import Demand, service_of, shares_of
from fairobd_sim.traces.trace import Trace

MEANINGS = {
    "fairobd": "Weighs the bill, moving load and fairness, round by round",
    "planner": "Plans ahead on forecasts, guarded by FairOBD",
    "robd": "Weighs the bill and moving load, and ignores fairness",
    "dmd": "Weighs the bill and fairness, and moves load freely",
    "hitmin": "Chases the cheapest power",
    "proportional": "Serves all demand, split by capacity, as most fleets do",
    "opt": "The best possible, knowing the whole future",
    "fairopt": "The fairest possible, knowing the whole future",
}


def subject_of(results: Sequence[Result], settings: Settings) -> Result:
    """The policy that the report is about: the configured one, if it was replayed."""
    return min(results, key=lambda r: (r.policy != settings.policy.kind, r.policy in OFFLINE))


def savings_of(results: Sequence[Result], settings: Settings) -> Savings:
    """Over the run, or an average window. `results` includes the split by capacity."""
    subject = subject_of(results, settings)
    rounds, start = (
        fmean(len(r.course.times) for r in subject.runs),
        subject.runs[0].course.times[0],
    )
    means = [[r.mean("electricity"), *r.burden] for r in (subject, _baseline(results))]
    end = start + rounds * settings.round
    return Savings.of(model_for(settings), start, end, rounds * np.array(means))


def findings(results: Sequence[Result], settings: Settings) -> list[str]:
    subject, savings = subject_of(results, settings), savings_of(results, settings)
    span, ours = savings.until - savings.since, subject.figures(settings)
    period = "an average window of " * (len(subject.runs) > 1) + format_age(span)
    total, theirs = (each.total * span / settings.round for each in (subject, _baseline(results)))
    sentences = [
        f"This is how {subject.policy} would have done over {period}.",
        *savings.sentences(),
        "With your weights on moving load, imbalance and fairness, the total is "
        f"{savings.money(total)} instead of {savings.money(theirs)} ({change(total, theirs)}).",
    ]
    if subject.policy != "opt" and (excess := gap(subject, results)) is not None:
        sentences[-1] += f" That is {excess:.1%} above the best possible with perfect foresight."
    if ours["unserved"]:
        sentences.append(
            f"On average, {ours['unserved']:.3g} units of workload went unserved: "
            f"{ours['unserved_share']:.3%} of it, and {ours['worst_unserved_share']:.0%} at worst."
        )
    return [*sentences, *filter(None, [better_policy(results, settings)])]


def better_policy(results: Sequence[Result], settings: Settings) -> str | None:
    """Among those that can run live."""
    subject = subject_of(results, settings)
    best = min((r for r in results if r.policy not in OFFLINE), key=lambda r: r.total, default=None)
    if best is None or subject.total - best.total < 1e-3 * abs(subject.total):
        return None
    ours, theirs = subject.figures(settings), best.figures(settings)
    total, bill, worst = (
        change(theirs[k], ours[k]) for k in ("total", "electricity", "worst_burden")
    )
    return (
        f"The {best.policy} policy would have done better than {subject.policy}. Its total is "
        f"{total}, its bill {bill}, and the {model_for(settings).wording.measure} of the worst off "
        f'{worst}. To use it, write kind = "{best.policy}" under [policy].'
    )


def _baseline(results: Sequence[Result]) -> Result:
    return next(result for result in results if result.policy == "proportional")


def what_means_hide(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method
) -> str | None:
    """For a plain replay of a trace whose rows are finer than a round."""
    model, step = model_for(settings), trace.step(settings.round)
    if method.live or step >= settings.round:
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
