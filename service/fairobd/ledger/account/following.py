"""Does the measured load go where the decisions send it?"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.ledger.evidence.points import means_by_reading
from fairobd.ledger.rows import Table

_MOST_MISPLACED = 0.1  # As a share of the load.
_NOISE = 0.02
# A round's total is unexplained if it is this far from the workload. Some of that is ordinary.
_FAR_FROM_WORKLOAD, _MOST_UNEXPLAINED = 0.3, 0.05


class Following(NamedTuple):
    """Sums in units times hours, over the rounds that have load readings."""

    load: float = 0.0
    misplaced: float = 0.0  # What the fleet would have had to move, to be as decided.
    moved: float = 0.0  # What the decisions moved away from the baseline.
    workload: float = 0.0  # The workload, up to the amount that was provisioned for.
    unexplained: float = 0.0  # The gap between total load and workload, where the gap was large.

    @classmethod
    def of(cls, table: Table) -> "Following":
        facts = table.facts
        rows = facts.load_share.any(axis=1)
        if table.is_shadow or not rows.any():
            return cls()
        reading_starts = table.earliest_reading_start(facts.load_spread_since)[rows].min(axis=1)
        demand = table.values.of(table.model.columns.demand).sum(axis=1)
        served = np.minimum(demand, facts.decided.sum(axis=1))
        columns = np.column_stack([served, facts.load, facts.decided, facts.baseline])[rows]
        means = means_by_reading(table.start[rows], reading_starts, table.hours[rows], columns)
        hours, workload = means[:, :2].T
        load, decided, baseline = np.hsplit(means[:, 2:], 3)
        # Headroom is provisioned but not carried, so only the shares are compared.
        total, decided_total = load.sum(axis=1), decided.sum(axis=1)
        decided = decided * (total / np.where(decided_total > 0, decided_total, 1))[:, None]

        def distance(one: Matrix, other: Matrix) -> float:
            return float(hours @ np.maximum(one - other, 0).sum(axis=1))

        gap = np.abs(total - workload)
        return cls(
            load=float(hours @ total),
            misplaced=distance(load, decided),
            moved=distance(baseline, decided),
            workload=float(hours @ workload),
            unexplained=float(hours @ np.where(gap > _FAR_FROM_WORKLOAD * workload, gap, 0)),
        )

    def plus(self, other: "Following") -> "Following":
        return Following(*(own + others for own, others in zip(self, other, strict=True)))

    @property
    def misplaced_share(self) -> float:
        return self.misplaced / self.load if self.load else 0.0

    @property
    def is_far_from_workload(self) -> bool:
        """Whether the total load is so far from the workload that one of them is probably wrong."""
        return self.unexplained > _MOST_UNEXPLAINED * self.workload > 0

    @property
    def is_ignored(self) -> bool:
        """Whether much of the load is misplaced, or most of the load that the decisions moved."""
        share = self.misplaced_share
        return share > _MOST_MISPLACED or (share > _NOISE and self.misplaced > self.moved / 2)
