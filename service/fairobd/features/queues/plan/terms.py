"""What the other features say of each step of the queues' plan, as plain arrays."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues.settings import QueueSettings
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.extra_power import ExtraPower
from fairobd.models.prices import Step
from fairobd.program.rounds import Rounds
from fairobd.round.orders import drifts_for, orders_during
from fairobd.round.steering import PeaksAhead, Situation, Steering
from fairobd.times import HOUR, WEEK


class Rates(NamedTuple):
    """The parts of what a MWh costs, by step and site. Their names are those of `Reason`."""

    price: Matrix
    grid: Matrix
    health: Matrix
    promise: Matrix

    @property
    def total(self) -> Matrix:
        return self.price + self.grid + self.health + self.promise


class Terms(NamedTuple):
    """Each matrix has a line for each step, and a column for each site. Power is in MW."""

    edges: Vector
    rounds: Rounds  # For the fleet's own load.
    rates: Rates
    rise: Vector  # By site: the first step's mean price, less the present round's in `rates`.
    recent_rates: Matrix  # Their totals in the last week's steps, as far as those are known.
    dearer: tuple[Step, ...]  # Further prices on a site's power above a level.
    peaks: PeaksAhead
    peaks_of_a_week: PeaksAhead  # With a line for each hour.
    full: Vector  # What the load and the queues draw at the most.
    firm: Matrix  # The power of the jobs that run in any case.
    other_power: Matrix  # Idle power, and what other features draw.
    at_the_meter: Matrix
    promised: Vector  # The most that each site's queues may draw in the present round.
    hours_to_make_up: Vector  # By site: the delay after which catching up may break the promise.

    @property
    def has_limits(self) -> bool:
        return bool(np.isfinite(self.at_the_meter).any())

    @classmethod
    def of(
        cls, at: Situation, values: Values, past: Values, rise: Vector, edges: Vector, firm: Matrix
    ) -> "Terms":
        model, starts = at.model, np.append(at.inputs.time, edges[1:-1])
        others = of_other_features(at, starts)
        weights = np.full(len(starts), (edges[-1] - edges[-2]) / model.settings.round)
        rounds = _rounds(at, values, starts, others + firm, weights)

        prices = model.added_prices(values, starts, at.inputs.features)
        adders, harm, terms = at.adders_in(starts), model.harm(values), at.burden_terms
        rates = Rates(
            price=values.of(PRICE) + prices.per_mwh,
            grid=np.zeros_like(harm) if adders is None else adders / model.energy,
            health=harm * model.site_duals(at.inputs.values, at.before.policy.dual),
            promise=harm * (model.site_duals(at.inputs.values, terms.prices) if terms else 0),
        )
        added = rates.total - values.of(PRICE)
        recent = past.of(PRICE)[-int(WEEK // (edges[-1] - edges[-2]) or 1) :]
        return cls(
            edges,
            replace(
                rounds,
                linear=rounds.linear + added * model.energy,
                previous=at.before.policy.action,
            ),
            rates,
            rise,
            recent[~np.isnan(recent).any(axis=1)] + np.median(added, axis=0),
            prices.steps,
            _peaks(at, edges),
            _peaks(at, edges[0] // HOUR * HOUR + np.arange(0.0, WEEK + 1, HOUR)),
            model.sizes * model.power_per_unit,
            firm,
            model.idle_power + others,
            limits_at_the_meter(at, edges),
            _promised(at, firm[0], others[0]),
            _hours_to_make_up(at, harm, edges[0]),
        )


def of_other_features(at: Situation, starts: Vector) -> Matrix:
    extras = at.model.extra_powers(at.before.features, starts)
    others = ExtraPower.total(each for key, each in extras.items() if key != QueueSettings.key)
    return others.own + np.zeros((len(starts), len(at.model.energy)))


def limits_at_the_meter(at: Situation, edges: Vector) -> Matrix:
    """Infinite where there is none. They allow for a meter that reads above the model."""
    most, timetable = np.full((len(edges) - 1, len(at.model.energy)), np.inf), at.inputs.timetable
    if not (at.overrides or any(timetable)):
        return most
    # Jobs that cannot be paused must also heed a limit that begins later in the first step.
    unpausable = {x.site for x in QueueSettings.of(at.model).queues.values() if not x.pause}
    present = [*at.overrides, *timetable.limits]
    for step, line in enumerate(most):
        coming = orders_during(edges[step], edges[step + 1], at.overrides, at.inputs)
        orders = coming if step else [*present, *(x for x in coming if x.site in unpausable)]
        for order in (each for each in orders if each.unit):
            site = at.model.settings.site_index[order.site]
            line[site] = min(line[site], order.value or 0.0)
    excesses = [drift.excess for drift in drifts_for(at.before, at.inputs, at.model)]
    return vector(most - np.max([np.zeros(most.shape[1]), *excesses], axis=0))


def _rounds(
    at: Situation, values: Values, starts: Vector, extra: Matrix, weights: Vector
) -> Rounds:
    """The problems of the fleet's own load, beside this much `extra` power."""
    model, least = at.model, ExtraPower(extra, extra)
    first, *later = values.rounds()
    orders = at.in_units((*at.overrides, *at.inputs.timetable.limits), least.at(0))
    problems = [model.problem(first, model.constraints(first, None, orders))]
    if model.settings.is_loadless:  # The steps then differ only in their prices.
        rounds = Rounds.of("horizon", values, problems * len(starts), starts, weights)
        return replace(rounds, linear=model.electricity(values))
    for step, each in enumerate(later, 1):
        problems.append(
            model.problem(each, at.later_bounds(each, int(starts[step]), least.at(step)))
        )
    return Rounds.of("horizon", values, problems, starts, weights)


