"""The current debts, for the verdict, the page and the metrics."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from fairobd.errors import some
from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.progress import Alarm
from fairobd.features.promise.books.record import Level, levels_of
from fairobd.features.promise.settings import leeway_of
from fairobd.features.promise.show.words import CAUSES, worth
from fairobd.times import readable_time
from fairobd.views.feature_view import Concern, Gauge

# A threshold on `Debts.fullness`. It is above 1, so that a small dip of a limit is no concern.
_NO_ROOM = 1.01


class PresentDebts(NamedTuple):
    line: DebtLine  # The ledger's last line. It includes readings since the last decision.
    alarms: Mapping[str, Alarm]

    @property
    def levels(self) -> dict[str, Level]:
        return levels_of(self.line)

    @property
    def leeway(self) -> str:
        return worth([leeway_of(self.line.model)])

    def as_json(self) -> dict[str, dict[str, Any]]:
        """The debts in the form of a decision's `promise`."""
        parts = {name: level._asdict() for name, level in self.levels.items()}
        for name in self.alarms.keys() & parts.keys():
            parts[name]["broken_by"] = self.alarms[name].cause
        return parts

    def gauges(self) -> Iterator[Gauge]:
        levels = self.levels.items()
        text = "The damage that a community has suffered beyond the baseline's, and is still owed."
        yield Gauge("promise_debt", text, ["community"], [([n], x.debt) for n, x in levels])
        text = "The most that a community's debt may be."
        yield Gauge("promise_limit", text, ["community"], [([n], x.limit) for n, x in levels])
        text = "1 from a breach until the debt is within its limit, and for at least ten minutes."
        causes = {name: alarm.cause for name, alarm in self.alarms.items()}
        broken = [((name, causes.get(name, "none")), name in causes) for name, _ in levels]
        yield Gauge("promise_broken", text, ["community", "cause"], broken)

    def concerns(self) -> list[Concern]:
        """One for each cause of a breach, and one if the debts leave no room."""
        found = []
        for cause, because in CAUSES.items():
            if times := {name: a.time for name, a in self.alarms.items() if a.cause == cause}:
                text = (
                    f"The promise to {some(times)} was broken, last in the round at "
                    f"{readable_time(max(times.values()))}, because {because}."
                )
                found.append(Concern("promise", text))
        model = self.line.model
        if leeway_of(model) and self.line.debts.fullness(model) > _NO_ROOM:
            text = (
                "Taken together, the communities' debts are above their limits. So load can hardly "
                "move, little is saved, and the debts fall slowly or not at all. A longer "
                "promise.leeway gives room again."
            )
            found.append(Concern("leeway", text))
        return found
