"""What a span of the ledger comes to. Every figure of a saving starts here."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Literal

from fairobd.account.comparison import compare
from fairobd.account.coverage import WELL_COVERED
from fairobd.account.meters import Meters
from fairobd.account.totals import Totals
from fairobd.ledger.rows import Table
from fairobd.models.model import Model

Evidence = Literal["measured", "metered", "assumed", "contradicted"]


@dataclass(frozen=True)
class Account:
    model: Model  # That of the span's last round.
    is_shadow: bool
    totals: Totals
    meters: Meters
    is_settled: bool  # Else readings for the span have arrived that its rows do not show yet.

    @property
    def evidence(self) -> Evidence:
        coverage = self.totals.coverage
        if self.meters.contradict_decisions:
            return "contradicted"
        if coverage.least_share(coverage.load) >= WELL_COVERED:
            return "measured"
        if coverage.least_share(coverage.meter) >= WELL_COVERED:
            return "metered"
        return "assumed"


def account_of(
    tables: Callable[[], Iterable[Table]],
    running_since: float = math.inf,
    next_row: Table | None = None,
    is_settled: bool = True,
) -> Account | None:
    """None for a span without rounds. The tables are read twice, so they need not fit in memory.

    `next_row` is the one after the span. It shows which readings go on beyond the span's end.
    """
    cut_since = math.inf
    if next_row:
        spread = next_row.facts.meter_spread_since, next_row.facts.load_spread_since
        cut_since = float(next_row.earliest_reading_start(*spread).min())
    meters, totals, last = Meters.of(tables(), cut_since), Totals(running_since, cut_since), None
    for last in tables():
        totals.add(last, compare(last, meters))
    return Account(last.model, last.is_shadow, totals, meters, is_settled) if last else None
