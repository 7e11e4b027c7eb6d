"""The baseline's load: the fleet's total, split by capacity.

The baseline obeys the same capacities, minimums, overrides, limits at the meter and routes as the
fleet, but no ramps.
"""

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.inputs.signals import Values
from fairobd.ledger.rows import Phase, Row
from fairobd.models.model import Model


def for_measured_load(row: Row) -> Vector:
    """The baseline for the measured total, spread over the phases like the decided total."""
    measured, decided = float(row.facts.load.sum()), float(row.facts.decided.sum())
    baseline = np.zeros_like(row.facts.load)
    for seconds, phase in row.phases_within(row.start, row.end):
        total = measured * float(phase.allocation.sum()) / decided if decided else measured
        baseline += seconds / row.seconds * split_total(row.model, phase, total)
    return baseline


def split_total(model: Model, phase: Phase, total: float) -> Vector:
    """Split `total` by capacity under this phase's limits, whatever the phase's own total was."""
    values = _values_of(model, phase)
    lower, upper = model.limits.hard_bounds(values, phase.baseline_orders)
    if not phase.baseline.any():  # The fleet carried load although it was given none.
        return _scaled(upper if upper.any() else model.limits.capacity, total)

    scaled = _scaled(phase.baseline, total)
    lower = np.maximum(lower, model.limits.minimum)
    if _no_limit_binds(phase.baseline, lower, upper) and _no_limit_binds(scaled, lower, upper):
        return scaled  # This is exact, and avoids a solve for a fleet with origins.

    # It is unknown which origins `total` came from, so all origins are scaled alike.
    # Routes may leave some demand unserved, so with routes the scale comes from the served part.
    original_total = float(phase.baseline.sum()) if model.routes else model.wanted(values)
    values = values.with_demand(phase.demand * total / (original_total or 1))
    # A fleet can carry more, or less, than its limits allow. Then so does the baseline.
    allowed = model.baseline(values, phase.baseline_orders).action
    return _scaled(_filled(allowed, model.limits.capacity, total), total)


def _filled(load: Vector, capacity: Vector, total: float) -> Vector:
    """Add what `load` lacks of the total where there is room, since a full site can take none."""
    room = np.maximum(capacity - load, 0)
    lacking = min(total - load.sum(), room.sum())
    return load + _scaled(room, lacking) if lacking > 0 else load


def _values_of(model: Model, phase: Phase) -> Values:
    """The phase's demand and limits. The rates are zero, since the baseline ignores them."""
    zeros = np.zeros(len(model.columns.series))
    values = Values(model.columns, zeros, phase.capacity, phase.closed_routes)
    return values.with_demand(phase.demand)


def _no_limit_binds(load: Vector, lower: Vector, upper: Vector) -> bool:
    """Whether every load is strictly within its limits. Closed sites are ignored."""
    is_below_upper = load < upper * (1 - 1e-6)
    is_above_lower = (load > lower * (1 + 1e-6)) | (lower == 0)
    return bool(((is_below_upper & is_above_lower) | (upper == 0)).all())


def _scaled(load: Vector, total: float) -> Vector:
    return vector(load * total / (load.sum() or 1))
