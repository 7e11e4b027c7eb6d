"""What a replay says of the promise: whether it held, and what it cost."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from fairobd.config.settings import Settings
from fairobd.errors import counted, plain
from fairobd.features.promise.history import DebtHistory
from fairobd.features.promise.settings import leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.views.savings import Savings
from fairobd_sim.backtest.promise import PromiseFigures, debts_in, promise_figures
from fairobd_sim.backtest.replay import Method, Result, replay
from fairobd_sim.backtest.scoring import Run
from fairobd_sim.report.savings import baseline_of, savings_between, subject_of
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


def about_its_cost(
    results: Sequence[Result], settings: Settings, trace: Trace, method: Method, savings: Savings
) -> str | None:
    """What the promise alone did to the bill. That takes a replay without it."""
    subject = subject_of(results, settings)
    if savings.lacks_rates or not promise_figures(subject.runs):
        return None
    unbound = settings.changed(promise={"leeway": None})
    (without,) = replay(unbound, trace, [subject.policy], method)
    cost = savings_between(without, baseline_of(results), savings.model).saving - savings.saving
    effect = f"{savings.money(abs(cost))} {'lower' if cost >= 0 else 'higher'}"
    unkept = PromiseFigures.of(_as_if_promised(without, subject, savings.model), savings.model)
    why = ""
    if cost < 0:
        why = " A promise can lower the bill, since it also limits how far that weight moves load."
    return (
        f"With the fairness weight held at {plain(settings.cost.fairness)} and only the promise "
        f"taken away, the bill would have been {effect}, and the highest debt "
        f"{_highest(unkept)}.{why} The price of the whole health goal is at the top of this page."
    )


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
