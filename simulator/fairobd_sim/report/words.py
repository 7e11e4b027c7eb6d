"""A replay's result in sentences and money, for a reader who has not seen the paper."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.features.queues import Queues
from fairobd.features.queues.books.allowance import Allowance
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.show.statement import about_the_allowance
from fairobd.inputs.signals import CAPACITY, column_name
from fairobd.ledger.account.account import BeyondTheSpan, account_of
from fairobd.ledger.rows import Table
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.times import HOUR, format_age, format_duration, format_time
from fairobd.views.doubts import Doubt, doubts_about
from fairobd.views.feature_view import BesideTheBill, View
from fairobd.views.figures import change, figure
from fairobd.views.rounding import Money
from fairobd.views.savings import Savings
from fairobd_sim.backtest.actual import ACTUAL, has_loads
from fairobd_sim.backtest.promise import promise_figures
from fairobd_sim.backtest.replay import YARDSTICKS, Method, Result, gap, replay
from fairobd_sim.backtest.scoring import Run, bill_lines
from fairobd_sim.backtest.service import Demand, service_of, shares_of
from fairobd_sim.traces.trace import Trace


@dataclass(frozen=True)
class _Backtested(Savings):
    owners: Mapping[str, Owners] = field(default_factory=dict)  # By queue.

    @cached_property
    def by_feature(self) -> dict[str, BesideTheBill]:
        """What the owners paid comes from the simulated clusters, whose jobs all run to an end."""
        sentences = [owners.in_words(queue) for queue, owners in self.owners.items()]
        lines = cast(Sequence[Allowance], self.account.lines.get(Queues.key, ()))
        for queue in Queues.of(self.model).queues:
            by_window = [line for line in lines if line.queue.name == queue]
            sentences += about_the_allowance(by_window, self.currency)
        return {Queues.key: BesideTheBill(sentences, {})}

    @property
    def evidence(self) -> str:
        if not Queues.of(self.model).is_on:
            return super().evidence
        about_jobs = (
            "The jobs ran on a simulated cluster, so no readings confirm their power. The baseline "
            "is the same cluster with no job kept back."
        )
        if self.account.evidence == "assumed":
            return about_jobs
        return f"{super().evidence} {about_jobs}"

    @property
    def doubts(self) -> list[Doubt]:
        """The queues' doubts are about a real gate's reports, which a backtest does not have."""
        return doubts_about(replace(self.account, lines={**self.account.lines, Queues.key: ()}))


def subject_of(results: Sequence[Result], settings: Settings) -> Result:
    """The policy that the report is about: the configured one, if it was replayed."""
    asked = (result for result in results if result.was_asked_for)
    return min(asked, key=lambda r: (r.policy != settings.policy.kind, r.policy in YARDSTICKS))


def savings_of(results: Sequence[Result], settings: Settings, method: Method) -> Savings:
    """Return the savings of the run, or of an average window. `results` includes the baseline."""
    model = model_for(method.plant.truth(settings) if method.plant else settings)
    pairs = zip(subject_of(results, settings).runs, _baseline(results).runs, strict=True)
    tables = [_ledger_of(run, baseline, model) for run, baseline in pairs]
    hindsight = _baseline(results).runs[-1].course.hindsight
    account = account_of(lambda: tables, BeyondTheSpan(hindsight=hindsight))
    assert account
    if len(tables) > 1 or Queues.of(model).is_on:  # Each window has its own bill and its own jobs.
        windows = zip(tables, subject_of(results, settings).runs, strict=True)
        each = [bill_lines(table, hindsight, x.schedule.jobs, x.unheld) for table, x in windows]
        lines = {key: [line for one in each for line in one[key]] for key in each[0]}
        account = replace(account, lines=lines)
    return _Backtested(account, windows=len(tables), owners=subject_of(results, settings).owners)


def _ledger_of(run: Run, baseline: Run, model: Model) -> Table:
    """A backtest is accounted for like a shadow, with the baseline as the real fleet."""
    course = run.course
    starts = run.table.start
    starts = baseline.schedule.with_changes(starts, course.end)
    table, rounds = course.table(starts, model), course.round_at(starts)
    facts = table.facts
    facts.known = np.array([model.columns.without(names) for names in course.degraded])[rounds]
    facts.decided, facts.extra = run.schedule.loads_in(table)
    facts.load, facts.baseline_extra = baseline.schedule.loads_in(table)
    facts.baseline = facts.load  # Both sides had the same limits, so no site is closed on one only.
    if baseline.is_measured is not None:
        facts.load_share = baseline.is_measured[rounds].astype(float)
    return table


def headline(results: Sequence[Result], settings: Settings, savings: Savings) -> list[str]:
    """The money, the damage and the unserved demand."""
    subject = subject_of(results, settings)
    period = format_age(savings.account.totals.hours.total * HOUR / savings.windows)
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


def over_the_span(mean: float, savings: Savings) -> float:
    """A mean for a round, summed over the replay or over an average window."""
    hours = savings.account.totals.hours.total / savings.windows
    return mean * hours * HOUR / savings.model.settings.round


def total_money(results: Sequence[Result], settings: Settings, savings: Savings) -> Money:
    """Formats the total costs of the whole span."""
    pair = subject_of(results, settings), _baseline(results)
    return Money.comparing(savings.currency, *(over_the_span(x.total, savings) for x in pair))


def about_the_total(results: Sequence[Result], settings: Settings, savings: Savings) -> str:
    subject = subject_of(results, settings)
    allowance = subject.mean("allowance")  # As with the bills, it comes off the baseline's side.
    totals = (over_the_span(x.total - allowance, savings) for x in (subject, _baseline(results)))
    on_load = "" if settings.is_loadless else "moving load, imbalance and "
    sentence = (
        f"With your penalties for {on_load}unfairness, the total cost is "
        f"{total_money(results, settings, savings).instead_of(*totals)}."
    )
    if subject.policy == "opt" or (excess := gap(subject, results)) is None:
        return sentence
    best = "the best possible with perfect foresight"
    if subject.runs[0].unheld:
        best = "a lower bound with perfect foresight"
    if promise_figures(subject.runs) and not savings.lacks_rates:
        best += " that also keeps the promise"
    if round(excess, 3) < 0:
        return f"{sentence} That is {-excess:.1%} below opt, for a reason that is given below."
    return f"{sentence} That is {excess:z.1%} above {best}."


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
        f"The {best.policy} policy would have done better than {subject.policy}. Its total cost is "
        f"{total}, its bill {bill}{burden if subject.burden.any() else ''}. To use it, write "
        f'kind = "{best.policy}" under [policy].'
    )


def with_baseline(
    results: list[Result], settings: Settings, trace: Trace, method: Method
) -> list[Result]:
    """A saving is measured against today's practice, whichever policies were named."""
    baseline = ACTUAL if has_loads(trace) else "proportional"
    if any(result.policy == baseline for result in results):
        return results
    (added,) = replay(settings, trace, [baseline], method)
    return [*results, replace(added, was_asked_for=False)]


def _baseline(results: Sequence[Result]) -> Result:
    by_policy = {result.policy: result for result in results}
    return by_policy.get(ACTUAL) or by_policy["proportional"]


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
    tables = [_ledger_of(run, run, model) for run in runs]
    account = account_of(lambda: tables, BeyondTheSpan(hindsight=runs[-1].course.hindsight))
    assert account
    return [f"Doubt: {text}" for x in views for rule in x.doubt_rules if (text := rule(account))]


def missing_loads(result: Result, model: Model) -> str | None:
    measured = [run.is_measured for run in result.runs if run.is_measured is not None]
    if not measured or (is_measured := np.concatenate(measured)).all():
        return None
    return (
        f"The trace has no load for {1 - is_measured.mean():.1%} of the sites' rounds. There, "
        f"`actual` is taken to have {model.wording.by_default}."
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
