"""What only a backtest can add to the statement's answers: above all, the price of fairness."""

from collections.abc import Sequence

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector
from fairobd.features.promise.settings import has_promise, leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.models.choice import model_for
from fairobd.times import format_duration
from fairobd.views.answers.answers import Answers, Command
from fairobd.views.answers.price import PriceOfFairness
from fairobd.views.answers.timing import Timing
from fairobd_sim.backtest.promise import promise_figures
from fairobd_sim.backtest.replay import Advance, Method, Result, replay
from fairobd_sim.report import words
from fairobd_sim.report.promise import how_it_was_kept
from fairobd_sim.report.savings import baseline_of, savings_of, subject_of
from fairobd_sim.traces.size import size_mismatch
from fairobd_sim.traces.trace import Trace

_IF_TUNED = "If the settings were tuned on these same weeks, expect less from others."
_IF_CONTENT = "If these figures suit you, try the controller on live inputs as a shadow."


def answers_of(
    results: Sequence[Result],
    settings: Settings,
    trace: Trace,
    method: Method,
    tune: str,
    advance: Advance = lambda _: None,
) -> Answers:
    """`results` include the baseline. `tune` is the command that tunes on the same inputs."""
    subject, savings = subject_of(results, settings), savings_of(results, settings, method)
    price = PriceOfFairness(0, 0, 0)
    if not savings.lacks_rates and (settings.cost.fairness or has_promise(savings.model)):
        careless = settings.changed(cost={"fairness": 0}, promise={"leeway": None})
        (without,) = replay(careless, trace, [subject.policy], method, advance)
        sign = savings.model.fairness.sign
        price = PriceOfFairness(*(_sums(subject, sign) - _sums(without, sign)).tolist())

    alarms, other_costs = list(filter(None, [size_mismatch(trace, settings)])), []
    if not settings.is_loadless:
        other_costs.append(words.about_service(subject.figures(settings)))
    if not savings.lacks_rates and (kept := promise_figures(subject.runs)):
        if kept.broken_rounds:
            alarms.append(how_it_was_kept(subject.policy, kept, settings))
        else:
            leeway = worth([leeway_of(savings.model)])
            other_costs.append(f"The promise, with its leeway of {leeway}, held in every round.")
    doubts = words.doubts_about_the_replay(results, settings, trace, method)
    doubts += filter(None, [words.less_work(subject, baseline_of(results), "The controller")])
    return Answers(
        savings=savings,
        timing=Timing.of(savings.account, savings.tables) if savings.windows == 1 else None,
        price=price,
        alarms=alarms,
        other_costs=[" ".join(other_costs)] if other_costs else [],
        assumptions=[assumptions(method), _IF_TUNED],
        more_doubts=doubts,
        how_to_tune=_how_to_tune(settings, tune),
        if_content=_IF_CONTENT,
    )


def assumptions(method: Method) -> str:
    known = "only what had arrived" if method.live else "each round's inputs at its start"
    for signal, seconds in method.foresight.items():
        known += f", and the {signal} {format_duration(seconds)} ahead"
    return f"The controller knew {known}. It was obeyed, and your own load moved no price."


def _sums(result: Result, sign: float) -> Vector:
    """The figures whose differences are the price of fairness."""
    burden = np.sum([run.burden.sum(axis=0) for run in result.runs], axis=0)
    return np.array([result.bill_for_all_work, sign * (sign * burden).max(), burden.sum()])


def _how_to_tune(settings: Settings, tune: str) -> list[str | Command]:
    if not model_for(settings).wording.is_money:
        return ["To compare other weights, use fairobd sweep."]
    return ["This shows the whole trade-off, and tries the result on unseen weeks:", Command(tune)]
