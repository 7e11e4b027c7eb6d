"""What only a backtest can add to the statement's answers: above all, the price of fairness."""

from collections.abc import Sequence

from fairobd.config.settings import Settings
from fairobd.features.promise.settings import leeway_of
from fairobd.features.promise.show.words import worth
from fairobd.times import format_duration
from fairobd.views.answers.answers import Answers, Command
from fairobd.views.answers.price import PriceOfFairness
from fairobd.views.answers.timing import Timing
from fairobd.views.savings import Savings
from fairobd_sim.backtest.promise import promise_figures
from fairobd_sim.backtest.replay import YARDSTICKS, Advance, Method, Result, replay
from fairobd_sim.backtest.service import shares_of
from fairobd_sim.backtest.unheeding import (
    ABOUT_FIXED_DUALS,
    has_fixed_duals,
    with_no_regard_for_health,
)
from fairobd_sim.report import words
from fairobd_sim.report.promise import how_it_was_kept
from fairobd_sim.report.savings import baseline_of, savings_between, savings_of, subject_of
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
    assumed = [] if subject.policy in YARDSTICKS else [assumptions(method), _IF_TUNED]
    unheeding = with_no_regard_for_health(settings)
    if not savings.lacks_rates and unheeding != settings:
        (without,) = replay(unheeding, trace, [subject.policy], method, advance)
        price = _price(savings, savings_between(without, baseline_of(results), savings.model))
        if has_fixed_duals(settings):
            assumed.append(ABOUT_FIXED_DUALS)

    found = size_mismatch(trace, settings), _about_another_policy(subject.policy, settings)
    alarms, other_costs = list(filter(None, found)), []
    if not settings.is_loadless:
        other_costs.append(words.about_service(shares_of([run.service for run in subject.runs])))
    if not savings.lacks_rates and (kept := promise_figures(subject.runs)):
        if kept.broken_rounds:
            alarms.append(how_it_was_kept(subject.policy, kept, settings))
        else:
            leeway = worth([leeway_of(savings.model)])
            other_costs.append(f"The promise, with its leeway of {leeway}, held in every round.")
    doubts = words.doubts_about_the_replay(results, settings, trace, method)
    doubts += filter(None, [words.less_work(subject, baseline_of(results), "The controller")])
    doubts += words.partial_logs(trace, settings)
    return Answers(
        savings=savings,
        timing=Timing.of(savings.account, savings.tables) if savings.windows == 1 else None,
        price=price,
        alarms=alarms,
        other_costs=[" ".join(other_costs)] if other_costs else [],
        assumptions=assumed,
        more_doubts=doubts,
        how_to_tune=_how_to_tune(savings, tune),
        if_content=_IF_CONTENT,
    )


def assumptions(method: Method) -> str:
    known = "only what had arrived" if method.live else "each round's inputs at its start"
    for signal, seconds in method.foresight.items():
        known += f", and the {signal} {format_duration(seconds)} ahead"
    return f"The controller knew {known}. It was obeyed, and your own load moved no price."


def _about_another_policy(policy: str, settings: Settings) -> str | None:
    if policy == settings.policy.kind:
        return None
    sentence = f"These answers are about {policy}, and not your policy, {settings.policy.kind}."
    if policy in YARDSTICKS:
        return f"{sentence} It is only a yardstick, which no controller can run."
    return sentence


def _price(savings: Savings, unheeding: Savings) -> PriceOfFairness:
    """Both are taken as changes from the baseline, so a gap adds no more here than to a saving."""
    sign, ours = savings.model.fairness.sign, savings.ours.burden
    without = {
        name: burden + unheeding.ours.burden[name] - unheeding.baseline.burden[name]
        for name, burden in savings.baseline.burden.items()
    }
    worst_without = max(without.values(), key=lambda burden: sign * burden)
    return PriceOfFairness(
        bill=unheeding.saving - savings.saving,
        worst_burden=savings.worst(savings.ours) - worst_without,
        total_burden=sum(ours.values()) - sum(without.values()),
    )


def _how_to_tune(savings: Savings, tune: str) -> list[str | Command]:
    has_no_weights = savings.model.settings.is_loadless and savings.lacks_rates
    if has_no_weights or not savings.model.wording.is_money:
        return ["To compare other settings, use fairobd sweep."]
    return ["This shows what other weights would do:", Command(tune)]
