"""A queue's plan. It is one of a decision's inputs, and is stored with it."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import QueueSettings
from fairobd.round.decision import Decision

# Why there is a limit: a limit at the meter, a demand charge, a grid's peak, the price, damage to
# health, or the promise. With "room", jobs wait so that they do not run into dearer hours.
Reason = Literal["meter", "demand", "grid", "price", "health", "promise", "room"]


class Steps(NamedTuple):
    """Each vector has an entry for each step. The first step has the decision's own round."""

    ends: Vector
    limits: Vector  # In the queue's units. An infinite limit keeps nothing back.
    busy: Vector  # The units that are expected to run.
    unheld: Vector  # The same if nothing were kept back.
    prices: Vector  # The site's price, as published or forecast.
    firm: Vector  # The units that run whatever the limit.

    def at(self, times: Vector) -> "Steps":
        """The step for each of these times. Beyond the last, jobs run as they usually do."""
        beyond = (
            math.inf,
            math.inf,
            self.unheld[-1],
            self.unheld[-1],
            self.prices[-1],
            self.firm[-1],
        )
        places = np.searchsorted(self.ends, times, "right")
        return Steps(*np.column_stack([vector(self), beyond])[:, places])

    def since(self, time: float) -> "Steps":
        """The steps from the one that has this time. If there is none, one that lasts a second."""
        if time < self.ends[-1]:
            return Steps(*(each[self.ends > time] for each in self))
        return self.at(vector([time]))._replace(ends=vector([time + 1]))


class QueuePlan(NamedTuple):
    steps: Steps  # Beyond the last, nothing is kept back.
    limit: Limit  # For the decision's own round.
    reason: Reason | None  # None unless there is a limit.
    # The queue's units when the decision was made.
    running: float
    held: float
    paused: float
    failure: str | None = None  # If set, the steps are those of an earlier plan.

    def as_json(self) -> dict[str, Any]:
        steps = self.steps._asdict() | {"limits": [*map(finite_or_none, self.steps.limits)]}
        return self._asdict() | {"steps": steps, "limit": [*map(finite_or_none, self.limit)]}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "QueuePlan":
        steps = Steps(**{name: _infinite_if_none(x) for name, x in stored["steps"].items()})
        limit = Limit(*_infinite_if_none(stored["limit"]).tolist())
        return cls(**stored)._replace(steps=steps, limit=limit)


Plans = Mapping[str, QueuePlan]  # By the name of the queue.


def plans_in(decision: Decision) -> Plans:
    return decision.after.features.get(QueueSettings.key) or {}


def finite_or_none(units: float) -> float | None:
    return None if units == math.inf else float(units)


def _infinite_if_none(numbers: list[float | None]) -> Vector:
    return np.nan_to_num(vector(numbers), nan=math.inf)
