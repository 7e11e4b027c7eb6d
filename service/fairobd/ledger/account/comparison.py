"""Prices some rows twice: under the decisions, and under the baseline."""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.inputs.signals import PRICE, entry_of
from fairobd.ledger.evidence.meters import Meters, draws
from fairobd.ledger.pricing import Priced, price
from fairobd.ledger.rows import Table


class Comparison(NamedTuple):
    ours: Priced
    baseline: Priced
    # For each row, the least share of its time that readings cover: of any price, and of any other
    # rate, such as a health rate. At 0, a stand-in is used.
    prices_known: Vector
    rates_known: Vector

    def billed_energy(self) -> Matrix:
        """MWh by side (ours, the baseline's), row and site. Both are ours if a price is unknown."""
        theirs = np.where(self.prices_known[:, None] > 0, self.baseline.energy, self.ours.energy)
        return np.array([self.ours.energy, theirs])


def compare(table: Table, meters: Meters) -> Comparison:
    """Price both. Where a rate is a stand-in, both get the same figure, so no saving is claimed."""
    ours, baseline = (price(table, draw) for draw in draws(table, meters))
    prices_known, rates_known = _known(table)

    def unless_unknown(known: Vector, theirs: Matrix, own: Matrix) -> Matrix:
        return np.where(known[:, None] > 0, theirs, own)

    baseline = baseline._replace(
        bill=unless_unknown(prices_known, baseline.bill, ours.bill),
        damage=unless_unknown(rates_known, baseline.damage, ours.damage),
        burden=unless_unknown(rates_known, baseline.burden, ours.burden),
    )
    return Comparison(ours, baseline, prices_known, rates_known)


def _known(table: Table) -> tuple[Vector, Vector]:
    """For each row, the lowest coverage of any price, and of any other rate.

    A site that can draw no power needs no rates, and is left out.
    """
    columns, settings = table.model.columns, table.model.settings
    unused = {site for site in settings.sites if not settings.full_draw(site)}
    is_needed: Mask = np.array([entry_of(name) not in unused for name in columns.series])
    is_price = np.array([columns.signal_of[name] is PRICE for name in columns.series])
    prices, others = is_needed & is_price, is_needed & ~is_price & ~columns.is_demand
    known = table.facts.known
    return known[:, prices].min(axis=1, initial=1), known[:, others].min(axis=1, initial=1)
