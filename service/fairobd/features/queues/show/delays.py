"""What the jobs' owners paid in a span, for the metrics and the ledger's CSV."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.features.queues.books.allowance import Allowance
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.show.status import gauge
from fairobd.ledger.rows import Table
from fairobd.times import HOUR
from fairobd.views.feature_view import Gauge

_GAUGES = {
    "ended_jobs": ("jobs", "The jobs that ran and have ended in the episode so far."),
    "mean_delay_seconds": ("mean_delay", "The mean delay of the jobs that ended in the episode."),
    "worst_delay_seconds": ("worst_delay", "The longest delay of a job that ended in the episode."),
    "pauses": ("pauses", "The pauses of the jobs that ended in the episode."),
}


def gauges_of(lines: Sequence[Allowance]) -> list[Gauge]:
    owners = defaultdict[str, Owners](Owners)
    for line in lines:  # A queue has several if its site or its tax was edited.
        if line.owners.jobs:  # Until a job has ended, a delay of 0 would mislead.
            owners[line.queue.name] = owners[line.queue.name].plus(line.owners)
    return [
        gauge(name, text, {queue: getattr(each, field) for queue, each in owners.items()})
        for name, (field, text) in _GAUGES.items()
    ]


def columns_of(lines: Sequence[Allowance], table: Table) -> dict[str, Matrix]:
    """For the jobs that ended in each row, in all of a site's queues."""
    jobs, delay, worst, pauses = np.zeros((4, *table.facts.load.shape))
    for line in lines:
        if rows := line.rows_in(table):
            site = table.model.settings.site_index[line.site]
            jobs[:, site] += rows.sums.jobs
            delay[:, site] += rows.sums.delay
            worst[:, site] = np.maximum(worst[:, site], rows.sums.worst_delay)
            pauses[:, site] += rows.sums.pauses
    return {
        "ended_jobs": jobs,
        "total_delay_hours": delay / HOUR,
        "mean_delay_hours": delay / HOUR / np.maximum(jobs, 1),
        "worst_delay_hours": worst / HOUR,
        "pauses": pauses,
    }
