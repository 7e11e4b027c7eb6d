"""The current debts, for the verdict, the page and the metrics."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fairobd.errors import some
from fairobd.features.promise.books.lines import DebtLine
from fairobd.features.promise.books.progress import Alarm
from fairobd.features.promise.books.record import Level, levels_of
from fairobd.features.promise.show.words import CAUSES, worth
from fairobd.times import format_time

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
        return worth([self.line.model.settings.leeway])

    def as_json(self) -> dict[str, dict[str, Any]]:
        """The debts in the form of a decision's `promise`."""
        parts = {name: level._asdict() for name, level in self.levels.items()}
        for name in self.alarms.keys() & parts.keys():
            parts[name]["broken_by"] = self.alarms[name].cause
        return parts

    def complaints(self) -> list[str]:
        """A sentence for each cause of a breach, and one if the debts leave no room
        to move load.
        """
        found = []
        for cause, because in CAUSES.items():
            if times := {name: a.time for name, a in self.alarms.items() if a.cause == cause}:
                found.append(
                    f"The promise to {some(times)} was broken, last in the round at "
                    f"{format_time(max(times.values()))}, because {because}."
                )
        model = self.line.model
        if model.settings.leeway and self.line.debts.fullness(model) > _NO_ROOM:
            found.append(
                "Taken together, the communities' debts are above their limits. So load can hardly "
                "move, little is saved, and the debts fall slowly or not at all. A longer "
                "promise.leeway gives room again."
            )
        return found
