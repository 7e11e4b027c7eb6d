"""A span's bill and burdens beside the baseline's, in the wording that all reports share."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.totals import Outcome
from fairobd.models.model import Model
from fairobd.times import HOUR, format_time
from fairobd.views.doubts import Doubt, doubts_about
from fairobd.views.feature_view import caveats_of
from fairobd.views.figures import change, money

_EVIDENCE = {
    "measured": "Load readings show what each site really carried.",
    "metered": "Meters show what each site really drew, and they agree with the decisions.",
    "assumed": "The fleet is taken to have followed the decisions. No load readings or meters "
    "cover the whole span to confirm that.",
    "contradicted": "The figures are what the meters say.",
}
_EVIDENCE_FOR_A_SHADOW = {
    "measured": "Load readings show what each site really carried.",
    "metered": "Meters show what each site really drew.",
    "assumed": "Where no load readings or meters say otherwise, the fleet is taken to have split "
    "its load by capacity.",
}


@dataclass(frozen=True)
class Savings:
    account: Account
    windows: int = 1  # A backtest in several windows shows their mean.

    @property
    def model(self) -> Model:
        return self.account.model

    @property
    def currency(self) -> str:
        return self.model.settings.fleet.currency

    @property
    def since(self) -> float:
        return self.account.totals.start

    @property
    def until(self) -> float:
        return self.account.totals.end

    @property
    def subject(self) -> str:
        fleet = self.model.settings.fleet.name
        return f"{self.account.site} in {fleet}" if self.account.site else fleet

    @property
    def period(self) -> str:
        """In UTC for a fleet, and in local time for a site."""
        if site := self.account.site:
            calendar = Calendar.of(self.model.settings.site[self.model.settings.site_index[site]])
            first, last = (
                f"{calendar.local(t):%Y-%m-%d %H:%M %Z}" for t in (self.since, self.until)
            )
            return f"{first} to {last}"
        digits = 16 if self.model.settings.round % 60 == 0 else 19
        first, last = (format_time(t)[:digits].replace("T", " ") for t in (self.since, self.until))
        return f"{first} to {last} UTC"

    @cached_property
    def ours(self) -> Outcome:
        return self.account.totals.ours.with_lines(self.account.lines, side=0)

    @cached_property
    def baseline(self) -> Outcome:
        return self.account.totals.baseline.with_lines(self.account.lines, side=1)

    @property
    def part_names(self) -> dict[str, str]:
        """The names of the features that have lines in this bill, by key."""
        by_feature = self.account.lines.items()
        billed = (key for key, lines in by_feature if any(any(line.amounts) for line in lines))
        return {key: self.model.features[key].name for key in billed}

    @property
    def caveats(self) -> list[str]:
        return caveats_of(self.account.models, self.account.site)

    @property
    def saving(self) -> float:
        return self.baseline.bill - self.ours.bill

    @property
    def is_contradicted(self) -> bool:
        return self.account.evidence == "contradicted"

    @property
    def lacks_rates(self) -> bool:
        """A fleet may be run for its bill alone. Its damage is then unknown, and not zero."""
        burdens = (*self.ours.burden.values(), *self.baseline.burden.values())
        return self.model.wording.is_money and bool(self.baseline.bill) and not any(burdens)

    @property
    def doubts(self) -> list[Doubt]:
        return doubts_about(self.account)

    @property
    def evidence(self) -> str:
        """A sentence on how well readings confirm the figures."""
        sentences = _EVIDENCE_FOR_A_SHADOW if self.account.is_shadow else _EVIDENCE
        return sentences[self.account.evidence]

    @property
    def baseline_name(self) -> str:
        coverage = self.account.totals.coverage
        if self.account.is_shadow and self.account.evidence != "assumed":
            return "what the fleet really did"
        if self.account.is_shadow and any([*coverage.load.values(), *coverage.meter.values()]):
            return f"the fleet's own readings, and else {self.model.wording.baseline}"
        return self.model.wording.baseline

    def worst_first(self, outcome: Outcome | None = None) -> list[str]:
        burden, sign = (outcome or self.ours).burden, self.model.fairness.sign
        return sorted(burden, key=lambda name: -sign * burden[name])

    def worst(self, outcome: Outcome) -> float:
        return outcome.burden[self.worst_first(outcome)[0]]

    def money(self, amount: float) -> str:
        return money(amount / self.windows, self.currency)

    def measured(self, burden: float) -> str:
        """Format a burden as money, or a pool's benefit as a mean per round."""
        if self.model.wording.is_money:
            return self.money(burden)
        rounds = self.account.totals.hours.total * HOUR / self.model.settings.round
        return f"{burden / rounds:.3g}"

    def headline(self) -> list[str]:
        if self.account.is_shadow:
            return ["This is a shadow: its decisions steered nothing.", *self.sentences()]
        return self.sentences()

    def sentences(self) -> list[str]:
        """The bill, and who is worst off."""
        both = self.ours, self.baseline

        def compared(ours: float, theirs: float, shown: Callable[[float], str]) -> str:
            if self.is_contradicted:
                return shown(ours)
            return f"{shown(ours)} instead of {shown(theirs)} ({change(ours, theirs)})"

        bill = compared(self.ours.bill, self.baseline.bill, self.money)
        if self.is_contradicted:
            about_the_bill = f"The electricity bill comes to {bill}."
        else:
            verb = "would have come" if self.account.is_shadow else "comes"
            about_the_bill = f"The electricity bill {verb} to {bill}, against {self.baseline_name}."
        parts = []
        for key, name in self.part_names.items():
            ours, theirs = self.ours.parts[key], self.baseline.parts[key]
            part = self.money(ours) if ours == theirs else compared(ours, theirs, self.money)
            parts.append(f"{name} are {part}")
        if parts:
            about_the_bill += f" Of that, {'; '.join(parts)}."
        if self.lacks_rates:
            return [
                about_the_bill,
                *self.caveats,
                "Health damage is not measured, since no site has a health rate.",
            ]
        if self.account.site and self.model.wording.is_money:
            ours, theirs = (sum(each.burden.values()) for each in both)
            damage = compared(ours, theirs, self.money)
            return [
                about_the_bill,
                *self.caveats,
                f"The site's power did health damage of {damage}.",
            ]
        about_burdens = self.model.wording.finding.format(
            worst=compared(self.worst(self.ours), self.worst(self.baseline), self.measured),
            everyone=compared(
                sum(self.ours.burden.values()), sum(self.baseline.burden.values()), self.measured
            ),
        )
        worst, worst_in_baseline = (self.worst_first(each)[0] for each in both)
        if worst != worst_in_baseline:
            about_burdens += f" Worst off is {worst}, and under the baseline {worst_in_baseline}."
        elif len(self.ours.burden) > 1:
            about_burdens += f" Worst off is {worst}."
        return [about_the_bill, *self.caveats, about_burdens]

    def as_json(self) -> dict[str, Any]:
        return {
            "from": format_time(self.since),
            "to": format_time(self.until),
            "currency": self.currency,
            **self.ours.as_json(),
            "baseline": self.baseline.as_json(),
            "saving": self.saving,
            "evidence": self.account.evidence,
            "shadow": self.account.is_shadow,
            "caveats": self.caveats,
            "doubts": [doubt._asdict() for doubt in self.doubts],
        }
