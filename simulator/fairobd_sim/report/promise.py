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
from fairobd.views.figures import change
from fairobd.views.savings import Savings
from fairobd_sim.backtest.promise import PromiseFigures, debts_in, promise_figures
from fairobd_sim.backtest.replay import Method, Result, replay
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.traces.trace import Trace

if TYPE_CHECKING:
    from fairobd_sim.report.plots import Plot


def about_the_promise(subject: Result, settings: Settings) -> str | None:
    figures = promise_figures(subject.runs)
    return how_it_was_kept(subject.policy, figures, settings) if figures else None


def how_it_was_kept(policy: str, figures: PromiseFigures, settings: Settings) -> str:
    outcome = "held in every round"
    if figures.broken_rounds:
        outcome = f"was broken in {counted(figures.broken_rounds, 'round')}"
    return (
        f"Under {policy}, the promise {outcome}. It limits each community's debt, which is "
        f"its damage beyond the split by capacity, to {worth([leeway_of(model_for(settings))])}. "
        f"The highest debt was {_highest(figures)}."
    )


def findings(
    subject: Result, settings: Settings, trace: Trace, method: Method, savings: Savings
) -> list[str]:
    """Whether the promise held, and what it cost. The cost takes a replay without it."""
    if not (kept := about_the_promise(subject, settings)):
        return []
    unbound = settings.changed(promise={"leeway": None})
    (without,) = replay(unbound, trace, [subject.policy], method)
    return [kept, _about_its_cost(subject, without, savings)]


def debt_plots(run: Run, shown: Sequence[int], scope: str, selection: str) -> list["Plot"]:
    """`shown` has the indices of the communities, and `selection` says how they were chosen."""
    from fairobd_sim.report.plots import Plot, over_time  # Matplotlib is slow to import.

    debts, model = debts_in(run), run.table.model
    if debts is None:
        return []
    caption = (
        f"{scope} A debt is a community's damage beyond the split by capacity. It falls again "
        f"when the community bears less. The promise limits it to {worth([leeway_of(model)])}."
    )
    times, names = run.course.times.astype(float), [model.entities[index] for index in shown]
    svg = over_time(times, names, debts.days[:, shown], "Days' worth of damage")
    return [Plot("Debts under the promise", caption + selection, svg)]


def _about_its_cost(subject: Result, without: Result, savings: Savings) -> str:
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
        DebtHistory.of(free.burden, debts.baseline_burden, model)
        for free, kept in pairs
        if (debts := debts_in(kept))
    ]


def _highest(figures: PromiseFigures) -> str:
    days = f"{figures.highest_debt_days:.2f} days' worth"
    return f"{days}, for {figures.highest_debt_of}" if figures.highest_debt_days else days
