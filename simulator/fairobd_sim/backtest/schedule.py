"""A run's allocations, and when each took effect."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fairobd.core.arrays import Indices, Matrix, Vector
from fairobd.core.feasible import Choice
from fairobd.ledger.rows import Table
from fairobd.models.model import Model
from fairobd.round.decision import Decision
from fairobd_sim.backtest.loop import RefusedReading
from fairobd_sim.jobs.clusters import Clusters
from fairobd_sim.jobs.divided import Divided, power_of


@dataclass
class Schedule:
    """Lists with an entry for each decision."""

    is_live: bool = False
    rounds: list[int] = field(default_factory=list)
    at: list[float] = field(default_factory=list)
    since: list[float] = field(default_factory=list)
    choices: list[Choice] = field(default_factory=list)
    extras: list[Vector] = field(default_factory=list)  # The power beside the load and the jobs.
    duals: list[Vector] = field(default_factory=list)  # An optimum has none.
    states: list[Mapping[str, Any]] = field(default_factory=list)  # The features', by key.
    refused: list[RefusedReading] = field(default_factory=list)  # The trace's refused readings.
    clusters: Clusters | None = None
    divided: Divided | None = None  # An optimum has this in their place.

    @property
    def jobs(self) -> Clusters | Divided | None:
        return self.clusters or self.divided

    def add(self, decision: Decision) -> None:
        """Consumers wait for a round to start, but apply a revision at once."""
        at = decision.at if self.is_live else decision.time
        since = at if decision.revision else max(at, decision.time)
        overtaken = bisect_right(self.since, since)
        self.since[overtaken:] = [since] * (len(self.since) - overtaken + 1)
        self.rounds.append(decision.time)
        self.at.append(at)
        self.choices.append(decision.after.policy.choice)
        self.extras.append(decision.after.extra.own)
        if self.clusters:  # Their real runs take the place of the plan.
            self.extras[-1] = self.extras[-1] - self.clusters.planned_power(decision)
            self.clusters.obey(decision, since)
        self.duals.append(decision.dual)
        self.states.append(decision.after.features)

    def with_changes(self, times: Vector, end: float) -> Vector:
        """Add to `times` each moment from `times[0]` to `end` when a decision takes effect."""
        since = np.array(self.since, dtype=float)
        return np.union1d(times, since[(since > times[0]) & (since < end)])

    def in_force(self, times: Vector) -> Indices:
        """Return the index of the decision in force at each time.

        Earlier times get the first one.
        """
        return np.maximum(np.searchsorted(self.since, times, "right") - 1, 0)

    def mean_power(self, start: float, end: float, model: Model) -> Vector:
        first = max(0, bisect_right(self.since, start) - 1)
        last = max(first + 1, bisect_right(self.since, end))
        seconds = np.diff([start, *self.since[first + 1 : last], end])
        load = np.average([c.action for c in self.choices[first:last]], axis=0, weights=seconds)
        extra = np.average(self.extras[first:last], axis=0, weights=seconds)
        return model.power(load, extra + power_of(self.jobs, np.array([start, end]), model)[0])

    def loads_in(self, table: Table) -> tuple[Matrix, Matrix]:
        """The load and the extra power in each row. No decision may take effect within one."""
        in_force = self.in_force(table.start)
        of_jobs = power_of(self.jobs, np.append(table.start, table.end[-1]), table.model)
        return self.stacked.action[in_force], np.array(self.extras)[in_force] + of_jobs

    @cached_property
    def stacked(self) -> Choice:
        """All the choices as one, with a row for each decision. Ask only once the run is over."""
        actions = np.array([choice.action for choice in self.choices])
        if self.choices[0].flows is None:
            return Choice(actions)
        return Choice(actions, np.array([choice.flows for choice in self.choices]))

    def last_of_each_round(self) -> Matrix:
        return self.stacked.action[np.diff(self.rounds, append=np.inf) > 0]
