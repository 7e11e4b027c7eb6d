"""The baseline's load: the fleet's total, split by capacity.

The baseline obeys the same capacities, minimums, overrides and routes as the fleet, but no ramps.
"""

from collections.abc import Sequence

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.ledger.rows import Phase, Row
from fairobd.models.model import Model


def split_by_capacity(model: Model, values: Values, overrides: Sequence[Override]) -> Vector:
    return model.limits.by_capacity(values, model.constraints(values, None, overrides)).action


def for_measured_load(row: Row) -> Vector:
    """The total that was measured is spread over the phases as the decided total was."""
    measured, decided = float(row.facts.load.sum()), float(row.facts.decided.sum())
    baseline = np.zeros_like(row.facts.load)
    for seconds, phase in row.phases_within(row.start, row.end):
        total = measured * float(phase.allocation.sum()) / decided if decided else measured
        baseline += seconds / row.seconds * split_total(row.model, phase, total)
    return baseline


def split_total(model: Model, phase: Phase, total: float) -> Vector:
    """Another total than the phase's own, under the same limits."""
    values = Values(
        model.columns, np.zeros(len(model.columns.series)), phase.capacity, phase.closed_routes
    )
    values = values.with_demand(phase.demand)
    lower, upper = model.limits.hard_bounds(values, phase.overrides)
    if not phase.baseline.any():  # The fleet carried load although it was given none.
        return _scaled(upper if upper.any() else model.limits.capacity, total)
    scaled = _scaled(phase.baseline, total)
    lower = np.maximum(lower, model.limits.minimum)
    if _is_clear_of(lower, upper, phase.baseline) and _is_clear_of(lower, upper, scaled):
        return scaled  # This is exact, and spares a fleet with origins its solver.
    # Which origins the other total came from is unknown, so all are taken to have changed alike.
    before = float(phase.baseline.sum()) if model.routes else model.wanted(values)
    values = values.with_demand(phase.demand * total / (before or 1))
    # A fleet can carry more, or less, than its limits allow. Then so does the baseline.
    return _scaled(split_by_capacity(model, values, phase.overrides), total)


def _is_clear_of(lower: Vector, upper: Vector, load: Vector) -> bool:
    """Whether no limit holds any site, other than those that may carry nothing."""
    is_below_upper = load < upper * (1 - 1e-6)
    is_above_lower = (load > lower * (1 + 1e-6)) | (lower == 0)
    return bool(((is_below_upper & is_above_lower) | (upper == 0)).all())


def _scaled(load: Vector, total: float) -> Vector:
    return vector(load * total / (load.sum() or 1))
