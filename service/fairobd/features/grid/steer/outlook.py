"""What a round knows of one grid's peaks. It is stored with the decision."""

from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.grid.steer.usual import Usual
from fairobd.times import HOUR


class Outlook(NamedTuple):
    since: int  # The start of the grid's hour in which the round begins.
    chances: list[float]  # That each hour from then on has a peak. Later hours have no chance.
    usual: Usual
    load_mw: float | None  # The mean in the latest hour that has readings.
    to_beat_mw: float | None  # The lowest of the period's peaks so far, as an hour's mean.
    trouble: str | None  # Why the chances are rough.

    def within(self, starts: Vector, length: float) -> Vector:
        """The hours' chances, weighted by how much of each hour lies in each of these rounds."""
        edges = self.since + HOUR * np.arange(len(self.chances) + 1)
        so_far = np.cumsum([0, *self.chances])
        return vector(np.interp(starts + length, edges, so_far) - np.interp(starts, edges, so_far))

    def chance_in(self, start: float, length: float) -> float:
        """The chance that a peak falls in an hour that this round touches."""
        first, end = (start - self.since) // HOUR, -((self.since - start - length) // HOUR)
        return min(1.0, sum(self.chances[int(first) : int(end)], 0.0))

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"usual": self.usual._asdict()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Outlook":
        return cls(**stored)._replace(usual=Usual(**stored["usual"]))
