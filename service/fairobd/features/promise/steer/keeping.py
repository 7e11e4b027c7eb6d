"""Carries the promise from one decision to the next."""

from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector, by_name
from fairobd.core.feasible import Choice
from fairobd.core.problem import Round
from fairobd.features.promise.debts import BreachCause, Debts
from fairobd.features.promise.steer.terms import Terms
from fairobd.models.model import Model
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.standing import ElapsedLoads, Promise, Scale, Standing
from fairobd.round.sums import charge_for


def promise_before(
    model: Model, last: Decision | None, inputs: RoundInputs, occasion: Occasion
) -> Promise:
    """The debts at the start of the round, and the loads so far under earlier decisions."""
    if last is None or last.after.promise is None:
        return _new_promise(model)
    if occasion.revision:
        assert last.before.promise
        promise, load, baseline = last.before.promise, last.allocation, last.after.promise.baseline
    else:
        promise, load = _carried_over(last, model, inputs.debts)
        baseline = promise.baseline
        if inputs.passed_over:
            promise = replace(promise, debts=_after_downtime(promise, model, inputs, load))
    if model.settings.inputs.clock == "event":
        return promise

    # As in the ledger, a decision is in force from when it is made, with or without tracking.
    share = min(1.0, (round(occasion.at, 3) - inputs.time) / model.settings.round)
    earlier = promise.elapsed
    added = share - (earlier.share if earlier else 0)
    if added <= 0:
        return promise
    load, baseline = added * load, added * baseline
    if earlier:
        load, baseline = load + earlier.load, baseline + earlier.baseline
    return replace(promise, elapsed=ElapsedLoads(share, load, baseline))


def promise_after(
    standing: Standing, terms: Terms, model: Model, problem: Round, load: Vector, occasion: Occasion
) -> Promise:
    before = standing.promise
    assert before
    burden = problem.burden_of(load)
    debts, breaches = terms.debts_after(burden), {}
    if np.count_nonzero(burden > terms.most):
        broken = np.flatnonzero(debts.overshoot(before.debts, model)).tolist()
        has_room = terms.most >= problem.burden_of(terms.baseline)
        cause = _cause(before, model, occasion, is_baseline_allowed=bool(has_room.all()))
        breaches = {model.entities[index]: cause for index in broken}
    return Promise(debts, terms.scale, terms.baseline, breaches=breaches)


def _cause(
    before: Promise, model: Model, occasion: Occasion, is_baseline_allowed: bool
) -> BreachCause:
    """Why a decision has to break the promise.

    The baseline obeys every limit but the ramps, and choosing it at the start of a round keeps the
    promise. So the cause is either a ramp, or whatever forced a decision within the round.
    """
    if model.limits.has_ramp and (is_baseline_allowed or not before.elapsed):
        return "ramp"
    return "late_decision" if occasion.cause == "round" else occasion.cause


def _new_promise(model: Model) -> Promise:
    scale = Scale(0.0, np.zeros(len(model.entities)))
    return Promise(Debts.none(model), scale, baseline=np.zeros(len(model.energy)))


def _carried_over(last: Decision, model: Model, corrected: Debts | None) -> tuple[Promise, Vector]:
    """The promise and the allocation after `last`, reordered for the names in `model`."""
    promise, old = last.after.promise, last.model
    assert promise
    debts = corrected or promise.debts
    if old is model:
        return Promise(debts, promise.scale, promise.baseline), last.allocation
    debts, sites = debts.carried_over(old, model), (old.settings.sites, model.settings.sites)
    scale = Scale(promise.scale.cost, by_name(promise.scale.rates, old.entities, model.entities))
    if not debts.seconds.any():
        scale = _new_promise(model).scale
    baseline, load = by_name(promise.baseline, *sites), by_name(last.allocation, *sites)
    return Promise(debts, scale, baseline), load


def _after_downtime(promise: Promise, model: Model, inputs: RoundInputs, load: Vector) -> Debts:
    """The debts after skipped rounds, during which the last allocation and baseline applied."""
    debts, length = promise.debts, model.settings.round
    for run in inputs.passed_over:
        burden, baseline = (
            charge_for(model, run.values, Choice(each)).burden * run.rounds
            for each in (load, promise.baseline)
        )
        debts = debts.after(burden, baseline, run.rounds * length, length)
    return debts
