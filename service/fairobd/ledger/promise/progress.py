"""What the ledger remembers of the promise beside its lines. It is a part of the agenda."""

from dataclasses import dataclass, field
from typing import NamedTuple

from fairobd.episode.debts import BreachCause
from fairobd.ledger.promise.calibration import Calibration


class Alarm(NamedTuple):
    """A community's latest breach, for as long as the verdict tells of it."""

    time: int  # The start of the round that broke the promise.
    cause: BreachCause
    noticed: int  # The start of the last round when it came to light.


@dataclass
class Progress:
    stale_since: float | None = None  # The lines from then on are yet to be worked out again.
    calibration: Calibration = field(default_factory=Calibration)
    alarms: dict[str, Alarm] = field(default_factory=dict)  # By community.
