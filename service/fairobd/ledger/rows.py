"""What the ledger holds: a row for each round, with the facts of each site.

Rows follow one another without a gap or an overlap, so all time is billed once. Every fact is a
mean over its row's time, so a row can be split or cut short without changing its facts.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import groupby

import numpy as np

from fairobd.core.arrays import Indices, Mask, Matrix, Vector, vector
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.model import Model
from fairobd.times import HOUR


@dataclass(slots=True)
class Facts:
    """The first two have an entry for each of the model's series, and the others for each site.

    In a `Table`, each is a matrix with a line for each row.
    """

    # The demand that was provisioned for, and the mean of each rate's readings or its stand-in.
    values: Matrix
    # The share of the time that each rate's readings cover. At 0, the rate is a stand-in.
    known: Matrix
    # The allocations, weighted by how long each was in force.
    decided: Matrix
    # The same total as `load`, split by capacity under the round's limits.
    baseline: Matrix
    # What the site carried: its load readings, and where there are none, what it is taken to carry.
    load: Matrix
    # The share of the time that load readings cover.
    load_share: Matrix
    # If `load` rests on a reading that is spread over other rounds too, its start. Else 0.
    load_spread_since: Matrix
    # The mean power at the meter, in MW, over the time that is metered.
    power: Matrix
    # The share of the time that is metered. Readings in doubt do not count.
    meter_share: Matrix
    # The site's mean load over that time.
    metered_load: Matrix
    # If `power` rests on a reading that is spread over other rounds too, its start. Else 0.
    meter_spread_since: Matrix
    # The share of the time for which the meter read too low to be believed.
    doubted_share: Matrix

    @classmethod
    def unmeasured(cls, values: Matrix, known: Matrix, shape: int | tuple[int, ...]) -> "Facts":
        """With zeros for every fact of the sites."""
        return cls(values, known, *(np.zeros(shape) for _ in FACTS[2:]))

    def map(self, change: Callable[[Matrix], Matrix]) -> "Facts":
        return Facts(*(change(getattr(self, name)) for name in FACTS))


FACTS = tuple(field.name for field in fields(Facts))


@dataclass(frozen=True, slots=True)
class Phase:
    """One decision's time in force, which lasts until the next phase begins."""

    since: float
    allocation: Vector
    baseline: Vector
    on_stand_ins: bool
    # The limits that the decision had. With them, the baseline can split another total.
    demand: Vector
    capacity: Vector
    closed_routes: Vector | None
    overrides: tuple[Override, ...]


@dataclass(slots=True)
class Row:
    """One round, or a run of rounds without a decision that have the same facts."""

    model: Model
    is_shadow: bool  # Then the measurements are those of a fleet that follows other decisions.
    start: int
    end: int
    round_length: int
    is_downtime: bool
    phases: list[Phase]  # The first is in force at the start. The last row's may pass its end.
    facts: Facts
    # What the controller took the round to be, when it stepped its duals on it.
    assumed_values: Vector
    assumed_load: Vector
    sequence: int  # Of the last decision that has changed this row.
    episode_start: int
    # Where the daemon's running sums begin: with the episode, or with other entities or currency.
    account_start: int

    def phases_within(self, start: float, end: float) -> list[tuple[float, Phase]]:
        """Those in force during this span, each with its seconds."""
        begins = [start, *(min(max(phase.since, start), end) for phase in self.phases[1:])]
        spans = zip(begins, [*begins[1:], end], self.phases, strict=True)
        return [(until - since, phase) for since, until, phase in spans if until > since]

    def expected_load(self, phase: Phase) -> Vector:
        """What the fleet is taken to carry where no load is measured."""
        return phase.baseline if self.is_shadow else phase.allocation

    @property
    def override_share(self) -> float:
        phases = self.phases_within(self.start, self.end)
        return sum(seconds for seconds, phase in phases if phase.overrides) / self.seconds

    @property
    def stand_in_share(self) -> float:
        """Of the time, under a decision that lacked an input."""
        phases = [] if self.is_downtime else self.phases_within(self.start, self.end)
        return sum(seconds for seconds, phase in phases if phase.on_stand_ins) / self.seconds

    @property
    def seconds(self) -> int:
        return self.end - self.start


@dataclass(frozen=True, slots=True)
class Table:
    """Consecutive rows under one model, as arrays. This is what gets priced."""

    model: Model
    is_shadow: bool
    start: Vector
    end: Vector
    round_length: Vector
    is_downtime: Mask
    override_share: Vector
    stand_in_share: Vector
    facts: Facts

    @property
    def hours(self) -> Vector:
        return (self.end - self.start) / HOUR

    @property
    def values(self) -> Values:
        return Values(self.model.columns, self.facts.values)

    def joined_since(self, *spread_since: Matrix) -> Matrix:
        """By row and site: the start of the earliest of these readings, or else the row's own."""
        starts = np.broadcast_to(self.start[:, None], self.facts.load.shape)
        earliest: Matrix = np.min(
            [starts, *(np.where(each > 0, each, starts) for each in spread_since)], axis=0
        )
        return earliest

    def between(self, since: float, until: float) -> "Table":
        """The rounds that start in this span."""
        start = np.maximum(self.start, np.ceil(since / self.round_length) * self.round_length)
        end = np.minimum(self.end, np.ceil(until / self.round_length) * self.round_length)
        return replace(self, start=start, end=end).selected(np.flatnonzero(start < end))

    def selected(self, rows: Indices) -> "Table":
        return Table(
            self.model,
            self.is_shadow,
            self.start[rows],
            self.end[rows],
            self.round_length[rows],
            self.is_downtime[rows],
            self.override_share[rows],
            self.stand_in_share[rows],
            self.facts.map(lambda fact: fact[rows]),
        )


def table_of(rows: Sequence[Row]) -> Table:
    """The rows have one model."""
    return Table(
        rows[0].model,
        rows[0].is_shadow,
        start=vector([row.start for row in rows]),
        end=vector([row.end for row in rows]),
        round_length=vector([row.round_length for row in rows]),
        is_downtime=np.array([row.is_downtime for row in rows]),
        override_share=vector([row.override_share for row in rows]),
        stand_in_share=vector([row.stand_in_share for row in rows]),
        facts=Facts(*(vector([getattr(row.facts, name) for row in rows]) for name in FACTS)),
    )


def by_model(rows: Sequence[Row]) -> Iterator[list[Row]]:
    return (list(group) for _, group in groupby(rows, lambda row: row.model))
