"""The ledger's state for the promise, besides the debt lines. It is part of the agenda."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fairobd.features.promise.books.calibration import Calibration
from fairobd.features.promise.debts import BreachCause
from fairobd.features.promise.settings import PromiseSettings
from fairobd.ledger.agenda import Agenda


class Alarm(NamedTuple):
    """A community's latest breach, kept for as long as the verdict reports it."""

    time: int  # The start of the round that broke the promise.
    cause: BreachCause
    noticed: int  # The start of the latest round at the time when the breach was found.


@dataclass
class Progress:
    stale_since: float | None = None  # The lines from this time on must be recomputed.
    calibration: Calibration = field(default_factory=Calibration)
    alarms: dict[str, Alarm] = field(default_factory=dict)  # By community.


def progress_in(agenda: Agenda) -> Progress:
    progress: Progress = agenda.progress.setdefault(PromiseSettings.key, Progress())
    return progress
