"""The account of a span of the ledger. Every reported saving is computed from an account."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.account.totals import Totals
from fairobd.ledger.agenda import SiteEdit
from fairobd.ledger.bookkeeping import (
    BilledSpan,
    BillLine,
    BillLines,
    Bookkeeping,
    Hindsight,
    lines_of,
)
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.models.model import Model

Evidence = Literal["measured", "metered", "assumed", "contradicted"]
_MOST_SITE_ROWS_KEPT = 100_000  # About 15 MB.


@dataclass(frozen=True)
class Account:
    model: Model  # The model of the span's last round.
    models: Sequence[Model]  # Those of all its rounds.
    site: str | None  # If set, the money, the energy and the burdens are this site's alone.
    is_shadow: bool
    totals: Totals  # The bills in these totals are for energy alone.
    lines: BillLines  # The rest of the bill. It is by feature.
    meters: Meters
    is_settled: bool  # False if readings have arrived that the span's rows do not reflect yet.

    @property
    def evidence(self) -> Evidence:
        coverage = self.totals.coverage
        if self.meters.contradict_decisions:
            return "contradicted"
        if coverage.has_loads:
            return "measured"
        if coverage.has_meters:
            return "metered"
        return "assumed"


class BeyondTheSpan(NamedTuple):
    """What an account must know of the ledger beyond its span."""

    running_since: float = math.inf  # Rounds from here on are not over.
    is_settled: bool = True
    next_row: Table | None = None  # It shows which readings go on beyond the span's end.
    site_edits: Sequence[SiteEdit] = ()  # By default those within the span.
    tables_between: Callable[[float, float], Iterable[Table]] = lambda since, until: ()
    hindsight: Hindsight = Hindsight()


def account_of(
    tables: Callable[[], Iterable[Table]],
    beyond: BeyondTheSpan | None = None,
    site: str | None = None,
) -> Account | None:
    """The account of a span, or None if the span has no rounds.

    The tables of a long span are read twice, so that they need not all fit in memory.
    """
    beyond, cut_since = beyond or BeyondTheSpan(), math.inf
    if next_row := beyond.next_row:
        spread = next_row.facts.meter_spread_since, next_row.facts.load_spread_since
        cut_since = float(next_row.earliest_reading_start(*spread).min())

    first_starts: dict[Model, float] = {}
    kept: list[Table] = []

    def noting_models() -> Iterator[Table]:
        site_rows = 0
        for table in tables():
            first_starts.setdefault(table.model, float(table.start[0]))
            kept.append(table)
            if (site_rows := site_rows + table.facts.load.size) > _MOST_SITE_ROWS_KEPT:
                kept.clear()
            yield table

    meters = Meters.of(noting_models(), cut_since)
    if not first_starts:
        return None
    start = min(first_starts.values())
    edits = beyond.site_edits or [SiteEdit(since, model) for model, since in first_starts.items()]
    span, features = (
        BilledSpan(first_starts, meters, edits, beyond.hindsight),
        edits[-1].model.all_that_are(Bookkeeping),
    )
    tallies = {each.key: tally for each in features if (tally := each.tally(span))}
    for tally in tallies.values():
        for earlier in beyond.tables_between(tally.needs_rows_since(start), start):
            tally.add(earlier, is_in_span=False)

    totals, last = Totals(beyond.running_since, cut_since, site), None
    for last in kept or tables():
        totals.add(last, compare(last, meters))
        for tally in tallies.values():
            tally.add(last)
    if last is None:  # Retention has just deleted them.
        return None
    lines = {
        key: [line for line in listed if site in (None, line.site)]
        for key, listed in lines_of(tallies).items()
    }
    models = list(first_starts)
    return Account(
        last.model, models, site, last.is_shadow, totals, lines, meters, beyond.is_settled
    )


def by_row(lines: Iterable[BillLine], table: Table) -> tuple[Matrix, Matrix]:
    """Each row's part of these lines, by site: under the decisions, and under the baseline."""
    amounts, site_index = np.zeros((2, *table.facts.load.shape)), table.model.settings.site_index
    for line in lines:
        if line.site in site_index:
            amounts[:, :, site_index[line.site]] += line.by_row(table)
    return amounts[0], amounts[1]
