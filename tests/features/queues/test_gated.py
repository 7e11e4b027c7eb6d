"""The model of a cluster behind a gate, under limits that change at random."""

import math
import random
from collections import Counter

import pytest

from fairobd.features.queues.gated import GatedCluster
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import Queue
from tests.support.fleets import HOUR, T0

WAIT, RESTART, CAPACITY = 3 * HOUR, 120, 16


def cluster_of(jobs, lengths, capacity=CAPACITY):
    terms = {"wait": f"{WAIT}s", "restart": f"{RESTART}s", "pause": True}
    queue = Queue(name="q", site="a", capacity=capacity, kw_per_unit=1, **terms)
    return GatedCluster(queue, HOUR, jobs, lengths)


def drawn(seed):
    rng = random.Random(seed)
    jobs = [
        Job(
            str(number),
            T0 + time,
            size=rng.choice([1, 1, 2, 5, CAPACITY]),
            wait=rng.choice([None, None, 0, 100, 1000]),
            pause=rng.choice([None, None, False]),
        )
        for number, time in enumerate(sorted(rng.randrange(0, 12 * HOUR, 30) for _ in range(50)))
    ]
    lengths = [rng.choice([0, 10, 600, HOUR, 2 * HOUR]) + rng.randrange(2) for _ in jobs]
    limits = [rng.choice([0, 0, 3, 8, math.inf]) for _ in range(16)]
    return jobs, lengths, [Limit(x, rng.choice([x, math.inf])) for x in limits]


def played(cluster, limits):
    reports = []
    for hour, limit in enumerate(limits):
        cluster.run_until(T0 + hour * HOUR)
        reports.append(cluster.report())
        cluster.obey(limit, T0 + hour * HOUR)
    cluster.finish()
    return reports


@pytest.mark.parametrize("seed", range(10))
def test_every_job_runs_its_length_and_its_restarts_within_the_capacity(seed):
    jobs, lengths, limits = drawn(seed)
    played(cluster := cluster_of(jobs, lengths), limits)
    changes = Counter()
    for job, length in zip(cluster.jobs, lengths, strict=True):
        assert sum(end - start for start, end in job.runs) == length + RESTART * (len(job.runs) - 1)
        assert job.runs[0].start >= job.submitted
        assert job.pause is None or len(job.runs) == 1
        changes[job.runs[0].start] += job.size  # A paused job keeps its units.
        changes[job.ended] -= job.size
    assert max(sum(n for t, n in changes.items() if t <= time) for time in changes) <= CAPACITY
    assert any(job.pauses for job in cluster.jobs)


@pytest.mark.parametrize("seed", range(10))
def test_no_job_is_kept_back_beyond_its_wait(seed):
    jobs, lengths, limits = drawn(seed)
    played(cluster := cluster_of(jobs, lengths, capacity=1000), limits)  # Only the gate delays.
    for job in cluster.jobs:
        idle = job.ended - job.submitted - sum(end - start for start, end in job.runs)
        assert idle <= (WAIT if job.wait is None else job.wait)
    assert any(job.runs[0].start > job.submitted for job in cluster.jobs)


def starts_under(limit, *jobs):
    """Each job is its submission, its size and its length. The limit is given once."""
    named = [Job(str(n), T0 + time, size) for n, (time, size, _) in enumerate(jobs)]
    cluster = cluster_of(named, [length for *_, length in jobs])
    cluster.obey(Limit(limit), T0)
    cluster.run_until(T0 + 5 * HOUR)
    return [job.runs[0].start - T0 for job in cluster.jobs]


def test_a_job_starts_as_soon_as_the_limit_has_room_for_it():
    assert starts_under(4, (7, 3, 100), (20, 1, 500), (30, 3, 100)) == [7, 20, 107]


def test_a_limit_lapses_after_two_rounds_without_a_decision():
    assert starts_under(0, (0, 1, 100), (2 * HOUR + 7, 1, 100)) == [2 * HOUR, 2 * HOUR + 7]
