"""Does the measured load go where the decisions send it?"""

from typing import NamedTuple

import numpy as np

from fairobd.account.meters import means_by_reading
from fairobd.core.arrays import Matrix
from fairobd.ledger.rows import Table

_MOST_MISPLACED = 0.1  # As a share of the load.
_NOISE = 0.02


class Following(NamedTuple):
    """Each is in units times hours, over the rounds that have load readings."""

    load: float = 0.0
    misplaced: float = 0.0  # What the fleet would have had to move, to be as decided.
    moved: float = 0.0  # What the decisions moved away from the baseline.

    @classmethod
    def of(cls, table: Table) -> "Following":
        facts = table.facts
        rows = facts.load_share.any(axis=1)
        if table.is_shadow or not rows.any():
            return cls()
        joined_since = table.joined_since(facts.load_spread_since)[rows].min(axis=1)
        columns = np.hstack([facts.load, facts.decided, facts.baseline])[rows]
        means = means_by_reading(table.start[rows], joined_since, table.hours[rows], columns)
        hours = means[:, 0]
        load, decided, baseline = np.hsplit(means[:, 1:], 3)
        # Headroom is provisioned but not carried, so only the shares are compared.
        total, decided_total = load.sum(axis=1), decided.sum(axis=1)
        decided = decided * (total / np.where(decided_total > 0, decided_total, 1))[:, None]

        def distance(one: Matrix, other: Matrix) -> float:
            return float(hours @ np.maximum(one - other, 0).sum(axis=1))

        return cls(float(hours @ total), distance(load, decided), distance(baseline, decided))

    def plus(self, other: "Following") -> "Following":
        return Following(*(own + others for own, others in zip(self, other, strict=True)))

    @property
    def misplaced_share(self) -> float:
        return self.misplaced / self.load if self.load else 0.0

    @property
    def is_ignored(self) -> bool:
        """Much is misplaced, or most of what the decisions asked for, even if that was little."""
        share = self.misplaced_share
        return share > _MOST_MISPLACED or (share > _NOISE and self.misplaced > self.moved / 2)
