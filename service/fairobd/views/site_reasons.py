"""What sets a site apart from the sites that carry the load: only what matters, greatest first."""

from collections.abc import Mapping

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.views.feature_view import FREE, Explained, Remark, View
from fairobd.views.marginal_costs import MarginalCosts

# A reason matters if it reaches both of these shares: of what a unit of load usually costs, and of
# the site's greatest reason.
_OF_THE_USUAL_COST, _OF_THE_GREATEST = 0.05, 0.25
# These grow with the load that a site gets, so they follow from the decision and do not explain it.
_CONSEQUENCES = ("imbalance", "switching", "next move", "anchor")


class SiteReasons:
    def __init__(
        self, explained: Explained, marginal: dict[str, Vector], owners: Mapping[str, View]
    ) -> None:
        """`marginal` has each site's marginal cost by cause, and `owners` the features' causes."""
        self._explained, self._owners = explained, owners
        load = explained.decision.allocation
        weights = load if load.any() else None
        gaps = {
            cause: costs - np.average(costs, weights=weights) for cause, costs in marginal.items()
        }
        self._gaps = {cause: gap for cause, gap in gaps.items() if cause not in _CONSEQUENCES}
        self._prices = marginal["electricity"]
        usual = np.average(np.abs(self._prices) + np.abs(marginal["fairness"]), weights=weights)
        self._least = _OF_THE_USUAL_COST * float(usual)
        self._shown = MarginalCosts(explained.decision.settings)

    def of(self, site: int, limit: str, is_at_its_least: bool) -> list[Remark]:
        """Only the greatest reason against the site may name a limit."""
        gaps = {cause: float(gap[site]) for cause, gap in self._gaps.items()}
        if limit != FREE:  # Only what presses the site against its limit explains why it is there.
            gaps = {cause: gap for cause, gap in gaps.items() if (gap > 0) == is_at_its_least}
        found: list[Remark] = []
        least, has_one_against = self._least, False
        for cause in sorted(gaps, key=lambda each: -abs(gaps[each])):
            gap = gaps[cause]
            if abs(gap) > least and (reason := self._in_words(site, cause, gap > 0)):
                sentence = f"{reason.sentence} ({self._shown.difference(gap)})."
                found.append(Remark(sentence, None if has_one_against else reason.limit))
                has_one_against |= gap > 0
                least = max(least, _OF_THE_GREATEST * abs(gap))
        return found

    def _in_words(self, site: int, cause: str, is_costly: bool) -> Remark | None:
        if cause == "electricity":
            return Remark(self._about_the_price(site, is_costly))
        if cause == "fairness":
            return Remark(f"Fairness steers load {'away from' if is_costly else 'toward'} it")
        owner = self._owners.get(cause)
        return owner.reason(self._explained, site, is_costly) if owner else None

    def _about_the_price(self, site: int, is_costly: bool) -> str:
        price, middle = self._prices[site], (self._prices.min() + self._prices.max()) / 2
        if is_costly and price >= middle:
            return "Its power is expensive for this fleet"
        if not is_costly and price <= middle:
            return "Its power is cheap for this fleet"
        comparison = "more" if is_costly else "less"
        return f"Its power costs {comparison} than the average of the sites that carry the load"
