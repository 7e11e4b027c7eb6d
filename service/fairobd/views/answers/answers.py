"""The answers in their order, for a terminal, a page and a program."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from fairobd.times import format_age
from fairobd.views.answers import advice, causes
from fairobd.views.answers.price import PriceOfFairness
from fairobd.views.answers.timing import LEAST_WEEKS, Timing
from fairobd.views.figures import Listing, change
from fairobd.views.savings import Savings


class Command(NamedTuple):
    """It is shown on a line of its own, so that it can be copied."""

    line: str


class Section(NamedTuple):
    question: str
    blocks: Sequence[str | Listing | Command]
    doubts: Sequence[str] = ()


@dataclass(frozen=True, kw_only=True)
class Answers:
    savings: Savings
    timing: Timing | None  # A mean of several windows has none.
    price: PriceOfFairness | None = None  # It takes a replay.
    # The rest is what only a statement, or only a backtest, knows.
    alarms: Sequence[str] = ()
    other_costs: Sequence[str] = ()
    assumptions: Sequence[str] = ()
    more_doubts: Sequence[str] = ()
    how_to_tune: Sequence[str | Command] = ()
    if_content: str

    @cached_property
    def doubts(self) -> list[str]:
        return [*(doubt.message for doubt in self.savings.doubts), *self.more_doubts]

    @cached_property
    def bad_news(self) -> list[str]:
        found = advice.bill_goes_up(self.savings, self.price), advice.worst_goes_up(self.savings)
        return list(filter(None, found))

    @property
    def is_uncertain(self) -> bool:
        return bool(self.doubts or self.bad_news)

    def sections(self) -> list[Section]:
        evidence = self.savings.about_the_evidence()
        sections = [
            Section("What it saves", self._what()),
            Section("Where that comes from", self._why()),
            Section("How surely", [" ".join([*self._how_surely(), evidence])], self.doubts),
            Section("At what price", self._at_what_price()),
            Section("What this assumes", self._assumed()),
            Section("What to do next", self._next_steps()),
        ]
        return [each for each in sections if each.blocks]

    def as_json(self) -> dict[str, Any]:
        return {
            **causes.as_json(self.savings),
            **(self.timing.as_json() if self.timing else {}),
            **({"price_of_fairness": self.price._asdict()} if self.price else {}),
        }

    def _what(self) -> list[str]:
        savings = self.savings
        if savings.is_contradicted:
            return ["No saving can be claimed.", savings.about_the_bill()]
        span = format_age(savings.seconds)
        if savings.windows > 1:
            span = f"an average window of {span}"
        outcome = "saved" if savings.printed_saving >= 0 else "lost"
        verb = f"would have {outcome}" if savings.account.is_shadow else outcome
        amount = savings.as_bill(abs(savings.printed_saving))
        lead = f"In {span}, the controller {verb} {amount}{savings.a_month(abs(savings.saving))}."
        return [f"{lead} {savings.about_the_bill()}"]

    def _why(self) -> list[str | Listing]:
        if self.savings.is_contradicted:
            return []
        days = causes.about_the_best_days(self.savings, self.timing) if self.timing else []
        return [*causes.by_site_and_part(self.savings), *days]

    def _how_surely(self) -> list[str]:
        savings, timing = self.savings, self.timing
        if savings.is_contradicted:
            return []
        if not timing:
            return ["A mean of windows has no range. For one, leave out --window."]
        if not timing.range:
            return [f"A span under {LEAST_WEEKS} weeks is too short to say how much it may vary."]
        span = " to ".join(map(savings.money, timing.range))
        month = " to ".join(savings.money(end / (savings.months or 1)) for end in timing.range)
        basis = f"how the {len(timing.weeks)} weeks differ"
        if timing.on_peaks:
            basis += " and the luck of single peaks"
        return [
            f"Nine times in ten, another such span would save {span} ({month} a month). That is "
            f"judged from {basis}. Another season can fall outside it."
        ]

    def _at_what_price(self) -> list[str]:
        savings = self.savings
        said = [savings.about_the_worst_off() + _about_the_largest_rise(savings)]
        if self.price and not savings.lacks_rates:
            said.append(" ".join(self.price.sentences(savings)))
        return [*said, *savings.beside_the_bill, *self.other_costs]

    def _assumed(self) -> list[str]:
        savings = self.savings
        if savings.is_contradicted:  # Nothing is compared with the baseline.
            return [*self.assumptions, *savings.caveats]
        held_fixed = "demand, prices, tariffs and health rates"
        if savings.lacks_rates or not savings.model.wording.is_money:
            held_fixed = "demand, prices and tariffs"
        same = f"The baseline has the same {held_fixed}."
        return [" ".join([same, *self.assumptions]), *savings.caveats]

    def _next_steps(self) -> list[str | Command]:
        savings, timing = self.savings, self.timing
        steps: list[str | Command] = []
        if self.alarms or self.doubts:
            steps.append("First look into the warnings and doubts above.")
        if savings.is_contradicted:
            return steps
        cautions = advice.could_be_a_loss, advice.rests_on_one_day, advice.rests_on_peaks
        steps += filter(None, (caution(savings, timing) for caution in cautions))
        if self.bad_news:
            return [*steps, *self.bad_news, *self.how_to_tune]
        if about_the_price := advice.about_the_price(savings, self.price):
            steps += [about_the_price, *self.how_to_tune]
        if self.if_content and not self.alarms:
            steps.append(self.if_content)
        return steps or ["Nothing here calls for a change."]


def _about_the_largest_rise(savings: Savings) -> str:
    """Relief for the worst-hit community is often paid for by another."""
    ours, theirs = (each.burden for each in savings.printed)
    name = max(ours, key=lambda name: ours[name] - theirs[name])
    if not savings.model.wording.is_money or len(ours) == 1 or ours[name] <= theirs[name]:
        return ""
    if name == savings.worst_first()[0] == savings.worst_first(savings.baseline)[0]:
        return ""  # The sentence on the worst-hit community has given that rise.
    rise = savings.as_burden(ours[name] - theirs[name])
    return f" Damage rises most for {name}, by {rise} ({change(ours[name], theirs[name])})."
