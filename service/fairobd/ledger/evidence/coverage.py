"""How much of the sites' time load readings and meters cover."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from fairobd.core.arrays import Mask, Matrix
from fairobd.ledger.rows import Table

WELL_COVERED = 0.9  # From this share of the time on, readings count as covering it.


class Coverage:
    """Hours by site, for the sites that have any work."""

    def __init__(self) -> None:
        self.hours: dict[str, float] = defaultdict(float)
        self.hours_for_load: dict[str, float] = defaultdict(float)  # Those with any capacity.
        self.load: dict[str, float] = defaultdict(float)
        self.meter: dict[str, float] = defaultdict(float)

    def add(self, table: Table, is_cut: Mask) -> None:
        """Add the table's hours.

        A reading that extends beyond the span does not count, since it cannot be checked.
        """
        sites, facts = table.model.settings.sites, table.facts
        hours = np.where(table.model.sizes > 0, table.hours[:, None], 0)
        for_load = np.where(table.model.limits.capacity > 0, hours, 0)
        is_load_cut = is_cut & (facts.load_spread_since > 0)
        add_by_name(self.hours, sites, hours)
        add_by_name(self.hours_for_load, sites, for_load)
        add_by_name(self.load, sites, for_load * facts.load_share * ~is_load_cut)
        add_by_name(self.meter, sites, hours * facts.meter_share * ~is_cut)

    @property
    def has_loads(self) -> bool:
        return _least_share(self.load, self.hours_for_load) >= WELL_COVERED

    @property
    def has_meters(self) -> bool:
        return _least_share(self.meter, self.hours) >= WELL_COVERED

    @property
    def load_share(self) -> float:
        return sum(self.load.values()) / (sum(self.hours_for_load.values()) or 1)


def _least_share(covered: dict[str, float], hours: dict[str, float]) -> float:
    return min((covered[site] / time for site, time in hours.items() if time), default=0)


def is_cut(table: Table, span_start: float, cut_since: float) -> Mask:
    """By row and site: whether the facts depend on a reading that extends beyond the span.

    `cut_since` is the start of the earliest reading that goes on after the span.
    """
    facts = table.facts
    is_spread = (facts.meter_spread_since > 0) | (facts.load_spread_since > 0)
    start = table.earliest_reading_start(facts.meter_spread_since, facts.load_spread_since)
    return is_spread & ((start < span_start) | (start >= cut_since))


def add_by_name(sums: dict[str, float], names: Iterable[str], lines: Matrix) -> None:
    for name, amount in zip(names, lines.sum(axis=0).tolist(), strict=True):
        sums[name] += amount
