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
        baseline += seconds / row.seconds * _split_total(row, phase, total)
    return baseline


def _split_total(row: Row, phase: Phase, total: float) -> Vector:
    model = row.model
    values = Values(model.columns, row.facts.values, phase.capacity, phase.closed_routes)
    lower, upper = model.limits.hard_bounds(values, phase.overrides)
    if not phase.baseline.any():  # The fleet carried load although it was given none.
        return _scaled(upper if upper.any() else model.limits.capacity, total)
    scaled = _scaled(phase.baseline, total)
    lower = np.maximum(lower, model.limits.minimum)
    if _is_clear_of(lower, upper, phase.baseline) and _is_clear_of(lower, upper, scaled):
        return scaled  # This is exact, and spares a fleet with origins its solver.
    values = values.with_demand(phase.demand * total / phase.baseline.sum())
    # A fleet can carry more, or less, than its limits allow. Then so does the baseline.
    return _scaled(split_by_capacity(model, values, phase.overrides), total)


def _is_clear_of(lower: Vector, upper: Vector, load: Vector) -> bool:
    """Whether no limit holds any site, other than those that may carry nothing."""
    is_below_upper = load < upper * (1 - 1e-6)
    is_above_lower = (load > lower * (1 + 1e-6)) | (lower == 0)
    return bool(((is_below_upper & is_above_lower) | (upper == 0)).all())


def _scaled(load: Vector, total: float) -> Vector:
    return vector(load * total / (load.sum() or 1))
