"""Turns a plan's busy units into limits, which must hold however many jobs come.

Where the plan keeps jobs back, the limit is its own level. Elsewhere a queue may also use its share
of the room that its site has left under the peaks and the limits at the meter.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.feasible import Constraints
from fairobd.features.queues.plan.terms import Terms
from fairobd.features.queues.plan.work import Course, Held, Work
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.features.queues.steer.plans import Reason
from fairobd.routing.routed import Routed
from fairobd.times import HOUR

_NEGLIGIBLE, _SOLVERS_ERROR = 1e-3, 1e-6  # As shares of a queue's capacity.


def limits_of(
    feature: QueueSettings,
    terms: Terms,
    works: Sequence[Work],
    courses: Sequence[Course],
    raised: Vector,
) -> Iterator[tuple[Vector, float, Reason]]:
    """For each queue: its limit in each step, `Limit.at_once` now, and why there is a limit now."""
    of_queues = vector([each.busy for each in courses]).T @ feature.mw_per_unit
    # The round will keep the load within what the queues' planned power leaves, and no lower.
    of_load = vector([*map(_most_load, terms.rounds.bounds)]) * feature.model.power_per_unit
    power = terms.other_power + of_load + of_queues
    rooms: dict[Reason, Matrix] = {
        "meter": terms.at_the_meter - power,
        "demand": _under_the_peaks(terms, raised) - power,
        "promise": np.vstack([terms.promised - of_queues[0], np.full_like(power[1:], math.inf)]),
    }
    for queue, work, course in zip(feature.queues.values(), works, courses, strict=True):
        site, negligible = feature.settings.site_index[queue.site], _NEGLIGIBLE * queue.capacity
        spares = {reason: feature.share_of(room, queue).clip(0) for reason, room in rooms.items()}
        spare = np.min([*spares.values()], axis=0)
        is_keeping = (course.kept > negligible) & (course.busy < queue.capacity - negligible)
        limits = np.where(is_keeping, np.round(course.level), math.inf)
        # Where the jobs that run in any case break a limit, none may take the place of one.
        is_broken = (terms.other_power + terms.firm > terms.at_the_meter)[:, site]
        at_the_meter = rounded_down(course.busy + spares["meter"], queue)
        at_once = np.where(is_broken, 0, np.minimum(course.busy + spare, at_the_meter))
        limits = np.minimum(limits, at_once)
        if work.held:
            limits = np.minimum(limits, course.level + _spare_for_later(spare, work.held))
        if not queue.pause:
            # The plan has each step's mean, but a step begins with all that the last one left.
            # A demand interval sees that too, if it is far shorter than a step.
            is_long = terms.edges[-1] - terms.edges[-2] > HOUR
            limits[:-1] = np.minimum(limits[:-1], (at_once if is_long else at_the_meter)[1:])

        tightest = min(spares, key=lambda reason: spares[reason][0])
        is_out_of_room = course.busy[0] + spare[0] <= max(limits[0], course.busy[0]) + negligible
        reason = tightest if is_out_of_room else _dearest_rate(terms, site, is_keeping[0])
        if is_broken[0]:
            reason = "meter"
        yield in_whole_units(limits, queue), float(in_whole_units(at_once, queue)[0]), reason


def rounded_down(units: Vector, queue: Queue) -> Vector:
    """For a limit at the meter, which even a part of a unit would break."""
    return np.floor(units + _SOLVERS_ERROR * queue.capacity)


def in_whole_units(limits: Vector, queue: Queue) -> Vector:
    """A limit that leaves room for the whole queue is no limit."""
    limits = np.floor(limits + min(0.5, _NEGLIGIBLE * queue.capacity))
    return np.where(limits < math.floor(queue.capacity), limits, math.inf)


def _most_load(bounds: Constraints) -> Vector:
    """No site carries more than the whole workload, unless it is pinned higher."""
    if bounds.total is None or (isinstance(bounds, Routed) and bounds.floor is not None):
        return bounds.upper
    return np.minimum(bounds.upper, bounds.total)


def _under_the_peaks(terms: Terms, raised: Vector) -> Matrix:
    most = np.full_like(terms.at_the_meter, math.inf)
    np.minimum.at(most.T, terms.peaks.sites, (terms.peaks.free + raised).T)
    return most


def _spare_for_later(spare: Vector, held: Held) -> Vector:
    """Units that cannot be paused must have faded by the time that there is less room."""
    lasting = np.tril(held.busy / np.maximum(np.diag(held.left), 1e-9), -1)
    allowed = spare[:, None] / np.maximum(lasting, 1e-9)
    return vector(np.where(lasting > _NEGLIGIBLE, allowed, math.inf).min(axis=0))


def _dearest_rate(terms: Terms, site: int, is_keeping: bool) -> Reason:
    """The part of the cost that lies furthest above what it is in the cheapest steps ahead."""
    total = terms.rates.total[:, site]
    is_cheap = total <= np.quantile(total, 0.25) + 1e-6  # A flat forecast has rounding errors.
    reasons: tuple[Reason, ...] = "price", "grid", "health", "promise"
    above = [rates[0, site] - rates[is_cheap, site].mean() for rates in terms.rates]
    return reasons[int(np.argmax(above))] if is_keeping and not is_cheap[0] else "room"
