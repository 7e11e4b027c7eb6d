"""A span's demand charges, for the decisions and for the baseline."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fairobd.account.comparison import draws
from fairobd.account.meters import Meters
from fairobd.billing.demand import SiteCharge
from fairobd.billing.peaks import Curve, DemandBill, Line
from fairobd.ledger.pricing import curve_of, modelled
from fairobd.ledger.rows import Table


class DemandLine(NamedTuple):
    ours: Line
    baseline: Line
    is_metered: bool  # Whether a meter read the real fleet's peak.
    # The amount if the real fleet's power followed its decisions within long readings.
    amount_within_readings: float


class DemandAccount:
    """Give it tables in the order of time."""

    def __init__(self, charges: Iterable[SiteCharge], meters: Meters, first_round: float) -> None:
        """`charges` are all of the span's. One that is added in a month bills its whole peak."""
        self._charges, self._meters = {charge.key: charge for charge in charges}, meters
        self._ours, self._baseline = DemandBill(first_round), DemandBill(first_round)
        self._metered, self._within_readings = DemandBill(first_round), DemandBill(first_round)

    def needs_rows_since(self, span_start: float) -> float:
        """For the ratchets."""
        ratchets = (charge for charge in self._charges.values() if charge.terms.ratchet)
        return min((each.needs_power_since(span_start) for each in ratchets), default=span_start)

    def add(self, whole: Table, is_in_span: bool = True) -> None:
        if not self._charges:
            return
        table, in_force = whole.in_parts(), whole.model.charges.each
        # A table's own version of a charge has the holidays that were listed then.
        charges = (self._charges | {c.key: c for c in in_force if c.key in self._charges}).values()
        bills = self._ours, self._baseline, self._metered, self._within_readings
        for bill, curve in zip(bills, self._curves(table, whole), strict=True):
            bill.add_peaks(curve, charges, is_in_span)
            if is_in_span:
                bill.add_time(table.start[0], table.end[-1], in_force)

    def lines(self) -> list[DemandLine]:
        bills = self._ours, self._baseline, self._metered, self._within_readings
        lines = [
            DemandLine(
                ours, baseline, ours.peak == metered.peak and bool(ours.peak.time), within.amount
            )
            for ours, baseline, metered, within in zip(*(b.lines() for b in bills), strict=True)
        ]
        return sorted(lines, key=lambda line: (line.ours.charge.site, line.ours.month.start))

    def _curves(self, table: Table, whole: Table) -> list[Curve]:
        ours, baseline = draws(table, self._meters)
        facts = table.facts
        metered = np.where((facts.meter_share > 0.5) & (not table.is_shadow), ours.power, 0)

        # A reading over several rounds is spread evenly, which flattens any peak within it.
        spread = whole.facts.meter_spread_since + whole.facts.load_spread_since
        is_spread = spread[np.searchsorted(whole.start, table.start, "right") - 1] > 0
        decided = modelled(table, facts.decided).power
        within_readings = np.where(is_spread, decided, ours.power)
        return [curve_of(table, p) for p in (ours.power, baseline.power, metered, within_readings)]
