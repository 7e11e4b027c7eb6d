"""Turns decisions into rows: which allocation was in force when, and the baseline's beside it.

On the wall clock a round's decision takes effect when it is made, but not before its round, and a
revision takes effect at once. On the event clock each holds for its whole round.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from fairobd.control.decision import Decision
from fairobd.core.arrays import Vector, by_name, vector
from fairobd.ledger.baseline import split_by_capacity, split_total
from fairobd.ledger.rows import Facts, Phase, Row
from fairobd.models.model import Model
from fairobd.times import next_round_start, round_start


def effective_time(decision: Decision, last: Row) -> float:
    if decision.settings.inputs.clock == "event":
        return decision.time
    made = round(decision.at, 3)  # As it is published, so that consumers can check the figures.
    if not decision.revision:
        return max(made, decision.time)
    # A clock that was set back must not rewrite the past.
    last_change = last.phases[-1].since
    earliest = decision.time - decision.settings.inputs.lead
    return max(made, last_change if last_change > last.start else earliest)


def first_row(decision: Decision, is_shadow: bool) -> Row:
    """Nothing is known of the time before the first decision, so that holds for its whole round."""
    return _row_of(decision, is_shadow, [_phase_of(decision, decision.time)])


def rows_after(last: Row, decision: Decision) -> list[Row]:
    """The rows of any downtime since `last`, and then that of the decision's own round."""
    own = _phase_of(decision, effective_time(decision, last))
    earlier = [_for_model(phase, last.model, decision.model, own) for phase in last.phases]
    phases = _from(decision.time, _with_phase(earlier, own))
    row = _row_of(decision, last.is_shadow, phases)
    if _kind_of_account(last.model) == _kind_of_account(row.model):
        row.account_start = max(last.account_start, row.episode_start)
    return [*_downtime(last, decision), row]


def revise(rows: list[Row], decision: Decision, since: float) -> None:
    """The last row is that of the revised round. With a lead, earlier ones can be running."""
    phase = _phase_of(decision, since)
    for row in rows:
        fitted = _for_model(phase, decision.model, row.model, row.phases[-1])
        row.phases = _from(row.start, _with_phase(row.phases, fitted))
        weigh_phases(row)
    rows[-1].assumed_load, rows[-1].sequence = decision.mean_allocation, decision.sequence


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
            phases=_from(start, row.phases),
            facts=row.facts.map(np.copy),
        )
        for start, end in pairwise(sorted(edges))
    ]


def weigh_phases(row: Row) -> None:
    """Work out the facts that follow from the phases alone."""
    facts, is_demand = row.facts, row.model.columns.is_demand
    weighted = [(s / row.seconds, phase) for s, phase in row.phases_within(row.start, row.end)]
    facts.decided = vector(sum(share * phase.allocation for share, phase in weighted))
    facts.baseline = vector(sum(share * phase.baseline for share, phase in weighted))
    facts.values[is_demand] = sum(share * phase.demand for share, phase in weighted)
    expected = facts.baseline if row.is_shadow else facts.decided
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
        sequence=decision.sequence,
        episode_start=decision.after.episode.start,
        account_start=decision.time,
    )
    weigh_phases(row)
    return row


def _kind_of_account(model: Model) -> tuple[object, ...]:
    return model.entities, model.group, model.settings.fleet.currency


def _downtime(last: Row, decision: Decision) -> list[Row]:
    """The fleet went on as it was last told, so these rows keep the last decision's model."""
    runs, length, rows = decision.inputs.passed_over, decision.settings.round, []
    next_start = runs[0].time if runs else decision.time
    if last.end < next_start:  # Rounds were lengthened, and the first long one starts later.
        gap = replace(last, start=last.end, end=next_start)
        rows += _without_decisions(gap, last.facts.values, np.zeros_like(last.facts.known))
    for run in runs:
        names = decision.model.columns.series, last.model.columns.series
        values = by_name(run.values.array, *names, otherwise=last.facts.values)
        known = by_name(decision.model.columns.without(run.degraded), *names)
        span = replace(
            last, start=run.time, end=run.time + run.rounds * length, round_length=length
        )
        rows += _without_decisions(span, values, known)
    return rows


def _without_decisions(span: Row, values: Vector, known: Vector) -> list[Row]:
    """`span` is the last decided row, moved to the time of the downtime."""
    whole = replace(
        span,
        is_downtime=True,
        phases=_from(span.start, span.phases),
        facts=Facts.unmeasured(values.copy(), known, len(span.model.energy)),
        assumed_values=values.copy(),
        assumed_load=span.phases[-1].allocation,
    )
    # A revision can come after its round has ended, and so change the allocation within a run.
    rows = split(whole, [phase.since for phase in whole.phases])
    for row in rows:
        weigh_phases(row)
    return rows


def _phase_of(decision: Decision, since: float) -> Phase:
    model, values = decision.model, decision.inputs.values
    return Phase(
        since,
        decision.allocation,
        baseline=split_by_capacity(model, values, decision.overrides),
        on_stand_ins=bool(decision.inputs.degraded),
        demand=values.of(model.columns.demand),
        capacity=model.limits.capacity_in(values),
        closed_routes=values.closed,
        overrides=decision.overrides,
    )


def _for_model(phase: Phase, was: Model, now: Model, neighbor: Phase) -> Phase:
    """The phase in a fleet with other sites or routes. It gets the limits of `neighbor`."""
    if was is now or (was.columns.series, was.routes) == (now.columns.series, now.routes):
        return phase
    allocation: Vector = by_name(phase.allocation, was.settings.sites, now.settings.sites)
    baseline = split_total(now, neighbor, float(allocation.sum()))
    return replace(neighbor, since=phase.since, allocation=allocation, baseline=baseline)


def _with_phase(phases: list[Phase], new: Phase) -> list[Phase]:
    return [*(phase for phase in phases if phase.since < new.since), new]


def _from(start: int, phases: list[Phase]) -> list[Phase]:
    """Without those that had ended by `start`."""
    begun = sum(phase.since <= start for phase in phases)
    return phases[max(0, begun - 1) :]
