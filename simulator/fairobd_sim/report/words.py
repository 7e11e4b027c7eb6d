"""A replay's result in sentences and money, for a reader who has not seen the paper."""

from collections.abc import Sequence
from statistics import fmean

from fairobd.config.settings import Settings
from fairobd.models.choice import model_for
from fairobd.times import format_age, format_duration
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


def money(amount: float, settings: Settings) -> str:
    currency = settings.fleet.currency
    digits = f"{abs(amount):,.{0 if abs(amount) >= 100 else 2}f}"
    return ("−" if amount < 0 else "") + (
        f"${digits}" if currency == "USD" else f"{digits} {currency}"
    )


def findings(results: Sequence[Result], settings: Settings) -> list[str]:
    """`results` includes the split by capacity."""
    subject = subject_of(results, settings)
    baseline = next(result for result in results if result.policy == "proportional")
    ours, theirs = (r.figures(settings) | {"damage": r.burden.sum()} for r in (subject, baseline))
    rounds = fmean(len(run.course.times) for run in subject.runs)
    span = format_age(rounds * settings.round)
    period = f"In an average window of {span}" if len(subject.runs) > 1 else f"Over {span}"

    def compared(key: str) -> str:
        amount, before = money(rounds * ours[key], settings), money(rounds * theirs[key], settings)
        if subject is baseline:
            return amount
        return f"{amount} instead of {before} ({_change(ours[key], theirs[key])})"

    wording = model_for(settings).wording
    against = "" if subject is baseline else f", against {wording.baseline}"
    sentences = [
        f"{period}, the electricity bill under {subject.policy} would have been "
        f"{compared('electricity')}{against}.",
        wording.finding.format(
            worst=compared("worst_burden"),
            everyone=compared("damage"),
            ours=ours["worst_burden"],
            theirs=theirs["worst_burden"],
        ),
        "With your weights on moving load, imbalance and fairness, the total is "
        f"{compared('total')}.",
    ]
    if subject.policy != "opt" and (excess := gap(subject, results)) is not None:
        sentences[-1] += f" That is {excess:.1%} above the best possible with perfect foresight."
    if ours["unserved"]:
        sentences.append(
            f"On average, {ours['unserved']:.3g} units of workload went unserved: "
            f"{ours['unserved_share']:.3%} of it, and {ours['worst_unserved_share']:.0%} at worst."
        )
    return sentences


def _change(after: float, before: float) -> str:
    if not before or abs(after - before) < 5e-4 * abs(before):
        return "about the same" if before or not after else "from nothing"
    return f"{abs(after - before) / abs(before):.1%} {'less' if after < before else 'more'}"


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
