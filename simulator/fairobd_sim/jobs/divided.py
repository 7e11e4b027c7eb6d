"""The jobs under `opt`, which divides their work at will."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.queues import Queues
from fairobd.models.model import Model
from fairobd_sim.jobs.clusters import Clusters


class Divided(NamedTuple):
    edges: Vector  # Of the rounds.
    work: Matrix  # By edge and queue. It is 0 at the first edge.

    def work_by(self, times: Vector) -> Matrix:
        return np.transpose([np.interp(times, self.edges, each) for each in self.work.T])


def busy_units(jobs: Clusters | Divided, edges: Vector) -> Matrix:
    """Each queue's mean from each edge to the next."""
    return np.maximum(np.diff(jobs.work_by(edges), axis=0) / np.diff(edges)[:, None], 0)


def power_of(jobs: Clusters | Divided | None, edges: Vector, model: Model) -> Matrix:
    """Each site's mean from each edge to the next."""
    if not jobs:
        return np.zeros((len(edges) - 1, len(model.energy)))
    return busy_units(jobs, edges) @ Queues.of(model).mw_per_unit


def bounds_on_work(
    edges: Vector, baseline: Clusters, others: Sequence[Clusters]
) -> tuple[Matrix, Matrix]:
    """By round and queue: the least and the most that can have run since the first edge.

    At the earliest, each job runs when it is submitted. At the latest, it is released a whole wait
    later, which shifts the baseline's runs, and so allows for a full cluster. Jobs can be
    later still in that cluster, and restarts add work. So the bounds take in the `others` too.
    """
    paths = [each.work_by(edges) for each in (baseline, *others)]
    latest, earliest = [], []
    for index, cluster in enumerate(baseline.by_queue.values()):
        shifted = np.maximum(edges - cluster.queue.wait, edges[0])
        latest.append(baseline.work_by(shifted)[:, index])
        jobs = [(j.submitted, j.size, j.runs[0].end - j.runs[0].start) for j in cluster.jobs]
        times, sizes, lengths = np.reshape(jobs, (-1, 3)).T
        earliest.append(_work_from(times, sizes, edges) - _work_from(times + lengths, sizes, edges))
    least = np.min([*paths, np.transpose(latest)], axis=0)
    most = np.max([*paths, np.transpose(earliest)], axis=0)
    return least[1:] - paths[0][0], most[1:] - paths[0][0]


def _work_from(starts: Vector, sizes: Vector, edges: Vector) -> Vector:
    """By each edge, if jobs of these sizes never ended."""
    order = np.argsort(starts)
    begun = np.searchsorted(starts[order], edges)
    units, offsets = (np.append(0, x[order].cumsum()) for x in (sizes, sizes * (starts - edges[0])))
    work: Vector = units[begun] * (edges - edges[0]) - offsets[begun]
    return work
