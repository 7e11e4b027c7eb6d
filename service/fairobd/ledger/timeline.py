"""Turns decisions into rows: which allocation was in force when, and the baseline's beside it.

On the wall clock a round's decision takes effect when it is made, but not before its round, and a
revision takes effect at once. On the event clock, every decision holds for its whole round.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from fairobd.core.arrays import Vector, by_name, vector
from fairobd.ledger.baseline import split_total
from fairobd.ledger.bookkeeping import Bookkeeping
from fairobd.ledger.rows import Facts, Phase, Row
from fairobd.models.extra_power import NO_EXTRA, Drawing, ExtraPower
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd.round.steering import Situation
from fairobd.times import next_round_start, round_start


def effective_time(decision: Decision, last: Row) -> float:
    """When the decision takes effect. `last` is the latest row before it is entered."""
    if decision.settings.inputs.clock == "event":
        return decision.time
    made = round(decision.at, 3)  # As it is published, so that consumers can check the figures.
    if not decision.revision:
        return max(made, decision.time)
    # A clock that was set back must not rewrite the past.
    last_change = last.phases[-1].since
    if last_change > last.start:
        return max(made, last_change)
    # The round's own decision holds from its start, but a revision may come within the lead.
    return max(made, decision.time - decision.settings.inputs.lead)


def first_row(decision: Decision, is_shadow: bool) -> Row:
    """The ledger's first row. No earlier allocation is known, so the decision covers its round."""
    return _row_of(decision, is_shadow, [_phase_of(decision, decision.time)])


def rows_after(last: Row, decision: Decision) -> list[Row]:
    """The rows of any downtime since `last`, and then the row of the decision's own round."""
    own = _phase_of(decision, effective_time(decision, last))
    earlier = [_converted(phase, last.model, decision.model, own) for phase in last.phases]
    phases = _phases_from(decision.time, _replacing_later(earlier, own))
    row = _row_of(decision, last.is_shadow, phases)
    if _kind_of_account(last.model) == _kind_of_account(row.model):
        row.account_start = max(last.account_start, row.episode_start)
    return [*_downtime(last, decision), row]


def revise(rows: list[Row], decision: Decision, since: float) -> None:
    """Apply a revision to the rows from `since` on. With a lead, there may be several rows."""
    phase = _phase_of(decision, since)
    for row in rows:
        fitted = _converted(phase, decision.model, row.model, row.phases[-1])
        row.phases = _phases_from(row.start, _replacing_later(row.phases, fitted))
        weigh_phases(row)
    rows[-1].assumed_load, rows[-1].sequence = decision.mean_allocation, decision.sequence
    rows[-1].assumed_extra = decision.mean_extra


def split(row: Row, times: Iterable[float]) -> list[Row]:
    """Split a run of rounds, so that the round around each of these times has a row of its own."""
    if row.seconds <= row.round_length:
        return [row]
    edges = {row.start, row.end}
    for time in times:
        if row.start < time < row.end:
            edges.add(round_start(time, row.round_length))
            edges.add(min(next_round_start(time, row.round_length), row.end))
    return [
        replace(
            row,
            start=start,
            end=end,
            phases=_phases_from(start, row.phases),
            facts=row.facts.map(np.copy),
        )
        for start, end in pairwise(sorted(edges))
    ]


def weigh_phases(row: Row) -> None:
    """Work out the facts that follow from the phases alone. They lack any reported power."""
    if len(row.phases) > 1:
        row.make_parts()
    for each in row.with_parts():
        _weigh(each)


def _weigh(row: Row) -> None:
    facts, is_demand = row.facts, row.model.columns.is_demand
    weighted = [(s / row.seconds, phase) for s, phase in row.phases_within(row.start, row.end)]
    facts.decided = vector(sum(share * phase.allocation for share, phase in weighted))
    facts.baseline = vector(sum(share * phase.baseline for share, phase in weighted))
    facts.values[is_demand] = sum(share * phase.demand for share, phase in weighted)
    if any(phase.extra for phase in row.phases):
        extra = row.decided_extra(row.start, row.end)
        facts.extra, facts.baseline_extra = extra.own, extra.baseline
    expected = row.expected(facts.decided, facts.baseline)
    facts.load = np.where(facts.load_share > 0, facts.load, expected)


