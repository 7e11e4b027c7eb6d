"""Carries the promise from one decision to the next."""

from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector, by_name
from fairobd.core.feasible import Choice
from fairobd.core.problem import Round
from fairobd.features.promise.debts import BreachCause, Debts
from fairobd.features.promise.settings import PromiseSettings
from fairobd.features.promise.steer.state import ElapsedLoads, PromiseState, Scale, state_in
from fairobd.features.promise.steer.terms import Terms
from fairobd.models.model import Model
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.sums import charge_for, extended


def promise_before(
    model: Model, last: Decision | None, inputs: RoundInputs, occasion: Occasion
) -> PromiseState:
    """The debts at the start of the round, and the loads so far under earlier decisions."""
    promise = state_in(last.after) if last else None
    if last is None or promise is None:
        return _new_promise(model)
    if occasion.revision:
        at_round_start, load, baseline = state_in(last.before), last.allocation, promise.baseline
        assert at_round_start
        promise = at_round_start
    else:
        corrected = inputs.features.get(PromiseSettings.key)
        promise, load = _carried_over(last, promise, model, corrected)
        baseline = promise.baseline
        if inputs.passed_over:
            promise = replace(promise, debts=_after_downtime(promise, model, inputs, load))
    if model.settings.inputs.clock == "event":
        return promise

    # As in the ledger, a decision is in force from when it is made, with or without tracking.
    share = min(1.0, (round(occasion.at, 3) - inputs.time) / model.settings.round)
    return replace(promise, elapsed=extended(promise.elapsed, ElapsedLoads(share, load, baseline)))


def promise_after(
    before: PromiseState,
    terms: Terms,
    model: Model,
    problem: Round,
    load: Vector,
    occasion: Occasion,
) -> PromiseState:
    burden = problem.burden_of(load)
    debts, breaches = terms.debts_after(burden), {}
    if np.count_nonzero(burden > terms.most):
        broken = np.flatnonzero(debts.overshoot(before.debts, model)).tolist()
        has_room = terms.most >= problem.burden_of(terms.reference)
        cause = _cause(before, model, occasion, is_baseline_allowed=bool(has_room.all()))
        breaches = {model.entities[index]: cause for index in broken}
    return PromiseState(debts, terms.scale, terms.reference, breaches=breaches)


def _cause(
    before: PromiseState, model: Model, occasion: Occasion, is_baseline_allowed: bool
) -> BreachCause:
    """Why a decision has to break the promise.

    The baseline obeys every limit but the ramps, and choosing it at the start of a round keeps the
    promise. So the cause is either a ramp, or whatever forced a decision within the round.
    """
    if model.limits.has_ramp and (is_baseline_allowed or not before.elapsed):
        return "ramp"
    return "late_decision" if occasion.cause == "round" else occasion.cause


def _new_promise(model: Model) -> PromiseState:
    scale = Scale(0.0, np.zeros(len(model.entities)))
    return PromiseState(Debts.none(model), scale, baseline=np.zeros(len(model.energy)))


def _carried_over(
    last: Decision, promise: PromiseState, model: Model, corrected: Debts | None
) -> tuple[PromiseState, Vector]:
    """The promise and the allocation after `last`, reordered for the names in `model`."""
    old, debts = last.model, corrected or promise.debts
    if old is model:
        return PromiseState(debts, promise.scale, promise.baseline), last.allocation
    debts, sites = debts.carried_over(old, model), (old.settings.sites, model.settings.sites)
    scale = Scale(promise.scale.cost, by_name(promise.scale.rates, old.entities, model.entities))
    if not debts.seconds.any():
        scale = _new_promise(model).scale
    baseline, load = by_name(promise.baseline, *sites), by_name(last.allocation, *sites)
    return PromiseState(debts, scale, baseline), load


def _after_downtime(
    promise: PromiseState, model: Model, inputs: RoundInputs, load: Vector
) -> Debts:
    """The debts after skipped rounds, during which the last allocation and baseline applied."""
    debts, length = promise.debts, model.settings.round
    for run in inputs.passed_over:
        burden, baseline = (
            charge_for(model, run.values, Choice(each)).burden * run.rounds
            for each in (load, promise.baseline)
        )
        debts = debts.after(burden, baseline, run.rounds * length, length)
    return debts
