"""The shared program, with the numbers that the queues' terms are worked out from.

The program is compiled once. So every number that changes is given as a function, which reads the
latest `terms` and `works` from here.
"""

from collections.abc import Callable, Sequence
from typing import Any

import cvxpy as cp

from fairobd.features.queues.plan.scarcity import Scarcity
from fairobd.features.queues.plan.terms import Terms
from fairobd.features.queues.plan.work import Work
from fairobd.features.queues.settings import QueueSettings
from fairobd.planner.horizon import MOST_LOADS_TO_REUSE
from fairobd.program.program import Expression, Program


class Parts:
    def __init__(self, feature: QueueSettings, terms: Terms, works: Sequence[Work]) -> None:
        self.feature = feature
        self.take(terms, works)
        size = terms.rounds.linear.size + len(terms.rounds.linear) * len(feature.model.routes)
        self.program = Program(feature.model, terms.rounds, size <= MOST_LOADS_TO_REUSE)
        self.given, self.require = self.program.given, self.program.require
        self.costs: list[Expression] = []
        if not feature.settings.is_loadless:
            self.costs += self.program.hitting(), self.program.switching()

    def take(self, terms: Terms, works: Sequence[Work]) -> None:
        self.terms, self.works, sites = terms, works, self.feature.settings.site_index
        queues = zip(self.feature.queues.values(), works, strict=True)
        self.scarcities = [
            Scarcity.of(terms, work, queue, sites[queue.site]) for queue, work in queues
        ]

    def pay(self, money: Callable[[], Any], amounts: Expression) -> None:
        """Add a cost of so much money for each of the amounts."""
        rates = self.given(lambda: money() / self.program.cost_unit)
        self.costs.append(cp.sum(cp.multiply(rates, amounts)))

    def pay_above_zero(self, money: Callable[[], Any], amounts: Expression) -> None:
        above = cp.Variable(amounts.shape, nonneg=True)
        self.require(above >= amounts)
        self.pay(money, above)
