"""Work that a run has only put off is no saving, so it is added to that run's bill."""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues import Queues
from fairobd.inputs.signals import PRICE
from fairobd.ledger.bookkeeping import BillLines
from fairobd.ledger.rows import Table
from fairobd.times import HOUR
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.divided import Divided


class PutOff(NamedTuple):
    """A line of the bill. It falls on the run, since all the runs share one baseline."""

    site: str
    amounts: tuple[float, float]
    tax: float = 0.0  # The amount includes it.

    def by_row(self, table: Table) -> Matrix:
        return np.outer(self.amounts, table.hours / table.hours.sum())


def worth_of_work(baseline: Clusters, table: Table) -> Vector:
    """By queue: what the power for a unit-second cost the baseline on average, with tax."""
    work = np.diff(baseline.work_by(np.append(table.start, table.end[-1])), axis=0)
    per_mwh = table.values.of(PRICE) * table.model.with_tax
    costs = per_mwh @ Queues.of(table.model).mw_per_unit.T / HOUR
    return vector((costs * work).sum(axis=0) / np.maximum(work.sum(axis=0), 1e-9))


def allowances(jobs: Clusters | Divided, baseline: Clusters, table: Table) -> BillLines:
    end = float(table.end[-1])
    amounts = (jobs.left_at(end) - baseline.left_at(end)).round(3) * worth_of_work(baseline, table)
    pairs = zip(baseline.by_queue.values(), amounts.tolist(), strict=True)
    return {Queues.key: [PutOff(x.queue.site, (amount, 0.0)) for x, amount in pairs if amount]}
