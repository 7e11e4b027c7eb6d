"""What a replay says of the promise: whether it held, and what it cost."""

from collections.abc import Sequence

from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.views.figures import change
from fairobd.views.savings import Savings
from fairobd_sim.backtest.promise import DebtHistory, PromiseFigures
from fairobd_sim.backtest.replay import Result


def about_the_promise(subject: Result, settings: Settings) -> str | None:
    figures = subject.promise(model_for(settings))
    return how_it_was_kept(subject.policy, figures, settings) if figures else None


def how_it_was_kept(policy: str, figures: PromiseFigures, settings: Settings) -> str:
    outcome = "held in every round"
    if figures.broken_rounds:
        outcome = f"was broken in {counted(figures.broken_rounds, 'round')}"
    return (
        f"Under {policy}, the promise {outcome}. It limits each community's debt, which is "
        f"its damage beyond the split by capacity, to {worth([settings.leeway])}. "
        f"The highest debt was {_highest(figures)}."
    )


def about_its_cost(subject: Result, without: Result, savings: Savings) -> str:
    """`without` is the same policy, replayed without the promise."""
    rounds = sum(len(run.course.times) for run in subject.runs)
    bill, free_bill = (rounds * each.mean("bill") for each in (subject, without))
    total, free_total = (rounds * each.total for each in (subject, without))
    effect = f"cost {savings.money(bill - free_bill)} on the bill"
    if bill < free_bill:
        effect = f"lowered the bill by {savings.money(free_bill - bill)}"
    unkept = PromiseFigures.of(_as_if_promised(without, subject, savings.model), savings.model)
    return (
        f"The promise {effect}. Without it, the bill would have been {savings.money(free_bill)} "
        f"({change(free_bill, bill)}), and the total cost, which includes your "
        f"penalties, {savings.money(free_total)} "
        f"({change(free_total, total)}). The highest debt would have been {_highest(unkept)}."
    )


def _as_if_promised(without: Result, subject: Result, model: Model) -> Sequence[DebtHistory]:
    pairs = zip(without.runs, subject.runs, strict=True)
    return [
        DebtHistory.of(free.burden, kept.debts.baseline_burden, model)
        for free, kept in pairs
        if kept.debts
    ]


def _highest(figures: PromiseFigures) -> str:
    days = f"{figures.highest_debt_days:.2f} days' worth"
    return f"{days}, for {figures.highest_debt_of}" if figures.highest_debt_days else days
