"""Socially fair provisioning: one pool of servers, shared by regions in proportion to demand."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.fairness import MaxMin
from fairobd.core.feasible import Constraints
from fairobd.core.problem import Quadratic, Round
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import DEMAND, PRICE, Values
from fairobd.models.model import Model, Wording
from fairobd.times import HOUR


class PoolModel(Model, section="region"):
    signals = (DEMAND, PRICE)
    splits_a_total = False
    wording = Wording(
        whole="pool",
        entity="region",
        measure="benefit",
        heading="Who is served",
        unit="Weighted servers",
        worst="Least benefit, weighted servers",
        dual_unit="{currency} per weighted server",
        baseline="serving all demand",
        by_default="served all demand",
        other_costs="imbalance and shortfall",
        unfairness="serving a region badly",
        is_money=False,
        worst_column="least benefit",
        about_worst="A region's benefit is the servers that it gets, divided by its weight. The "
        "least benefit is that of the region that is served worst.",
        measure_unit="weighted servers",
        about_measure="A region's benefit is the servers that it gets in an average round of this "
        "episode, divided by its weight.",
        about_dual="The fairness price is negative: it is a reward for serving a region. It grows "
        "for the region that is served worst.",
        finding="The worst-served region has a mean benefit of {worst}. That is the servers that "
        "it gets in an average round, divided by its weight.",
    )

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.entities, self.group = tuple(region.name for region in settings.region), "regions"
        self.fairness = MaxMin(settings.cost.fairness)
        self._weights = vector([region.weight for region in settings.region])
        self._penalty = settings.round / HOUR * (settings.cost.shortfall or 0)

    def constraints(
        self, values: Values, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        """Cap servers at the demand or the minimum: idle servers would count as a benefit."""
        limits = self.limits
        lower, upper = limits.hard_bounds(values, overrides)
        wishes = [(limits.minimum, np.maximum(limits.minimum, self.wanted(values)))]
        if previous is not None:
            wishes.append((previous - limits.ramp, previous + limits.ramp))
        for least, most in wishes:
            lower, upper = np.clip(least, lower, upper), np.clip(most, lower, upper)
        return Constraints(lower, upper)

    def problem(self, values: Values, constraints: Constraints) -> Round:
        # The bounds never straddle the demand, so max(0, demand − x) is linear between them.
        wanted = self.wanted(values)
        penalty = self._penalty if constraints.upper[0] <= wanted else 0.0
        slope = self.electricity(values) - penalty
        hitting = Quadratic(self.settings.convexity, slope, penalty * wanted)
        return Round(hitting, constraints, (self._split(values) / self._weights)[:, None])

    def burdens(self, values: Values, load: Matrix, damage: Matrix) -> Matrix:
        demand = values.of(DEMAND)
        total = demand.sum(axis=1, keepdims=True)
        benefit: Matrix = demand / np.where(total > 0, total, 1) / self._weights * load
        return benefit

    def entity_details(self, values: Values, allocation: Vector) -> dict[str, Any]:
        return {"demand": values.of(DEMAND), "allocation": self._split(values) * allocation[0]}

    def marginal_costs(self, values: Values, problem: Round) -> dict[str, Vector]:
        return {"shortfall": problem.hitting.linear - self.electricity(values)}

    def describe(self) -> list[str]:
        return [f"It is a pool for {', '.join(self.entities)}."]

    def usual_demand(self) -> Vector:
        return self._weights

    def _split(self, values: Values) -> Vector:
        return values.of(DEMAND) / (values.workload or 1)
