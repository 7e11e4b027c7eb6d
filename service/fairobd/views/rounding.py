"""Rounds the figures that are printed together, so that a reader can add them up.

They share one precision. A total is rounded to the nearest figure, and its parts are rounded to add
up to it. A difference or a percentage is worked out from the rounded figures.
"""

from collections.abc import Mapping
from dataclasses import dataclass

from fairobd.views.figures import adding_up, change, in_currency, money_places


@dataclass(frozen=True)
class Money:
    """A currency, at the precision of one group of amounts."""

    currency: str
    places: int = 2

    @classmethod
    def comparing(cls, currency: str, first: float, second: float) -> "Money":
        """Whole units, unless an amount or their difference is small enough to need cents."""
        sizes = filter(None, (first, second, round(first - second, 2)))
        return cls(currency, max(map(money_places, sizes), default=2))

    def __call__(self, amount: float) -> str:
        return in_currency(amount, self.places, self.currency)

    def rounded(self, amount: float) -> float:
        return round(amount, self.places)

    def difference(self, first: float, second: float) -> float:
        return self.rounded(self.rounded(first) - self.rounded(second))

    def change(self, after: float, before: float) -> str:
        return change(self.rounded(after), self.rounded(before))

    def instead_of(self, ours: float, theirs: float) -> str:
        return f"{self(ours)} instead of {self(theirs)} ({self.change(ours, theirs)})"

    def parts(self, amounts: Mapping[str, float], total: float | None = None) -> dict[str, float]:
        rounded = adding_up(list(amounts.values()), self.places, total)
        return dict(zip(amounts, rounded, strict=True))
