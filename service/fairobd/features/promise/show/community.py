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
from fairobd.features.promise.show.words import share_in_force, unknowns, worth
from fairobd.ledger.account.account import Account
from fairobd.ledger.account.comparison import compare
from fairobd.ledger.rows import Table
from fairobd.times import DAY, HOUR
from fairobd.views.charts import Chart, chart
from fairobd.views.doubts import doubts_about
from fairobd.views.figures import change, money

_STEPS = {"second": 1, "minute": 60, "hour": HOUR, "day": DAY, "week": 7 * DAY}
_MOST_POINTS = 200
_MOST_BREACHES_LISTED = 10


@dataclass(frozen=True)
class CommunityPage:
    name: str
    account: Account
    promise: PromiseRecord

    @property
    def record(self) -> CommunityRecord | None:
        return self.promise.by_community.get(self.name)

    @property
    def period(self) -> str:
        return f"{self.moment(self.account.totals.start)} to {self.moment(self.account.totals.end)}"

    def money(self, amount: float) -> str:
        return money(amount, self.account.model.settings.fleet.currency)

    def moment(self, time: float) -> str:
        when = datetime.fromtimestamp(time, UTC)
        clock = "%H:%M:%S" if self.account.model.settings.round % 60 else "%H:%M"
        return f"{when.day} {when:%B %Y}, {when:{clock}}"

    def findings(self) -> list[str]:
        return [*self._about_the_harm(), *self._about_the_promise()]

    def the_promise(self) -> str:
        return (
            f"Over any stretch of time, {self.name} suffers no more harm than it would have "
            f"without this controller, plus {worth(self.promise.leeways)}."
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
        shares = ((site.shares.get(self.name), site.name) for site in settings.site)
        return [f"{100 * share:.3g}% of the harm from {site}" for share, site in shares if share]

    def evidence(self) -> str:
        return community_words.EVIDENCE[self.account.evidence]

    def cautions(self) -> list[str]:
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
        if not points:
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
        if self.account.is_shadow:
            difference = f", which is {change(ours, baseline)}" if baseline else ""
            return [
                "This was a trial. The controller made decisions, but they steered nothing.",
                f"{name} suffered an estimated {self.money(baseline)} of harm to health. With the "
                f"controller, it would have suffered {self.money(ours)}{difference}.",
            ]
        bore = f"{name} suffered an estimated {self.money(ours)} of harm to health."
        if self.account.evidence == "contradicted":
            return [f"{bore} What it would have suffered without the controller is not known."]
        difference = (
            f" With the controller, it suffered {change(ours, baseline)}." if baseline else ""
        )
        without = f"Without the controller, it would have suffered {self.money(baseline)}."
        return [f"{bore} {without}{difference}"]

    def _about_the_promise(self) -> list[str]:
        record = self.record
        if record is None:
            return [f"No promise to {self.name} was in force in this period."]
        lines = [self._outcome(record)]
        if self.account.is_shadow:
            lines[0] += (
                " The promise compares with work that is shared in proportion to the data centers' "
                "size, which may not be how they really ran."
            )
        if (share := share_in_force(record.seconds, self.account)) is not None:
            lines[0] += (
                f" It was in force for only {share}% of this period. The count of extra harm "
                "starts at zero each time that it comes into force."
            )
        if record.overdue and not record.breaches:
            lines.append(
                f"The extra harm was above its limit, at {self.money(record.overdue.debt)} "
                f"against {self.money(record.overdue.limit)}, but did not grow there. It dates "
                "from before this period, or from a time when the limit was higher."
            )
        return lines

    def _outcome(self, record: CommunityRecord) -> str:
        is_trial = self.account.is_shadow
        if record.breaches:
            times = "once" if len(record.breaches) == 1 else f"{len(record.breaches)} times"
            return f"The promise {'would have been' if is_trial else 'was'} broken {times}."
        held = "would have held" if is_trial else "held"
        kinds = unknowns(filter(None, [self.record]), self.account)
        if reasons := [community_words.UNKNOWNS[kind] for kind in kinds]:
            return (
                f"It cannot be confirmed that the promise {held}, because {' and '.join(reasons)}."
            )
        return f"The promise {held}."
