"""A span's bill and burdens beside the baseline's. Every page and report words them from here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from fairobd.control.decision import Decision
from fairobd.core.arrays import Matrix
from fairobd.models.model import Model
from fairobd.times import format_time
from fairobd.views.figures import change, money


@dataclass(frozen=True)
class Outcome:
    bill: float
    burden: dict[str, float]


@dataclass(frozen=True)
class Savings:
    model: Model
    since: float
    until: float
    ours: Outcome
    baseline: Outcome

    @classmethod
    def of(cls, model: Model, since: float, until: float, sums: Matrix) -> "Savings":
        ours, theirs = (
            Outcome(bill, dict(zip(model.entities, burden, strict=True)))
            for bill, *burden in sums.tolist()
        )
        return cls(model, since, until, ours, theirs)

    @classmethod
    def kept_with(cls, decision: Decision) -> "Savings | None":
        account, until = decision.account, decision.time + decision.settings.round
        return cls.of(decision.model, account.since, until, account.sums) if account else None

    @property
    def currency(self) -> str:
        return self.model.settings.fleet.currency

    @property
    def saving(self) -> float:
        return self.baseline.bill - self.ours.bill

    @property
    def period(self) -> str:
        digits = 16 if self.model.settings.round % 60 == 0 else 19
        first, last = (format_time(t)[:digits].replace("T", " ") for t in (self.since, self.until))
        return f"{first} to {last} UTC"

    def worst_first(self, outcome: Outcome | None = None) -> list[str]:
        burden, sign = (outcome or self.ours).burden, self.model.fairness.sign
        return sorted(burden, key=lambda name: -sign * burden[name])

    def worst(self, outcome: Outcome) -> float:
        return outcome.burden[self.worst_first(outcome)[0]]

    def money(self, amount: float) -> str:
        return money(amount, self.currency)

    def measured(self, burden: float) -> str:
        """A pool's benefit is no money, and means most as a mean."""
        if self.model.wording.is_money:
            return self.money(burden)
        return f"{burden * self.model.settings.round / (self.until - self.since):.3g}"

    def sentences(self) -> list[str]:
        def compared(
            ours: float, theirs: float, *, shown: Callable[[float], str] = self.measured
        ) -> str:
            return f"{shown(ours)} instead of {shown(theirs)} ({change(ours, theirs)})"

        wording, both = self.model.wording, (self.ours, self.baseline)
        bill = compared(self.ours.bill, self.baseline.bill, shown=self.money)
        now, usually = (self.worst_first(each)[0] for each in both)
        who = f" Worst off is {now}, and under the baseline {usually}." * (now != usually)
        return [
            f"The electricity bill comes to {bill}, against {wording.baseline}.",
            wording.finding.format(
                worst=compared(*map(self.worst, both)),
                everyone=compared(*(sum(each.burden.values()) for each in both)),
            )
            + who,
        ]

    def as_json(self) -> dict[str, Any]:
        span = {"from": format_time(self.since), "to": format_time(self.until)}
        sums = vars(self.ours) | {"baseline": vars(self.baseline), "saving": self.saving}
        return span | {"currency": self.currency} | sums
