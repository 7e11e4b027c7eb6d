"""A block that cannot be resold is paid for in any case, so power within it costs nothing more.

A block that can be resold changes no decision.
"""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.features.contracts.settings import ContractSettings, contracts_at
from fairobd.inputs.signals import PRICE, Values
from fairobd.inputs.tariffs.periods import seconds_within
from fairobd.models.model import Model
from fairobd.models.prices import NO_PRICES, Prices, Pricing, Step


def market_prices(model: Model, values: Values, starts: Vector, ends: Vector) -> Matrix:
    """The sites' prices without their fees, which are paid on contracted power too."""
    return values.of(PRICE) - Values(model.columns, model.fees.means(starts, ends)).of(PRICE)


class ContractPricing(ContractSettings, Pricing):
    def kinds(self, starts: Vector, ends: Vector) -> Matrix:
        return self.blocks_to_use(starts, ends)

    def prices(self, values: Values, starts: Vector, inputs: Mapping[str, Any]) -> Prices:
        if not self._has_blocks_to_use:
            return NO_PRICES
        model, ends = self.model, starts + self.settings.round
        blocks = self.blocks_to_use(starts, ends)
        prices = market_prices(model, values, starts, ends) * model.with_tax * (blocks > 0)
        # A negative price is earned only above the block. That is not convex, so it is spread over
        # the site's whole range.
        idle, full = model.idle_power, model.power(model.sizes, 0)
        share_above = np.clip((full - blocks) / np.maximum(full - idle, 1e-9), 0, 1)
        added = np.minimum(prices, 0) * share_above - prices
        return Prices(added, (Step(blocks, np.maximum(prices, 0)),))

    def blocks_to_use(self, starts: Vector, ends: Vector) -> Matrix:
        """By span and site: the mean MW that are paid for and cannot be resold."""
        blocks = np.zeros((len(starts), len(self.settings.site)))
        for column, site in zip(blocks.T, self.settings.site, strict=True):
            for contract in (each for each in contracts_at(site) if not each.resale):
                delivered = contract.delivered(site, starts.min(), ends.max())
                column += contract.mw * seconds_within(delivered, starts, ends) / (ends - starts)
        return blocks

    @cached_property
    def _has_blocks_to_use(self) -> bool:
        return any(not each.resale for site in self.settings.site for each in contracts_at(site))
