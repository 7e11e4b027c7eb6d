"""Each site's bounds for a round. They always leave a feasible set.

When limits conflict the order is capacity, override, workload, minimum, ramp. A limit at the meter
comes here as one more override, in units.
"""

import math
from collections.abc import Sequence

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Vector, vector
from fairobd.core.feasible import Choice, Constraints
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values


class Limits:
    def __init__(self, settings: Settings) -> None:
        sites = settings.site
        self.capacity = vector([site.capacity for site in sites])
        self.minimum = vector([site.minimum for site in sites])
        self.ramp = vector([math.inf if site.ramp is None else site.ramp for site in sites])
        self.has_ramp = bool(np.isfinite(self.ramp).any())
        self._has_minimum = bool(self.minimum.any())
        self._zero = np.zeros(len(sites))
        self._total_capacity = float(self.capacity.sum())
        self._index = settings.site_index

    def capacity_in(self, values: Values) -> Vector:
        live = values.capacity
        return self.capacity if live is None else np.minimum(live, self.capacity)

    def hard_bounds(self, values: Values, overrides: Sequence[Override]) -> tuple[Vector, Vector]:
        """Return the bounds set by capacity and overrides, which outrank all other limits."""
        lower, upper = self._zero.copy(), self.capacity_in(values).copy()
        for override in overrides:
            site = self._index[override.site]
            upper[site] = min(upper[site], override.value or 0.0)
            if override.action == "pin":
                lower[site] = upper[site]
            lower[site] = min(lower[site], upper[site])  # A pin yields to a cap.
        return lower, upper

    def serving(
        self,
        workload: float,
        values: Values,
        previous: Vector | None,
        overrides: Sequence[Override] = (),
    ) -> Constraints:
        """Serve as nearly `workload` as is allowed. Without `previous`, ramps are left out."""
        if overrides or values.capacity is not None:
            lower, upper = self.hard_bounds(values, overrides)
            total = min(max(workload, float(lower.sum())), float(upper.sum()))
        else:
            lower, upper, total = self._zero, self.capacity, min(workload, self._total_capacity)
        return self.with_wishes(Constraints(lower, upper, total), previous)

    def with_wishes(self, bounds: Constraints, previous: Vector | None) -> Constraints:
        """Narrow the bounds by the minimums and then the ramp limits, as far as is feasible."""
        if self._has_minimum:
            bounds = bounds.narrowed(self.minimum, bounds.upper)
        if self.has_ramp and previous is not None:
            bounds = bounds.narrowed(previous - self.ramp, previous + self.ramp)
        return bounds

    def by_capacity(self, values: Values, bounds: Constraints) -> Choice:
        is_plain = type(bounds) is Constraints and bounds.lower is self._zero
        if is_plain and bounds.upper is self.capacity and bounds.total is not None:
            # No bound binds.
            return Choice(self.capacity * (bounds.total / (self._total_capacity or 1)))
        return bounds.split(self.capacity_in(values))
