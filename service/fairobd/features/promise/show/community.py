"""One community's page. It assumes no knowledge of the controller, and leaves out the bill."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.record import CommunityRecord, Level, PromiseRecord, levels_of
from fairobd.features.promise.show import community_words
from fairobd.features.promise.show.words import Unknown, share_in_force, unknowns, worth
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.bookkeeping import Covered
from fairobd.ledger.rows import Table
from fairobd.models.model import Model
from fairobd.times import DAY, HOUR, Span
from fairobd.views.charts import Chart, chart
from fairobd.views.doubts import doubts_about
from fairobd.views.figures import figure_places, money_places
from fairobd.views.rounding import Money

_STEPS = {"second": 1, "minute": 60, "hour": HOUR, "day": DAY, "week": 7 * DAY}
_MOST_POINTS = 200
_MOST_BREACHES_LISTED = 10


@dataclass(frozen=True)
class CommunityPage:
    name: str
    account: Account  # From the first to the last moment of `measured`, if there is any.
    promise: PromiseRecord
    recorded: Span  # All that the store has of the span that was asked for.
    measured: Covered

    @property
    def is_measured(self) -> bool:
        return bool(self.measured.spans)

    @property
    def record(self) -> CommunityRecord | None:
        return self.promise.by_community.get(self.name) if self.is_measured else None

    @property
    def period(self) -> str:
        return f"{self.moment(self.account.totals.start)} to {self.moment(self.account.totals.end)}"

    @property
    def currency(self) -> str:
        return self.account.model.settings.fleet.currency

    @cached_property
    def money(self) -> Money:
        """Formats the debts and limits, in cents if any warning needs them."""
        levels = [self.record.peak, *self.record.reported] if self.record else []
        places = 0 if all(min(*each, 100 * abs(each.excess)) >= 100 for each in levels) else 2
        return Money(self.currency, places)

    def ticks(self, drawn: Chart) -> list[str]:
        """The labels of a chart's axis, from the top."""
        values = drawn.high, (drawn.high + drawn.low) / 2, drawn.low
        places = money_places(drawn.high)
        if drawn.high < 0.1:
            places = max(places, figure_places(drawn.high))
        return list(map(Money(self.currency, places), values))

    def moment(self, time: float) -> str:
        when = datetime.fromtimestamp(time, UTC)
        clock = "%H:%M:%S" if self.account.model.settings.round % 60 else "%H:%M"
        return f"{when.day} {when:%B %Y}, {when:{clock}}"

    def alarms(self) -> list[str]:
        if not (self.record and self.record.breaches):
            return []
        count = len(self.record.breaches)
        verb = "would have been" if self.account.is_shadow else "was"
        return [f"The promise {verb} broken {'once' if count == 1 else f'{count} times'}."]

    @property
    def is_uncertain(self) -> bool:
        record = self.record
        return not self.is_measured or bool(record and (record.overdue or self._unknowns))

    def findings(self) -> list[str]:
        if not self.is_measured:
            return [
                f"Not measured. The harm to health in {self.name} is not known for this period, "
                "because the controller had no figures for the harm that electricity does. That "
                "does not mean that there was none.",
                f"Without those figures, no promise to {self.name} can be kept or checked.",
            ]
        return [*self._about_the_harm(), *self._about_the_period(), *self._about_the_promise()]

    def about_the_count(self) -> str:
        """Gives each amount of extra harm with one limit only."""
        record, money = self.record, self.money
        assert record
        peak, last = record.peak, record.last
        highest = (
            f"At its highest, the extra harm was {money(peak.debt)}, against a limit of "
            f"{money(peak.limit)} at that time."
        )
        if money(last.debt) not in [money(each.debt) for each in (peak, *record.reported)]:
            return (
                f"{highest} At the end of the period it was {money(last.debt)}, and the limit was "
                f"{money(last.limit)}."
            )
        side = "above" if money.rounded(last.debt) > money.rounded(last.limit) else "within"
        return (
            f"{highest} At the end of the period it was {money(last.debt)}, and {side} the limit."
        )

    def the_promise(self) -> str:
        return (
            f"Over any stretch of time, {self.name} suffers no more harm than it would have "
            f"without this controller, plus {worth(self.promise.leeways)} of its usual harm."
        )

    def breaches(self) -> list[str]:
        breaches = self.record.breaches if self.record else []
        lines = [
            f"From {self.moment(each.start)} to {self.moment(each.end)}, the extra harm rose to "
            f"{self.money(each.level.debt)}, against a limit of {self.money(each.level.limit)}. "
            f"{community_words.CAUSES[each.cause]}"
            for each in breaches[:_MOST_BREACHES_LISTED]
        ]
        if rest := breaches[_MOST_BREACHES_LISTED:]:
            causes = " ".join(dict.fromkeys(community_words.CAUSES[each.cause] for each in rest))
            until = self.moment(rest[-1].end)
            lines.append(f"There were {len(rest)} more, of which the last ended {until}. {causes}")
        return lines

    def sources(self) -> list[str]:
        """The data centers whose harm is attributed to this community, with their shares."""
        settings = self.account.model.settings
        if not settings.community:
            return [f"all of the harm from the data center at {self.name}"]
        shares = self._shares_under(self.account.model)
        return [f"{100 * share:.3g}% of the harm from {site}" for site, share in shares.items()]

    @property
    def have_sources_changed(self) -> bool:
        last = self._shares_under(self.account.model)
        return any(self._shares_under(model) != last for model in self.account.models)

    def _shares_under(self, model: Model) -> dict[str, float]:
        sites = model.settings.site
        return {site.name: share for site in sites if (share := site.shares.get(self.name))}

    def evidence(self) -> str:
        return community_words.EVIDENCE[self.account.evidence]

    def cautions(self) -> list[str]:
        if not self.is_measured:
            return []
        kinds = (doubt.kind for doubt in doubts_about(self.account))
        found = list(dict.fromkeys(filter(None, map(community_words.DOUBTS.get, kinds))))
        hours = self.account.totals.hours
        if hours.overrides:
            share = math.ceil(round(100 * hours.overrides / hours.total, 6))
            found.append(
                f"For {share}% of the period, the operator closed a data center or set its amount "
                "of work by hand. That is taken to have happened without the controller too. So "
                f"harm that it moved to {self.name} is in both totals, and is not counted as extra."
            )
        return found

    @cached_property
    def step(self) -> str:
        """The time that each point of a chart stands for."""
        totals, length = self.account.totals, self.account.model.settings.round
        least = max(length, (totals.end - totals.start) / _MOST_POINTS)
        return next((name for name, seconds in _STEPS.items() if seconds >= least), "week")

    def harm_chart(self, tables: Iterable[Table]) -> Chart | None:
        """Each point is scaled to a whole step, so that a partly covered day does not look low."""
        covered: dict[float, float] = defaultdict(float)
        sums: dict[float, dict[str, float]] = defaultdict(lambda: {"with": 0.0, "without": 0.0})
        for table in (each for each in tables if self.name in each.model.entities):
            at = table.model.entities.index(self.name)
            compared = compare(table, self.account.meters)
            burdens = compared.ours.burden[:, at], compared.baseline.burden[:, at]
            for start, end, ours, baseline in zip(table.start, table.end, *burdens, strict=True):
                for time, seconds in self._cut_into_steps(start, end):
                    covered[time] += seconds
                    sums[time]["with"] += ours * seconds / (end - start)
                    sums[time]["without"] += baseline * seconds / (end - start)
        points = {
            time: {side: harm * _STEPS[self.step] / covered[time] for side, harm in each.items()}
            for time, each in sums.items()
        }
        names = ["with"] if self.account.evidence == "contradicted" else ["without", "with"]
        return self._chart(points, names)

    def debt_chart(self, lines: Iterable[DebtLine]) -> Chart | None:
        """Each point is the moment in its step at which the debt was nearest to its limit."""
        worst: dict[float, Level] = {}
        for line in lines:
            if level := levels_of(line).get(self.name):
                time = self._step_start(min(line.end, self.account.totals.end) - 1)
                candidates = level, worst.get(time, level)
                worst[time] = max(candidates, key=lambda each: each.excess)
        return self._chart({t: level._asdict() for t, level in worst.items()}, ["limit", "debt"])

    def _chart(self, points: dict[float, dict[str, float]], names: list[str]) -> Chart | None:
        """Each point is drawn in the middle of its step, and the outer ones out to their ends."""
        if not (self.is_measured and any(any(each.values()) for each in points.values())):
            return None
        totals, step, first, last = self.account.totals, _STEPS[self.step], min(points), max(points)

        def edges(time: float) -> tuple[float, float]:
            return max(time, totals.start), min(time + step, totals.end)

        placed = {edges(first)[0]: points[first]}
        placed |= {sum(edges(time)) / 2: points[time] for time in sorted(points)}
        placed |= {edges(last)[1]: points[last]}
        parts = {t: {name: {"value": v} for name, v in each.items()} for t, each in placed.items()}
        return chart("value", parts, names)

    def _step_start(self, time: float) -> float:
        return math.floor(time / _STEPS[self.step]) * _STEPS[self.step]

    def _cut_into_steps(self, start: float, end: float) -> Iterator[tuple[float, float]]:
        """The start of each step that a row reaches into, and the row's seconds in it."""
        step = _STEPS[self.step]
        for time in range(int(self._step_start(start)), int(end), step):
            yield time, min(end, time + step) - max(start, time)

    def _about_the_harm(self) -> list[str]:
        totals, name = self.account.totals, self.name
        ours, baseline = totals.ours.burden[name], totals.baseline.burden[name]
        money = Money.comparing(self.currency, ours, baseline)
        if self.account.is_shadow:
            difference = f", which is {money.change(ours, baseline)}" if baseline else ""
            return [
                "This was a trial. The controller made decisions, but they steered nothing.",
                f"{name} suffered an estimated {money(baseline)} of harm to health. With the "
                f"controller, it would have suffered {money(ours)}{difference}.",
            ]
        bore = f"{name} suffered an estimated {money(ours)} of harm to health."
        if self.account.evidence == "contradicted":
            return [f"{bore} What it would have suffered without the controller is not known."]
        difference = (
            f" With the controller, it suffered {money.change(ours, baseline)}." if baseline else ""
        )
        without = f"Without the controller, it would have suffered {money(baseline)}."
        return [f"{bore} {without}{difference}"]

    def _about_the_period(self) -> list[str]:
        lines, spans = [], self.measured.spans
        cause = (
            f"the records have no figures under the name {self.name}. The community may have had "
            "another name, or its harm was not measured."
        )
        if self.account.totals.span != self.recorded:
            first, last = map(self.moment, self.recorded)
            lines.append(
                f"These figures are only for {self.period}. For the rest of {first} to {last}, "
                f"{cause}"
            )
        if len(spans) > 1:
            share = math.floor(100 * self.measured.seconds / (spans[-1].end - spans[0].start))
            lines.append(
                f"These figures cover only {share}% of the period in the heading. For the time in "
                f"between, {cause}"
            )
        return lines

    def _about_the_promise(self) -> list[str]:
        record = self.record
        if record is None:
            return [f"No promise to {self.name} was in force in this period."]
        parts = [] if record.breaches else [self._without_a_breach()]
        if self.account.is_shadow:
            parts.append(
                "The promise compares with work that is shared in proportion to the data centers' "
                "size, which may not be how they really ran."
            )
        if (share := share_in_force(record.seconds, self.account)) is not None:
            parts.append(
                f"The promise was in force for only {share}% of this period. The count of extra "
                "harm starts at zero each time that it comes into force."
            )
        lines = [" ".join(parts)] if parts else []
        if record.overdue and not record.breaches:
            lines.append(
                f"The extra harm was above its limit, at {self.money(record.overdue.debt)} "
                f"against {self.money(record.overdue.limit)}, but did not grow there. It dates "
                "from before this period, or from a time when the limit was higher."
            )
        return lines

    @property
    def _unknowns(self) -> list[Unknown]:
        return unknowns(filter(None, [self.record]), self.account)

    def _without_a_breach(self) -> str:
        held = "would have held" if self.account.is_shadow else "held"
        if reasons := [community_words.UNKNOWNS[kind] for kind in self._unknowns]:
            return (
                f"It cannot be confirmed that the promise {held}, because {' and '.join(reasons)}."
            )
        return f"The promise {held}."