def _row_of(decision: Decision, is_shadow: bool, phases: list[Phase]) -> Row:
    model, inputs = decision.model, decision.inputs
    known = model.columns.without(inputs.degraded)
    row = Row(
        model,
        is_shadow,
        start=decision.time,
        end=decision.time + model.settings.round,
        round_length=model.settings.round,
        is_downtime=False,
        phases=phases,
        facts=Facts.unmeasured(inputs.values.array.copy(), known, len(model.energy)),
        assumed_values=inputs.values.array,
        assumed_load=decision.mean_allocation,
        assumed_extra=decision.mean_extra,
        sequence=decision.sequence,
        episode_start=decision.after.episode.start,
        account_start=decision.time,
    )
    weigh_phases(row)
    return row


def _kind_of_account(model: Model) -> tuple[object, ...]:
    return model.entities, model.group, model.settings.fleet.currency


def _downtime(last: Row, decision: Decision) -> list[Row]:
    """The rows between `last` and the decision's round.

    The fleet kept its last allocation, so these rows keep the last decision's model.
    """
    runs, length = decision.inputs.passed_over, decision.settings.round
    new_series, old_series = decision.model.columns.series, last.model.columns.series
    rows = []
    next_start = runs[0].time if runs else decision.time
    if last.end < next_start:  # Rounds were lengthened, and the first long one starts later.
        values, known = last.facts.values, np.zeros_like(last.facts.known)
        rows += _without_decisions(last, last.end, next_start, last.round_length, values, known)
    for run in runs:
        values = by_name(run.values.array, new_series, old_series, otherwise=last.facts.values)
        known = by_name(decision.model.columns.without(run.degraded), new_series, old_series)
        end = run.time + run.rounds * length
        rows += _without_decisions(last, run.time, end, length, values, known)
    return rows


def _without_decisions(
    last: Row, start: int, end: int, round_length: int, values: Vector, known: Vector
) -> list[Row]:
    whole = replace(
        last,
        start=start,
        end=end,
        round_length=round_length,
        is_downtime=True,
        phases=_phases_from(start, last.phases),
        facts=Facts.unmeasured(values.copy(), known, len(last.model.energy)),
        assumed_values=values.copy(),
        assumed_load=last.phases[-1].allocation,
        assumed_extra=last.phases[-1].extra.own,
        parts=[],
    )
    # A revision can come after its round has ended, and so change the allocation within a run.
    rows = split(whole, [phase.since for phase in whole.phases])
    for row in rows:
        weigh_phases(row)
    return rows


def _phase_of(decision: Decision, since: float) -> Phase:
    model, values = decision.model, decision.inputs.values
    orders = decision.orders_in_units(of_the_baseline=True)
    notes: dict[str, Any] = {}
    for feature in model.active(Bookkeeping):
        notes |= feature.notes_on(decision)
    return Phase(
        since,
        decision.allocation,
        baseline=model.baseline(values, orders).action,
        on_stand_ins=bool(decision.inputs.degraded),
        demand=values.of(model.columns.demand),
        capacity=model.limits.capacity_in(values),
        closed_routes=values.closed,
        overrides=decision.overrides,
        baseline_orders=orders,
        extra=decision.after.extra,
        notes=notes,
        unreported=_unreported_extra(decision) if model.has_reported_power else None,
    )


def _unreported_extra(decision: Decision) -> ExtraPower:
    others = [each for each in decision.model.active(Drawing) if not each.is_reported]
    if not others:
        return NO_EXTRA
    at = Situation(decision.model, decision.before, decision.inputs, decision.overrides)
    meant = at.extras_in(vector([decision.time]))
    return ExtraPower.total(meant[each.key].at(0) for each in others)


def _converted(phase: Phase, old: Model, new: Model, limits_from: Phase) -> Phase:
    """The same phase for a model that may have other sites or routes."""
    if old is new or (old.columns.series, old.routes) == (new.columns.series, new.routes):
        return phase
    allocation: Vector = by_name(phase.allocation, old.settings.sites, new.settings.sites)
    baseline = split_total(new, limits_from, float(allocation.sum()))
    sites = old.settings.sites, new.settings.sites
    return replace(
        limits_from,
        since=phase.since,
        allocation=allocation,
        baseline=baseline,
        extra=phase.extra.for_sites(*sites),
        unreported=None if phase.unreported is None else phase.unreported.for_sites(*sites),
    )


def _replacing_later(phases: list[Phase], new: Phase) -> list[Phase]:
    """The phases with `new` as the last. Any that would have begun later are dropped."""
    return [*(phase for phase in phases if phase.since < new.since), new]


def _phases_from(start: int, phases: list[Phase]) -> list[Phase]:
    """The phase that is in force at `start`, and the later ones."""
    begun = sum(phase.since <= start for phase in phases)
    return phases[max(0, begun - 1) :]
