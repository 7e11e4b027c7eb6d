"""Power that a site draws beside its load, such as a battery's. It is in MW at the meter."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fairobd.core.arrays import Matrix, Vector, by_name
from fairobd.models.feature import Feature


@dataclass(frozen=True, slots=True)
class ExtraPower:
    """An entry for each site, or a line of them for each round. Negative power is a supply."""

    own: Matrix  # Under the decisions.
    baseline: Matrix  # Without the controller.

    def __bool__(self) -> bool:
        return self is not NO_EXTRA

    @staticmethod
    def total(parts: Iterable["ExtraPower"]) -> "ExtraPower":
        total = NO_EXTRA
        for part in parts:
            total = ExtraPower(total.own + part.own, total.baseline + part.baseline)
        return total

    def at(self, rounds: Any) -> "ExtraPower":
        """The lines of these rounds."""
        return ExtraPower(self.own[rounds], self.baseline[rounds]) if self else self

    def for_sites(self, old: Sequence[str], new: Sequence[str]) -> "ExtraPower":
        if not self:
            return self
        return ExtraPower(by_name(self.own, old, new), by_name(self.baseline, old, new))


# For a fleet in which no feature draws. Its arrays can be added to those of any shape.
NO_EXTRA = ExtraPower(np.zeros(1), np.zeros(1))


class Drawing(Feature):
    """A feature that draws power. It chooses that power first, and the policy then splits the load.

    Nothing is sold to the grid, so a supply counts only as far as its site uses it.
    """

    # What it does without the controller, in the forms of `Wording.baseline` and `by_default`.
    baseline_words: ClassVar[tuple[str, str]] = "", ""
    # Whether its real power is reported to the ledger. What it means to draw is then a forecast.
    is_reported: ClassVar[bool] = False

    @abstractmethod
    def extra_power(self, state: Any, starts: Vector) -> ExtraPower:
        """What it means to draw in the rounds with these starts, with a line for each.

        `state` is its `Steering` state before the first of them, or None if it has none yet.
        """
