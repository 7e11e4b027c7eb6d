"""Work that is only put off is not a saving, so its power is taken off the baseline's bill."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues.books.lines import QUEUE_LINES, Sums
from fairobd.features.queues.books.progress import Progress, QueueProgress
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.inputs.signals import PRICE
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import BillLines, Tally
from fairobd.ledger.books import PastBooks
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.times import HOUR


class _Rows(NamedTuple):
    """One queue in one table."""

    sums: Sums
    # The MWh of useful work by row, where a saving is claimed: ours, and the baseline's.
    energy: Matrix
    prices: Vector


@dataclass
class Allowance:
    """One queue's line of the bill, and all else that a statement says of the queue."""

    queue: Queue
    tax: float
    progress: QueueProgress
    books: PastBooks
    meters: Meters
    # Each is ours, and the baseline's.
    energy: Vector = field(default_factory=lambda: np.zeros(2))
    cost: Vector = field(default_factory=lambda: np.zeros(2))
    owners: Owners = field(default_factory=Owners)
    unheard_hours: float = 0.0
    vanished: int = 0

    @property
    def site(self) -> str:
        return self.queue.site

    @property
    def put_off(self) -> float:
        """In MWh. It is negative if the span worked off an earlier backlog."""
        ours, baseline = self.energy.tolist()
        return float(baseline - ours)

    @property
    def price(self) -> float:
        """What a MWh of the queue cost the baseline. If that ran nothing, what it cost us."""
        side = 1 if self.energy[1] > 1e-9 else 0
        return float(self.cost[side] / (self.energy[side] or 1))

    @property
    def amounts(self) -> tuple[float, float]:
        return 0.0, 0.0 - self.put_off * self.price

    def by_row(self, table: Table) -> Matrix:
        amounts = np.zeros((2, len(table.start)))
        for queue, tax, rows in _rows_by_queue(table, self.books, self.meters):
            if (queue.name, queue.site, tax) == (self.queue.name, self.site, self.tax):
                ours, baseline = rows.energy
                amounts[1] = (ours - baseline) * self.price
        return amounts


class AllowanceTally(Tally):
    def __init__(self, books: PastBooks, meters: Meters) -> None:
        self._books, self._meters = books, meters
        self._progress: Progress = books.agenda.progress.get(QueueSettings.key, Progress())
        self._lines: dict[tuple[str, str, float], Allowance] = {}

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        for queue, tax, (sums, energy, prices) in _rows_by_queue(rounds, self._books, self._meters):
            progress = self._progress.queues.get(queue.name, QueueProgress())
            new = Allowance(queue, tax, progress, self._books, self._meters)
            line = self._lines.setdefault((queue.name, queue.site, tax), new)
            line.energy += energy.sum(axis=1)
            line.cost += energy @ prices
            line.unheard_hours += float(sums.unheard @ rounds.hours)
            line.vanished += int(sums.vanished.sum())
            line.owners = line.owners.plus(
                Owners(
                    int(sums.jobs.sum()),
                    float(sums.delay.sum()),
                    float(sums.worst_delay.max()),
                    int(sums.pauses.sum()),
                    int(sums.cancelled.sum()),
                )
            )

    def lines(self, earlier: BillLines) -> list[Allowance]:
        return list(self._lines.values())


def _rows_by_queue(
    table: Table, books: PastBooks, meters: Meters
) -> Iterator[tuple[Queue, float, _Rows]]:
    """Each queue of the table's model, with its site's tax."""
    settings, queues = table.model.settings, QueueSettings.of(table.model)
    if not queues.is_on:
        return
    is_claimed = (compare(table, meters).prices_known > 0) & (not meters.contradict_decisions)
    by_queue = zip(queues.queues.values(), queues.mw_per_unit, _sums(table, books), strict=True)
    for queue, per_unit, sums in by_queue:
        site, hours = settings.site_index[queue.site], is_claimed * (table.end - table.start) / HOUR
        energy = vector([sums.useful, sums.baseline]) * per_unit[site] * hours
        yield queue, settings.site[site].tax, _Rows(sums, energy, table.values.of(PRICE)[:, site])


def _sums(table: Table, books: PastBooks) -> list[Sums]:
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
