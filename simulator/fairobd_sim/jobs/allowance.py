"""Gives a run's jobs to the statement's rule for work that is only put off."""

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.queues import Queues
from fairobd.features.queues.books.allowance import AllowanceTally
from fairobd.features.queues.books.lines import Sums
from fairobd.ledger.evidence.meters import NO_METERS
from fairobd.ledger.rows import Table
from fairobd.times import HOUR
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.divided import Divided, busy_units


def allowance_tally(jobs: Clusters | Divided, baseline: Clusters) -> AllowanceTally:
    def sums_of(table: Table) -> list[Sums]:
        edges = np.append(table.start, table.end[-1])
        useful = busy_units(jobs, edges)
        if isinstance(jobs, Clusters):
            useful -= jobs.repeating(edges)
        # A backtest has no gate that can fail, and `Clusters.owners` has its delays.
        none = Sums(*np.zeros((len(Sums._fields), len(table.start))))
        pairs = zip(useful.T, busy_units(baseline, edges).T, strict=True)
        return [none._replace(useful=ours, baseline=theirs) for ours, theirs in pairs]

    return AllowanceTally(sums_of, NO_METERS)


def worth_of_work(baseline: Clusters, table: Table) -> Vector:
    """By queue: the allowance for a unit-second that is put off, with tax."""
    tally = allowance_tally(baseline, baseline)
    tally.add(table)
    per_mwh = vector([line.price * (1 + line.tax) for line in tally.lines({})])
    return vector(per_mwh * Queues.of(table.model).mw_per_unit.sum(axis=1) / HOUR)
