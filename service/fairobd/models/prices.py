"""What features add to the price of power. It steers, and their own tallies bill it exactly."""

from abc import abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.signals import Values
from fairobd.models.feature import Feature


class Step(NamedTuple):
    """A further price on the power above a level."""

    megawatts: Matrix
    per_mwh: Matrix  # It must not be negative.


class Prices(NamedTuple):
    """Each matrix has a line for each round, and a column for each site."""

    per_mwh: Matrix  # On all of the site's power.
    steps: tuple[Step, ...] = ()

    @staticmethod
    def total(parts: Iterable["Prices"]) -> "Prices":
        total = NO_PRICES
        for part in parts:
            total = Prices(total.per_mwh + part.per_mwh, total.steps + part.steps)
        return total

    def beside(self, extra: Matrix) -> "Prices":
        """The prices of a site's other power, once this much is drawn in any case."""
        lowered = (step._replace(megawatts=step.megawatts - extra) for step in self.steps)
        return self._replace(steps=tuple(lowered))


NO_PRICES = Prices(np.zeros((1, 1)))


class Pricing(Feature):
    """A feature that changes what a MWh costs. The round and every program then count that."""

    def kinds(self, starts: Vector, ends: Vector) -> Matrix:
        """A line for each of these spans. A plan may merge spans whose lines are equal."""
        return np.zeros((len(starts), 0))

    @abstractmethod
    def prices(self, values: Values, starts: Vector, inputs: Mapping[str, Any]) -> Prices:
        """`values` has a line for each round. The rounds need not be in order.

        `inputs` are the features' inputs for the present round. A slow plan or `opt` has none.
        """
