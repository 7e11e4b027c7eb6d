"""Work that is only put off is not a saving, so its power is taken off the baseline's bill.

Statements and backtests both use this rule. They differ only in where a row's `Sums` come from.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.features.queues.books.lines import Sums
from fairobd.features.queues.books.progress import Progress, QueueProgress
from fairobd.features.queues.owners import Owners
from fairobd.features.queues.settings import Queue, QueueSettings
from fairobd.inputs.signals import PRICE
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import BillLines, Tally
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.times import HOUR

SumsOf = Callable[[Table], list[Sums]]  # By the queue of the table's model.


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
    sums_of: SumsOf
    meters: Meters
    # Each is ours, and the baseline's.
    energy: Vector = field(default_factory=lambda: np.zeros(2))
    cost: Vector = field(default_factory=lambda: np.zeros(2))
    owners: Owners = field(default_factory=Owners)
    unheard_hours: float = 0.0
    vanished: int = 0
    resources: set[str] = field(default_factory=set)  # Several, if the setting was edited.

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
        if rows := self.rows_in(table):
            ours, baseline = rows.energy
            amounts[1] = (ours - baseline) * self.price
        return amounts

    def rows_in(self, table: Table) -> _Rows | None:
        """None if the table is from a time without this queue, or with another site or tax."""
        for queue, tax, rows in _rows_by_queue(table, self.sums_of, self.meters):
            if (queue.name, queue.site, tax) == (self.queue.name, self.site, self.tax):
                return rows
        return None


class AllowanceTally(Tally):
    def __init__(self, sums_of: SumsOf, meters: Meters, progress: Progress | None = None) -> None:
        self._sums_of, self._meters, self._progress = sums_of, meters, progress or Progress()
        self._lines: dict[tuple[str, str, float], Allowance] = {}

    def add(self, rounds: Table, is_in_span: bool = True) -> None:
        by_queue = _rows_by_queue(rounds, self._sums_of, self._meters)
        for queue, tax, (sums, energy, prices) in by_queue:
            progress = self._progress.queues.get(queue.name, QueueProgress())
            new = Allowance(queue, tax, progress, self._sums_of, self._meters)
            line = self._lines.setdefault((queue.name, queue.site, tax), new)
            line.energy += energy.sum(axis=1)
            line.cost += energy @ prices
            line.unheard_hours += float(sums.unheard @ rounds.hours)
            line.vanished += int(sums.vanished.sum())
            line.resources.add(queue.resource)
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
    table: Table, sums_of: SumsOf, meters: Meters
) -> Iterator[tuple[Queue, float, _Rows]]:
    """Each queue of the table's model, with its site's tax."""
    settings, queues = table.model.settings, QueueSettings.of(table.model)
    if not queues.is_on:
        return
    is_claimed = (compare(table, meters).prices_known > 0) & (not meters.contradict_decisions)
    by_queue = zip(queues.queues.values(), queues.mw_per_unit, sums_of(table), strict=True)
    for queue, per_unit, sums in by_queue:
        site, hours = settings.site_index[queue.site], is_claimed * (table.end - table.start) / HOUR
        energy = vector([sums.useful, sums.baseline]) * per_unit[site] * hours
        yield queue, settings.site[site].tax, _Rows(sums, energy, table.values.of(PRICE)[:, site])
