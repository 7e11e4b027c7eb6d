"""Each queue's sums for each of the ledger's rows. They outlast the jobs."""

import math
from typing import Any, NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.queues.settings import QueueSettings
from fairobd.ledger.books import Journal, PastBooks
from fairobd.ledger.rows import Table
from fairobd.models.model import Model


class Sums(NamedTuple):
    """Each field has an entry for each row. Its place here is its place in the store."""

    # These are means over the row's time.
    useful: Vector  # The busy units, without those that repeat what a pause lost.
    baseline: Vector  # The baseline's busy units.
    unheard: Vector  # 1 if no report covers the row.
    # These are about the jobs that ended in the row. A run of several rounds has none.
    jobs: Vector  # Those that ran.
    delay: Vector  # The sum of their delays, in seconds.
    worst_delay: Vector
    pauses: Vector
    cancelled: Vector  # Those that never ran, and were kept back when they ended.
    vanished: Vector  # Those that were running, and whose end was never reported.


_MEANS = Sums._fields.index("jobs")  # How many of the fields are means.


class QueueLine(NamedTuple):
    model: Model
    start: int
    end: int
    sums: Matrix  # By the model's queue, and by the field of `Sums`.

    def rest(self, start: float = -math.inf, end: float = math.inf) -> "QueueLine":
        """A part of a run of rounds. It keeps the means, and has no ended jobs."""
        means = np.where(np.arange(len(Sums._fields)) < _MEANS, self.sums, 0)
        return QueueLine(self.model, int(max(start, self.start)), int(min(end, self.end)), means)


def _read(model: Model, start: int, end: int, columns: dict[str, Any]) -> QueueLine:
    return QueueLine(model, start, end, columns["sums"].reshape(-1, len(Sums._fields)))


QUEUE_LINES = Journal("ledger_queues", lambda line: {"sums": line.sums}, _read)


def stored_sums(books: PastBooks, table: Table) -> list[Sums]:
    """By queue. A row may be a piece of a line, and a line's jobs count for its first piece."""
    queues = len(QueueSettings.of(table.model).queues)
    sums = np.zeros((len(table.start), queues, len(Sums._fields)))
    for line in books.lines(QUEUE_LINES, table.start[0], table.end[-1]):
        if line.sums.shape == sums.shape[1:]:  # Else the daemon has yet to cut it short.
            first, last = np.searchsorted(table.start, [line.start, line.end])
            if first < last and table.start[first] == line.start:
                sums[first], first = line.sums, first + 1
            if first < last:
                sums[first:last] = line.rest().sums
    return [Sums(*each) for each in sums.transpose(1, 2, 0)]
