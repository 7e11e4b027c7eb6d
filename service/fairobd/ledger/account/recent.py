"""What the latest measurements say about the fleet. Older ones are ignored, so that alarms end."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from fairobd.ledger.account.following import Following
from fairobd.ledger.evidence.meters import Meters
from fairobd.ledger.rows import Table
from fairobd.times import DAY

_SPAN, _MOST_ROUNDS = 2 * DAY, 3000  # A utility's readings for a day arrive during the next day.
_ROUNDS_OF_LOAD = 6


def recent_seconds(round_length: int) -> int:
    return max(2 * round_length, min(_SPAN, _MOST_ROUNDS * round_length))


@dataclass(frozen=True)
class Recent:
    following: Following  # In the last few rounds that have load readings.
    meters_contradict: bool
    meters_in_doubt: list[str]  # The sites whose last meter reading is in doubt.

    @classmethod
    def of(cls, tables: Sequence[Table]) -> "Recent":
        return cls(_following(tables), Meters.of(tables).contradict_decisions, _in_doubt(tables))


def _following(tables: Sequence[Table]) -> Following:
    times = [time for table in tables for time in table.start[table.facts.load_share.any(axis=1)]]
    if not times:
        return Following()
    since = times[-_ROUNDS_OF_LOAD:][0]
    for table in reversed(tables):  # A long reading can only be judged whole.
        reading_starts = table.earliest_reading_start(table.facts.load_spread_since)[
            table.start >= since
        ]
        since = reading_starts.min(initial=since)
    return reduce(Following.plus, (Following.of(t.between(since, np.inf)) for t in tables))


def _in_doubt(tables: Sequence[Table]) -> list[str]:
    is_in_doubt: dict[str, bool] = {}
    for table in tables:
        is_doubted = table.facts.doubted_share > 0
        has_reading = is_doubted | (table.facts.meter_share > 0)
        for site in np.flatnonzero(has_reading.any(axis=0)):
            last_row = np.flatnonzero(has_reading[:, site])[-1]
            is_in_doubt[table.model.settings.sites[site]] = bool(is_doubted[last_row, site])
    return [site for site, doubted in is_in_doubt.items() if doubted]
