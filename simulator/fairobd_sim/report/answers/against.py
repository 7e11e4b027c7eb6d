"""Two configurations on one trace, compared in money."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fairobd.config.file import Config
from fairobd.errors import some
from fairobd.features.queues import Queues
from fairobd.inputs.signals import column_name
from fairobd.ledger.account.accrual import Accrual
from fairobd.ledger.account.totals import Outcome
from fairobd.times import format_age
from fairobd.views.answers import causes
from fairobd.views.answers.answers import Section
from fairobd.views.answers.timing import week_edges
from fairobd.views.figures import Listing
from fairobd.views.savings import Savings
from fairobd_sim.backtest.replay import Method, Result
from fairobd_sim.report import words
from fairobd_sim.report.answers.backtested import assumptions
from fairobd_sim.report.answers.differences import differences, own_tariffs
from fairobd_sim.report.savings import savings_between
from fairobd_sim.report.tables import owners_columns
from fairobd_sim.traces.size import size_mismatch
from fairobd_sim.traces.trace import Trace

_MOST_DIFFERENCES = 12


@dataclass(frozen=True)
class Side:
    name: str
    fleet: Config
    trace: Trace
    result: Result

    @cached_property
    def alone(self) -> Savings:
        """Its own bill and burdens. Nothing here is compared with a baseline."""
        return savings_between(self.result, self.result, self.fleet.model)


@dataclass(frozen=True, kw_only=True)
class Comparison(Savings):
    """Our side's account, with the other side in the place of the baseline."""

    own: Side
    other: Side
    method: Method

    @classmethod
    def of(cls, own: Side, other: Side, method: Method) -> "Comparison":
        return cls(own.alone.account, own=own, other=other, method=method)

    @cached_property
    def baseline(self) -> Outcome:
        """The other side's outcome, had it put off as much work as ours."""
        theirs, allowance = self.other.alone.ours, 0.0
        by_site = defaultdict(float, theirs.by_site)
        for sign, side in ((1, self.own), (-1, self.other)):
            for line in side.alone.account.lines.get(Queues.key, ()):
                amount = sign * line.amounts[1] * (1 + line.tax)
                by_site[line.site] += amount
                allowance += amount
        parts = {**theirs.parts, Queues.key: allowance}
        return replace(theirs, bill=theirs.bill + allowance, by_site=by_site, parts=parts)

    @property
    def part_names(self) -> dict[str, str]:
        return self.own.alone.part_names | self.other.alone.part_names

    def sections(self) -> list[Section]:
        own, other = self.own.name, self.other.name
        return [
            Section(f"What {own} saves against {other}", [*self.warnings, *self._what()]),
            Section("Where that comes from", causes.by_site_and_part(self)),
            Section("At what price", [self._other_costs()]),
            Section("What is held fixed", list(self._held_fixed())),
        ]

    @cached_property
    def warnings(self) -> list[str]:
        found = [words.less_work(self.own.result, self.other.result, self.own.name)]
        found += [words.less_work(self.other.result, self.own.result, self.other.name)]
        for side in (self.own, self.other):
            settings = side.fleet.settings
            texts = [
                size_mismatch(side.trace, settings),
                *words.doubts_about_the_replay([side.result], settings, side.trace, self.method),
                *words.doubts_about_curves(side.result.runs, settings),
                *words.partial_logs(side.trace, settings),
                words.about_stand_ins(side.result.runs),
            ]
            found += [f"With {side.name}: {text}" for text in texts if text]
        return [f"Warning: {text}" for text in found if text]

    def as_json(self) -> dict[str, Any]:
        theirs = self.other.alone.ours
        return {
            "config": self.other.name,
            "bill": theirs.bill,
            "burden": theirs.burden,
            "saving": self.saving,
            **causes.as_json(self),
            "differences": differences(self.own.fleet, self.other.fleet),
            "warnings": self.warnings,
        }

    def _what(self) -> Iterator[str]:
        ours, theirs = (each.bill for each in self.printed)
        amount = self.as_bill(abs(self.printed_saving)) + self.a_month(abs(self.saving))
        yield (
            f"In {format_age(self.seconds)}, it would have cost {amount} "
            f"{'less' if self.printed_saving >= 0 else 'more'}. The bill comes to "
            f"{self.as_bill.instead_of(ours, theirs)}."
        )
        saved = Accrual()
        for sign, side in ((-1, self.own), (1, self.other)):
            (run,) = side.result.runs
            starts = run.course.times.astype(float)
            saved.add(starts, starts + side.fleet.round, sign * (run.bills + run.allowances))
        weeks = saved.between(week_edges(self.account.totals.span))
        if len(weeks) > 1:
            yield f"It was cheaper in {np.sum(weeks.round(2) > 0)} of {len(weeks)} weeks."

    def _other_costs(self) -> Listing:
        ours, theirs = self._figures_of(self.own), self._figures_of(self.other)
        rows = [[x, ours.get(x, "–"), theirs.get(x, "–")] for x in ours | theirs]
        return Listing(["", self.own.name, self.other.name], rows)

    def _figures_of(self, side: Side) -> dict[str, str]:
        alone, model, figures = side.alone, side.fleet.model, {}
        row = side.result.figures(side.fleet.settings)
        if not alone.lacks_rates:
            worst = alone.measured(alone.worst(alone.ours))
            figures[model.wording.worst_column] = f"{worst} ({alone.worst_first()[0]})"
        if model.wording.is_money and not alone.lacks_rates:
            figures["damage to all together"] = alone.money(sum(alone.ours.burden.values()))
            if "promise" in row:
                figures["rounds with a broken promise"] = f"{row['promise']['broken_rounds']:,}"
        if not side.fleet.is_loadless:
            figures["unserved demand"] = words.unserved_share(row["unserved_share"])
        if row.get("jobs"):
            figures |= {f"jobs: {x}": cell for x, (cell,) in owners_columns([row]).items()}
        return figures

    def _held_fixed(self) -> Iterator[str]:
        differing = differences(self.own.fleet, self.other.fleet)
        but_for = f", except for {some(differing, _MOST_DIFFERENCES)}" if differing else ""
        yield f"Both ran on the same trace, with the same settings{but_for}."
        for side, rest in ((self.own, self.other), (self.other, self.own)):
            if own := some(map(column_name, own_tariffs(side.fleet, rest.fleet)), 10):
                yield f"For {own}, {side.name} uses its own tariff or constant, and not the trace."
        yield assumptions(self.method)
        if self.baseline.parts[Queues.key]:
            yield (
                f"The two put off different amounts of work. The bill of {self.other.name} is "
                "adjusted for that, so that both are for the same work."
            )
        yield from dict.fromkeys([*self.own.alone.caveats, *self.other.alone.caveats])
