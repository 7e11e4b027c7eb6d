"""What each decision adds to the account. The daemon and `fairobd report` both sum these."""

from collections.abc import Iterator

import numpy as np

from fairobd.control.decision import Decision
from fairobd.core.arrays import Matrix
from fairobd.episode.settlement import corrected
from fairobd.ledger.account import Account, Posting, posting


def account_after(previous: Decision | None, decision: Decision) -> Account:
    """It starts afresh with each episode, and when the communities or the currency change."""
    model, opened = decision.model, decision.after.episode.start
    account = previous.account if previous else None
    if previous and account and _are_alike(previous, decision):
        if account.since < opened:
            account = Account(opened, 0 * account.sums)
    else:
        account = Account(decision.time, np.zeros((2, 1 + len(model.entities))))
        if decision.revision:  # Its round was first decided without an account.
            previous = None
    since, length = account.since, model.settings.round
    added = (p.sums * p.rounds_within(since, np.inf, length) for p in postings(previous, decision))
    return Account(since, sum(added, account.sums))


def postings(previous: Decision | None, decision: Decision) -> Iterator[Posting]:
    """A revision posts only the difference that it makes to the rest of its round."""
    model, inputs, time = decision.model, decision.inputs, decision.time
    share = decision.before.stood.share if decision.before.stood else 0
    new = _with_baseline(decision)
    if previous and decision.revision:
        ours = posting(model, inputs.values, new, time)
        old = posting(model, inputs.values, _with_baseline(previous), time)
        rest = 1 - share
        yield Posting(time, 1, rest * (ours.sums - old.sums), rest * (ours.energy - old.energy))
        return
    stood = np.array([decision.before.policy.action, new[1]])
    if (
        previous
        and (share or inputs.passed_over)
        and previous.settings.sites == model.settings.sites
    ):
        stood = _with_baseline(previous)
    for run in inputs.passed_over:
        yield posting(model, run.values, stood, run.time, run.rounds)
    mean = np.array([decision.booked().allocation, share * stood[1] + (1 - share) * new[1]])
    yield posting(model, inputs.values, mean, time)
    for each in inputs.corrections:
        # No meter sees the baseline, so it is taken to be off by as much, and no saving is made up.
        charge = corrected(model, [each])
        sums = np.tile(np.append(charge.hitting, charge.burden), (2, 1))
        yield Posting(each.time, 1, sums, each.energy)


def _with_baseline(decision: Decision) -> Matrix:
    """The baseline obeys the same capacities, minimums and overrides. It needs no ramps."""
    model, values = decision.model, decision.inputs.values
    baseline = model.limits.by_capacity(values, model.constraints(values, None, decision.overrides))
    return np.array([decision.allocation, baseline.action])


def _are_alike(one: Decision, other: Decision) -> bool:
    kinds = ((d.model.entities, d.model.group, d.settings.fleet.currency) for d in (one, other))
    return len(set(kinds)) == 1
