"""The bill and the burdens, beside what they would have been under the baseline."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.core.feasible import Choice
from fairobd.episode.charges import charge_for
from fairobd.inputs.signals import PRICE, Values
from fairobd.models.model import Model


@dataclass(frozen=True, slots=True)
class Account:
    since: int
    sums: Matrix  # A row for the fleet and one for the baseline: the bill, then each burden.


class Posting(NamedTuple):
    """What is added to each of some consecutive rounds."""

    time: int
    rounds: int
    sums: Matrix  # As in an account.
    energy: float  # The fleet's, in MWh.

    def rounds_within(self, since: float, until: float, length: int) -> int:
        """A round belongs to the span in which it starts."""
        edges = np.ceil((np.array([since, until]) - self.time) / length).clip(0, self.rounds)
        return int(edges[1] - edges[0])


def posting(model: Model, values: Values, both: Matrix, time: int, rounds: int = 1) -> Posting:
    """`both` has the fleet's allocation and the baseline's."""

    def row(allocation: Vector) -> Vector:
        bill = values.of(PRICE) @ (model.idle_energy + model.energy * allocation)
        return np.append(bill, charge_for(model, values, Choice(allocation, None)).burden)

    energy = float(model.idle_energy.sum() + model.energy @ both[0])
    return Posting(time, rounds, np.array([row(allocation) for allocation in both]), energy)
