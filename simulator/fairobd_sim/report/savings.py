"""Accounts for a replay with the statement's own code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import cast

import numpy as np

from fairobd.config.settings import Settings
from fairobd.features.queues import Queues
from fairobd.features.queues.books.allowance import Allowance
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.show.statement import about_the_allowance
from fairobd.ledger.account.account import BeyondTheSpan, account_of
from fairobd.ledger.rows import Table
from fairobd.models.choice import model_for
from fairobd.models.model import Model
from fairobd.views.doubts import Doubt, doubts_about
from fairobd.views.feature_view import BesideTheBill
from fairobd.views.savings import Savings
from fairobd_sim.backtest.actual import ACTUAL, has_loads
from fairobd_sim.backtest.replay import YARDSTICKS, Method, Result, replay
from fairobd_sim.backtest.scoring import Run, bill_lines
from fairobd_sim.traces.trace import Trace


@dataclass(frozen=True)
class Backtested(Savings):
    owners: Mapping[str, Owners] = field(default_factory=dict)  # By queue.
    tables: Sequence[Table] = ()  # One for each window.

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


def savings_of(results: Sequence[Result], settings: Settings, method: Method) -> Backtested:
    """Return the savings of the run, or of an average window. `results` includes the baseline."""
    model = model_for(method.plant.truth(settings) if method.plant else settings)
    return savings_between(subject_of(results, settings), baseline_of(results), model)


def savings_between(subject: Result, other: Result, model: Model) -> Backtested:
    pairs = zip(subject.runs, other.runs, strict=True)
    tables = [ledger_of(run, baseline, model) for run, baseline in pairs]
    hindsight = other.runs[-1].course.hindsight
    account = account_of(lambda: tables, BeyondTheSpan(hindsight=hindsight))
    assert account
    if len(tables) > 1 or Queues.of(model).is_on:  # Each window has its own bill and its own jobs.
        windows = zip(tables, subject.runs, strict=True)
        each = [bill_lines(table, hindsight, x.schedule.jobs, x.unheld) for table, x in windows]
        lines = {key: [line for one in each for line in one[key]] for key in each[0]}
        account = replace(account, lines=lines)
    return Backtested(account, windows=len(tables), owners=subject.owners, tables=tables)


def ledger_of(run: Run, baseline: Run, model: Model) -> Table:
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


def with_baseline(
    results: list[Result], settings: Settings, trace: Trace, method: Method
) -> list[Result]:
    """A saving is measured against today's practice, whichever policies were named."""
    baseline = ACTUAL if has_loads(trace) else "proportional"
    if any(result.policy == baseline for result in results):
        return results
    (added,) = replay(settings, trace, [baseline], method)
    return [*results, replace(added, was_asked_for=False)]


def baseline_of(results: Sequence[Result]) -> Result:
    by_policy = {result.policy: result for result in results}
    return by_policy.get(ACTUAL) or by_policy["proportional"]
