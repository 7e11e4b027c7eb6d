"""A span's bill and burdens beside the baseline's, in the wording that all reports share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fairobd.inputs.tariffs.calendar import Calendar
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.totals import Outcome
from fairobd.models.model import Model
from fairobd.times import DAY, HOUR, MEAN_MONTH, format_time
from fairobd.views.doubts import Doubt, doubts_about
from fairobd.views.feature_view import BesideTheBill, View, caveats_of
from fairobd.views.figures import Listing, change, figure_places, money, money_places, utc_span
from fairobd.views.rounding import Money

_EVIDENCE = {
    "measured": "Load readings show what each site really carried.",
    "metered": "Meters show what each site really drew, and they agree with the decisions.",
    "assumed": "{assumption} No {readings} cover the whole span to confirm that.",
    "contradicted": "The figures are what the meters say.",
}
_EVIDENCE_FOR_A_SHADOW = {
    "measured": "Load readings show what each site really carried.",
    "metered": "Meters show what each site really drew.",
    "assumed": "Where no {readings} say otherwise, the {whole} is taken to have {by_default}.",
}

ABOUT_A_SHADOW = "This is a shadow: its decisions steered nothing."
ENERGY = "energy"  # The key of the part of a bill that no feature adds.


class Printed(NamedTuple):
    """An outcome as it is printed. The parts add up to the bill, and the burdens to their total."""

    bill: float
    parts: dict[str, float]
    burden: dict[str, float]
    by_site: dict[str, float]


@dataclass(frozen=True)
class Savings:
    account: Account
    windows: int = 1  # A backtest in several windows shows their mean.
    in_cents: bool = False  # Otherwise large amounts are in whole units.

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
    def seconds(self) -> float:
        """The length of the span's rounds, or of an average window's."""
        return self.account.totals.hours.total * HOUR / self.windows

    @property
    def months(self) -> float | None:
        """None for less than a day, which says nothing about a month."""
        return self.seconds / MEAN_MONTH if round(self.seconds) >= DAY else None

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
        return utc_span(self.since, self.until)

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

    @cached_property
    def by_feature(self) -> dict[str, BesideTheBill]:
        views = self.model.all_that_are(View)
        return {view.key: said for view in views if (said := view.beside_the_bill(self.account))}

    @property
    def beside_the_bill(self) -> list[str]:
        return [sentence for each in self.by_feature.values() for sentence in each.sentences]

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
        has_run = bool(self.baseline.bill or self.baseline.energy)
        return self.model.wording.is_money and has_run and not any(burdens)

    @property
    def doubts(self) -> list[Doubt]:
        return doubts_about(self.account)

    @property
    def evidence(self) -> str:
        """A sentence on how well readings confirm the figures."""
        sentences = _EVIDENCE_FOR_A_SHADOW if self.account.is_shadow else _EVIDENCE
        words = self.model.wording._asdict()
        words["assumption"] = words["assumption"].format(**words)
        return sentences[self.account.evidence].format(**words)

    @property
    def baseline_name(self) -> str:
        coverage, wording = self.account.totals.coverage, self.model.wording
        if self.account.is_shadow and self.account.evidence != "assumed":
            return f"what the {wording.whole} really did"
        if self.account.is_shadow and any([*coverage.load.values(), *coverage.meter.values()]):
            return f"the {wording.whole}'s own readings, and else {wording.baseline}"
        return wording.baseline

    def worst_first(self, outcome: Outcome | None = None) -> list[str]:
        burden, sign = (outcome or self.ours).burden, self.model.fairness.sign
        return sorted(burden, key=lambda name: -sign * burden[name])

    def worst(self, outcome: Outcome) -> float:
        return outcome.burden[self.worst_first(outcome)[0]]

    def money(self, amount: float) -> str:
        """Format an amount that is printed by itself."""
        return money(amount / self.windows, self.currency)

    def a_month(self, amount: float) -> str:
        """Words to follow an amount for the span."""
        return f" ({self.money(amount / self.months)} a month)" if self.months else ""

    def with_a_month(self, amount: float) -> str:
        return self.money(amount) + self.a_month(amount)

    def measured(self, burden: float) -> str:
        """Format a burden that is printed by itself: as money, or as a pool's mean per round."""
        if self.model.wording.is_money:
            return self.money(burden)
        return self.as_burden(burden / self._rounds)

    @cached_property
    def as_bill(self) -> Money:
        """Formats the printed bills, and all that is a part of them or a difference."""
        return self._comparing(self.ours.bill, self.baseline.bill)

    def as_burden(self, printed: float) -> str:
        if self.model.wording.is_money:
            return self._as_damage(printed)
        return f"{printed:z,.{self._benefit_places}f}"

    @cached_property
    def printed(self) -> tuple[Printed, Printed]:
        """Ours, and the baseline's."""
        return self._printed(self.ours), self._printed(self.baseline)

    @property
    def printed_saving(self) -> float:
        ours, theirs = self.printed
        return self.as_bill.difference(theirs.bill, ours.bill)

    def burden_listing(self) -> Listing:
        wording, (ours, theirs) = self.model.wording, (each.burden for each in self.printed)
        headers = [wording.entity, wording.measure]
        rows = [[name, self.as_burden(ours[name])] for name in self.worst_first()]
        if not self.is_contradicted:
            headers += ["baseline", "change"]
            for row in rows:
                row += [self.as_burden(theirs[row[0]]), change(ours[row[0]], theirs[row[0]])]
        return Listing(headers, rows)

    @property
    def about_burdens(self) -> str:
        """The unit and the span of the figures in `burden_listing`."""
        if not self.model.wording.is_money:
            return "Each benefit is in weighted servers, for an average round."
        span = "an average window" if self.windows > 1 else "the whole span"
        return f"Each burden is the harm to health over {span}."

    def headline(self) -> list[str]:
        if self.account.is_shadow:
            return [ABOUT_A_SHADOW, *self.sentences()]
        return self.sentences()

    def sentences(self) -> list[str]:
        """The bill, and who is worst off."""
        about_money = [self.about_the_bill(), *self.beside_the_bill, *self.caveats]
        return [*about_money, self.about_the_worst_off()]

    def as_json(self) -> dict[str, Any]:
        return {
            "from": format_time(self.since),
            "to": format_time(self.until),
            "currency": self.currency,
            **self.ours.as_json(),
            "baseline": self.baseline.as_json(),
            "saving": self.saving,
            **{key: x for each in self.by_feature.values() for key, x in each.json.items()},
            "evidence": self.account.evidence,
            "shadow": self.account.is_shadow,
            "caveats": self.caveats,
            "doubts": [doubt._asdict() for doubt in self.doubts],
        }

    def about_the_evidence(self) -> str:
        return f"Evidence: {self.account.evidence}. {self.evidence}"

    def about_the_bill(self) -> str:
        ours, theirs = self.printed

        def compared(own: float, other: float) -> str:
            return self.as_bill.instead_of(own, other)

        if self.is_contradicted:
            sentence = f"The electricity bill comes to {self.as_bill(ours.bill)}."
        else:
            verb = "would have come" if self.account.is_shadow else "comes"
            bill = compared(ours.bill, theirs.bill)
            sentence = f"The electricity bill {verb} to {bill}, against {self.baseline_name}."
        parts = []
        for key, name in self.part_names.items():
            if key in self.by_feature:
                continue
            own, other = ours.parts[key], theirs.parts[key]
            is_alone = self.is_contradicted or self.ours.parts[key] == self.baseline.parts[key]
            parts.append(f"{name} are {self.as_bill(own) if is_alone else compared(own, other)}")
        return f"{sentence} Of that, {'; '.join(parts)}." if parts else sentence

    def about_the_worst_off(self) -> str:
        if self.lacks_rates:
            return "Health damage is not measured, since no site has a health rate."
        ours, theirs = (each.burden for each in self.printed)

        def compared(own: float, other: float) -> str:
            if self.is_contradicted:
                return self.as_burden(own)
            return (
                f"{self.as_burden(own)} instead of {self.as_burden(other)} ({change(own, other)})"
            )

        everyone = compared(sum(ours.values()), sum(theirs.values()))
        if self.account.site and self.model.wording.is_money:
            return f"The site's power did health damage of {everyone}."
        if len(ours) == 1 and self.model.wording.is_money:
            return f"The community {next(iter(ours))} bears health damage of {everyone}."
        worst, worst_in_baseline = self.worst_first()[0], self.worst_first(self.baseline)[0]
        sentence = self.model.wording.finding.format(
            worst=compared(ours[worst], theirs[worst_in_baseline]), everyone=everyone
        )
        if worst != worst_in_baseline:
            return f"{sentence} Worst off is {worst}, and under the baseline {worst_in_baseline}."
        return f"{sentence} Worst off is {worst}." if len(ours) > 1 else sentence

    def _printed(self, outcome: Outcome) -> Printed:
        bill = outcome.bill / self.windows
        parts = {key: part / self.windows for key, part in outcome.parts.items()}
        views = self.model.all_that_are(View)
        taxes = {x.key: parts.pop(x.key) for x in views if x.is_a_tax and parts.get(x.key)}
        # An invoice prints the sum before tax too, so that sum is a total of its own.
        before_tax = bill - sum(taxes.values())
        parts = self.as_bill.parts({ENERGY: before_tax - sum(parts.values())} | parts, before_tax)
        parts |= self.as_bill.parts(taxes, self.as_bill.difference(bill, before_tax))
        if self.model.wording.is_money:
            burden = self._as_damage.parts({k: x / self.windows for k, x in outcome.burden.items()})
        else:
            places = self._benefit_places
            burden = {k: round(x / self._rounds, places) for k, x in outcome.burden.items()}
        by_site = {site: each / self.windows for site, each in outcome.by_site.items()}
        return Printed(self.as_bill.rounded(bill), parts, burden, self.as_bill.parts(by_site, bill))

    @cached_property
    def _as_damage(self) -> Money:
        least = min(filter(None, self.ours.burden.values()), default=0)
        if money_places(least / self.windows):
            return Money(self.currency)
        return self._comparing(self.worst(self.ours), self.worst(self.baseline))

    def _comparing(self, ours: float, theirs: float) -> Money:
        if self.in_cents:
            return Money(self.currency)
        return Money.comparing(self.currency, ours / self.windows, theirs / self.windows)

    @cached_property
    def _benefit_places(self) -> int:
        return figure_places(self.worst(self.ours) / self._rounds)

    @property
    def _rounds(self) -> float:
        return self.account.totals.hours.total * HOUR / self.model.settings.round
