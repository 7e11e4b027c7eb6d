"""The debts after each round of a whole run."""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.features.promise.debts import Debts
from fairobd.models.model import Model
from fairobd.times import DAY


class DebtHistory(NamedTuple):
    """Each matrix has a line for each round, and a column for each community."""

    baseline_burden: Matrix
    debt: Matrix
    usual: Matrix  # The baseline's damage in a day.
    limit: Matrix
    broken_rounds: int

    @classmethod
    def of(cls, burden: Matrix, baseline_burden: Matrix, model: Model) -> "DebtHistory":
        length, debts, lines = model.settings.round, Debts.none(model), []
        for ours, baseline in zip(burden, baseline_burden, strict=True):
            debts = debts.after(ours, baseline, length, length)
            lines.append((debts.debt, debts.usual, debts.seconds))
        debt, usual, seconds = np.array(lines).transpose(1, 0, 2)
        after = Debts(debt, usual, seconds)
        before = Debts(np.vstack([0 * debt[:1], debt[:-1]]), usual, seconds)
        broken_rounds = int(after.overshoot(before, model).any(axis=1).sum())
        return cls(baseline_burden, debt, DAY * usual, after.limits(model), broken_rounds)

    @property
    def days(self) -> Matrix:
        """Each debt, in days' worth of the usual damage."""
        return self.debt / np.where(self.usual > 0, self.usual, np.inf)