def _peaks(at: Situation, edges: Vector) -> PeaksAhead:
    found = (each.peaks(at, edges[:-1], edges[1:]) for each in at.model.active(Steering))
    none = PeaksAhead(np.zeros(0, np.intp), np.zeros((len(edges) - 1, 0)), np.zeros(0), np.zeros(0))
    parts = zip(none, *filter(None, found), strict=True)
    return PeaksAhead(*(np.concatenate(each, axis=-1) for each in parts))


def _promised(at: Situation, firm: Vector, others: Vector) -> Vector:
    """The queues share what the caps on damage leave, if the load is split as by the baseline."""
    model, most = at.model, np.full_like(firm, np.inf)
    if not (terms := at.burden_terms):
        return most
    # The caps allow for `at.extra` already.
    certain = terms.reference + model.as_load(firm + others - at.extra.own)
    room = np.maximum(terms.most - at.unramped.burden_of(certain), 0)
    further = np.maximum(QueueSettings.of(model).full_power - firm, 0)
    wanted = at.unramped.burden_of(model.as_load(further))
    for entity in np.flatnonzero(wanted > room):
        harms_it = at.unramped.priced_by(vector(np.arange(len(room)) == entity)) > 0
        allowed = firm + further * room[entity] / wanted[entity]
        most = np.where(harms_it, np.minimum(most, allowed), most)
    return most


def _hours_to_make_up(at: Situation, harm: Matrix, now: float) -> Vector:
    """What the caps leave above the baseline, in hours of full queues at the worst damage ahead."""
    model = at.model
    if not (terms := at.burden_terms):
        return np.full(len(model.energy), np.inf)
    baseline = terms.reference + model.as_load(at.extra.baseline - at.extra.own)
    # The caps are for a whole round, and so rise as it passes.
    share_left = 1 - (now - at.inputs.time) / model.settings.round
    room = np.maximum(terms.most - at.unramped.burden_of(baseline), 0) * share_left
    hourly = model.spread(np.diag(harm.max(axis=0) * QueueSettings.of(model).full_power))
    hours = room / np.maximum(hourly.sum(axis=1), 1e-12)
    return vector(np.where(hourly > 0, hours[:, None], np.inf).min(axis=0))
