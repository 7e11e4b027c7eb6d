"""What the health goal costs, and what it buys."""

from collections.abc import Iterator
from typing import NamedTuple

from fairobd.views.figures import cents, unit_of
from fairobd.views.savings import Savings

_WITHOUT = "the same settings with fairness = 0 and no promise"


class PriceOfFairness(NamedTuple):
    """Each is the figure with the settings as they are, less that with no regard for health."""

    bill: float
    worst_burden: float
    total_burden: float

    def sentences(self, savings: Savings) -> Iterator[str]:
        is_health = savings.model.wording.is_money
        goal = "the health goal" if is_health else "fairness"
        if not any(round(each, 2) for each in self):
            yield f"Nothing is paid for {goal}: {_WITHOUT} give the same result."
            return
        effect = "costs" if self.bill >= 0 else "lowers the bill by"
        sentence = f"Against {_WITHOUT}, {goal} {effect} {savings.with_a_month(abs(self.bill))}."
        if savings.baseline.bill > 0:
            share = (savings.saving + self.bill) / savings.baseline.bill
            outcome = f"the {'saving' if share >= 0 else 'loss'} would be {abs(share):.1%}"
            sentence += f" Without it, {outcome}."
        yield sentence
        if is_health:
            yield from self._about_the_damage(savings)
        else:
            yield f"It {_moves('the least benefit', self.worst_burden, savings)}."

    def _about_the_damage(self, savings: Savings) -> Iterator[str]:
        has_several = len(savings.ours.burden) > 1
        if has_several:
            worst = _moves("the worst-hit community's damage", self.worst_burden, savings)
            yield f"It {worst}, and {_moves('that of all together', self.total_burden, savings)}."
        else:
            yield f"It {_moves('the damage', self.total_burden, savings)}."
        if round(self.bill, 2) <= 0:
            return
        one = unit_of(savings.currency)
        if round(self.total_burden, 2) < 0:
            each = _at_least_a_cent(self.bill / -self.total_burden, savings.currency)
            yield f"Each {one} of damage avoided costs {each}."
        else:
            yield "So that money avoids no damage in all."
        if has_several and round(self.worst_burden, 2) < 0:
            each = _at_least_a_cent(self.bill / -self.worst_burden, savings.currency)
            yield f"Each {one} taken off the worst damage costs {each}."


def _at_least_a_cent(price: float, currency: str) -> str:
    return cents(price, currency) if price >= 0.01 else f"under {cents(0.01, currency)}"


def _moves(what: str, by: float, savings: Savings) -> str:
    return f"{'raises' if by > 0 else 'lowers'} {what} by {savings.measured(abs(by))}"
