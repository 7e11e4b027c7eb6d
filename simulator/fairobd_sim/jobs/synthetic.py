"""A made-up job log for any queue."""

import numpy as np

from fairobd.config.settings import Settings
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.settings import Queue
from fairobd.times import DAY, HOUR, Span
from fairobd_sim.jobs.log import JobLog, Logged

SOURCE = "synthetic jobs"
_BUSY = 0.55  # The share of the cluster that is in use, on average.
_TIME_LIMITS = HOUR * np.array([1, 4, 12, 24, 48])


def synthetic_logs(settings: Settings, span: Span) -> dict[str, JobLog]:
    queues = enumerate(settings.added("queue"))
    return {queue.name: synthetic_log(queue, span, seed=index) for index, queue in queues}


def synthetic_log(queue: Queue, span: Span, jobs_a_day: float = 200, seed: int = 0) -> JobLog:
    """Most jobs are small and short, and come in the afternoon. No cluster ever had these."""
    random, days = np.random.default_rng(seed), (span.end - span.start) / DAY
    count = max(1, round(jobs_a_day * days))
    minutes = np.arange(span.start, span.end, 60)
    rates = 1 + 0.7 * np.cos(2 * np.pi * (minutes / DAY - 18 / 24))
    times = np.sort(random.choice(minutes, count, p=rates / rates.sum()))
    lengths = np.ceil(random.lognormal(np.log(1.5 * HOUR), 1.2, count)).clip(60, 40 * HOUR)
    limits = _TIME_LIMITS[np.searchsorted(_TIME_LIMITS, 1.2 * lengths)]
    sizes = 2.0 ** random.geometric(0.5, count).clip(1, 5)
    sizes *= _BUSY * queue.capacity * days * DAY / (sizes @ lengths)
    # Whole units, with the same mean. A small cluster gets fewer jobs.
    sizes = np.minimum(np.floor(sizes + random.random(count)), queue.capacity)
    rows = np.column_stack([times, sizes, limits, lengths])[sizes > 0].tolist()
    entries = (Logged(Job(str(n), *job), length) for n, (*job, length) in enumerate(rows, 1))
    return JobLog.of(entries, SOURCE)
