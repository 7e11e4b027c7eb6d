"""What a replay says of the promise: whether it held, and what it cost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.features.promise.history import DebtHistory
from fairobd.features.promise.settings import leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.views.savings import Savings
from fairobd_sim.backtest.promise import PromiseFigures, debts_in, promise_figures
from fairobd_sim.backtest.replay import Method, Result, replay
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.report.words import over_the_span, subject_of, total_money
from fairobd_sim.traces.trace import Trace

if TYPE_CHECKING:
    from fairobd_sim.report.plots import Plot


def about_the_promise(subject: Result, settings: Settings) -> str | None:
    figures = promise_figures(subject.runs)
    return how_it_was_kept(subject.policy, figures, settings) if figures else None


def how_it_was_kept(policy: str, figures: PromiseFigures, settings: Settings) -> str:
    model, outcome = model_for(settings), "held in every round"
    if figures.broken_rounds:
        outcome = f"was broken in {counted(figures.broken_rounds, 'round')}"
    return (
        f"Under {policy}, the promise {outcome}. It limits each community's debt, which is "
        f"its damage beyond {model.wording.reference}, to {worth([leeway_of(model)])}. "
        f"The highest debt was {_highest(figures)}."
    )


def findings(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method, savings: Savings
) -> tuple[list[str], list[str]]:
    """The alarms and the other findings. What the promise cost takes a replay without it."""
    subject = subject_of(results, settings)
    if savings.lacks_rates or not (figures := promise_figures(subject.runs)):
        return [], []
    unbound = settings.changed(promise={"leeway": None})
    (without,) = replay(unbound, trace, [subject.policy], method)
    kept = how_it_was_kept(subject.policy, figures, settings)
    cost = _about_its_cost(without, results, settings, savings)
    return ([kept], [cost]) if figures.broken_rounds else ([], [kept, cost])


def debt_plots(run: Run, shown: Sequence[int], scope: str, selection: str) -> list["Plot"]:
    """`shown` has the indices of the communities, and `selection` says how they were chosen."""
    from fairobd_sim.report.plots import Plot, over_time  # Matplotlib is slow to import.

    debts, model = debts_in(run), run.table.model
    if debts is None:
        return []
    caption = (
        f"{scope} A debt is a community's damage beyond {model.wording.reference}. It falls again "
        f"when the community bears less. The promise limits it to {worth([leeway_of(model)])}."
    )
    times, names = run.course.times.astype(float), [model.entities[index] for index in shown]
    drawn = over_time(times, names, debts.days[:, shown], "Days' worth of damage")
    return [Plot("Debts under the promise", caption + selection, drawn)]


def _about_its_cost(
    without: Result, results: Sequence[Result], settings: Settings, savings: Savings
) -> str:
    """`without` is the report's policy, replayed without the promise."""
    subject = subject_of(results, settings)
    money, as_total = savings.as_bill, total_money(results, settings, savings)
    allowance = subject.mean("allowance")  # All figures are for the work that the subject did.
    more_put_off = without.mean("allowance") - allowance
    bill = savings.printed[0].bill
    free_bill = over_the_span(without.mean("bill") + more_put_off, savings)
    its_bill = "the bill for the same work" if more_put_off else "the bill"
    total, free_total = (over_the_span(x.total - allowance, savings) for x in (subject, without))
    cost = money.difference(bill, free_bill)
    effect = (
        f"lowered the bill by {money(-cost)}" if cost < 0 else f"cost {money(cost)} on the bill"
    )
    below_the_best = ""
    if any(each.policy == "opt" and without.total < each.total for each in results):
        below_the_best = (
            " That is below opt, the best possible with the promise, because opt keeps the promise "
            "and that run does not have to."
        )
    unkept = PromiseFigures.of(_as_if_promised(without, subject, savings.model), savings.model)
    return (
        f"The promise {effect}. Without it, {its_bill} would have been {money(free_bill)} "
        f"({money.change(free_bill, bill)}), and the total cost, which includes your "
        f"penalties, {as_total(free_total)} ({as_total.change(free_total, total)})."
        f"{below_the_best} The highest debt would have been {_highest(unkept)}."
    )


def _as_if_promised(without: Result, subject: Result, model: Model) -> Sequence[DebtHistory]:
    pairs = zip(without.runs, subject.runs, strict=True)
    return [
        DebtHistory.of(free.burden, debts.baseline_burden, model)
        for free, kept in pairs
        if (debts := debts_in(kept))
    ]


def _highest(figures: PromiseFigures) -> str:
    days = f"{figures.highest_debt_days:.2f} days' worth"
    return f"{days}, for {figures.highest_debt_of}" if figures.highest_debt_days else days
