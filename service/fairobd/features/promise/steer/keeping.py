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
from fairobd.models.extra_power import NO_EXTRA
from fairobd.models.model import Model
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import Standing
from fairobd.round.steering import Situation
from fairobd.round.sums import charge_for, extended


def promise_before(
    model: Model, last: Decision | None, inputs: RoundInputs, occasion: Occasion
) -> PromiseState:
    """The debts at the start of the round, and the loads so far under earlier decisions."""
    promise = state_in(last.after) if last else None
    if last is None or promise is None:
        return _new_promise(model)
    if occasion.revision:
        at_round_start, load, baseline = (
            state_in(last.before),
            _load_in(last.after, last.model),
            promise.baseline,
        )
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
    if occasion.at <= inputs.time:
        return promise
    share = min(1.0, (round(occasion.at, 3) - inputs.time) / model.settings.round)
    elapsed = extended(promise.elapsed, ElapsedLoads(share, load, baseline))
    return (
        PromiseState(promise.debts, promise.scale, promise.baseline, elapsed)
        if elapsed
        else promise
    )


def promise_after(
    terms: Terms, at: Situation, problem: Round, after: Standing, occasion: Occasion
) -> PromiseState:
    before, model = state_in(at.before), at.model
    assert before
    burden = problem.burden_of(_load_in(after, model))
    debts, breaches = terms.debts_after(burden), {}
    if after.extra or np.count_nonzero(burden > terms.most):
        broken = np.flatnonzero(debts.overshoot(before.debts, model)).tolist()
        has_room = terms.most >= problem.burden_of(terms.reference)
        cause = _cause(before, at, occasion, is_baseline_allowed=bool(has_room.all()))
        breaches = {model.entities[index]: cause for index in broken}
    return PromiseState(debts, terms.scale, terms.baseline, breaches=breaches)


def _cause(
    before: PromiseState, at: Situation, occasion: Occasion, is_baseline_allowed: bool
) -> BreachCause:
    """Why a decision has to break the promise.

    The baseline obeys every limit but the ramps, and choosing it at the start of a round keeps the
    promise. So the cause is a ramp, extra power, or whatever forced a decision within the round.
    """
    has_ramp = at.model.limits.has_ramp
    if (at.extra.own > at.extra.baseline).any() and not is_baseline_allowed:
        return "extra_power"
    if has_ramp and (is_baseline_allowed or not before.elapsed):
        return "ramp"
    if at.extra and not before.elapsed:  # A supply that the round had counted on went unused.
        return "extra_power"
    return "late_decision" if occasion.cause == "round" else occasion.cause


def _load_in(standing: Standing, model: Model) -> Vector:
    action, extra = standing.policy.action, standing.extra
    return action + model.as_load(model.usable(extra.own, action)) if extra else action


def _new_promise(model: Model) -> PromiseState:
    scale = Scale(0.0, np.zeros(len(model.entities)))
    return PromiseState(Debts.none(model), scale, baseline=np.zeros(len(model.energy)))


def _carried_over(
    last: Decision, promise: PromiseState, model: Model, corrected: Debts | None
) -> tuple[PromiseState, Vector]:
    """The promise and the allocation after `last`, reordered for the names in `model`."""
    old, debts = last.model, corrected or promise.debts
    load = _load_in(last.after, old)
    if old is model:
        return PromiseState(debts, promise.scale, promise.baseline), load
    debts, sites = debts.carried_over(old, model), (old.settings.sites, model.settings.sites)
    scale = Scale(promise.scale.cost, by_name(promise.scale.rates, old.entities, model.entities))
    if not debts.seconds.any():
        scale = _new_promise(model).scale
    baseline, load = by_name(promise.baseline, *sites), by_name(load, *sites)
    return PromiseState(debts, scale, baseline), load


def _after_downtime(
    promise: PromiseState, model: Model, inputs: RoundInputs, load: Vector
) -> Debts:
    """The debts after skipped rounds, during which the last allocation and baseline applied."""
    debts, length = promise.debts, model.settings.round
    for run in inputs.passed_over:
        burden, baseline = (
            charge_for(model, run.values, Choice(each), NO_EXTRA).burden * run.rounds
            for each in (load, promise.baseline)
        )
        debts = debts.after(burden, baseline, run.rounds * length, length)
    return debts
