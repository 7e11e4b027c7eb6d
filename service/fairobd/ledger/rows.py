"""What the ledger holds: a row for each round, with the facts of each site.

Rows follow one another without a gap or an overlap, so all time is billed once. Every fact is a
mean over its row's time, so a row can be split or cut short without changing its facts.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from itertools import groupby
from typing import Any

import numpy as np

from fairobd.core.arrays import Indices, Mask, Matrix, Vector, vector
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import NO_EXTRA, ExtraPower
from fairobd.models.model import Model
from fairobd.times import HOUR


@dataclass(slots=True)
class Facts:
    """What is known of a row's time. In a `Table`, each fact has a line for each row."""

    # The first two facts have an entry for each of the model's series.
    # The demand that was provisioned for, and the mean of each rate's readings or its stand-in.
    values: Matrix
    # The share of the time that each rate's readings cover. At 0, the rate is a stand-in.
    known: Matrix

    # The others have an entry for each site.

    # The allocations, weighted by how long each was in force.
    decided: Matrix
    # The same total as `load`, split by capacity under the round's limits.
    baseline: Matrix
    # What the site carried: its load readings, and where there are none, what it is taken to carry.
    load: Matrix
    # The share of the time that load readings cover.
    load_share: Matrix
    # The start of the earliest load reading that covers other rounds too, or 0 if none does.
    load_spread_since: Matrix
    # The mean power at the meter, in MW, over the time that is metered.
    power: Matrix
    # The share of the time that is metered. Readings in doubt do not count.
    meter_share: Matrix
    # The site's mean load over that time.
    metered_load: Matrix
    # The start of the earliest meter reading that covers other rounds too, or 0 if none does.
    meter_spread_since: Matrix
    # The share of the time for which the meter read too low to be believed.
    doubted_share: Matrix
    # The features' power beside the load, in MW: as decided, and as the baseline would draw it.
    # A supply is given in full, since how much of it is used depends on the load.
    extra: Matrix
    baseline_extra: Matrix
    # The real fleet's mean extra power over the time that is metered.
    metered_extra: Matrix

    @classmethod
    def unmeasured(cls, values: Matrix, known: Matrix, shape: int | tuple[int, ...]) -> "Facts":
        """Facts with zeros for everything about the sites."""
        return cls(values, known, *(np.zeros(shape) for _ in SITE_FACTS))

    def map(self, change: Callable[[Matrix], Matrix]) -> "Facts":
        return Facts(*(change(getattr(self, name)) for name in FACTS))


FACTS = tuple(each.name for each in fields(Facts))
SITE_FACTS = FACTS[2:]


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
    baseline_orders: tuple[Override, ...]  # The overrides and the limits at the meter, in units.
    extra: ExtraPower = NO_EXTRA
    notes: Mapping[str, Any] = field(default_factory=dict)  # From the features, as plain JSON.
    # If some of `extra` is only a forecast of power that is reported later, this is the rest.
    unreported: ExtraPower | None = None

    @property
    def counted_extra(self) -> ExtraPower:
        """The extra power that the facts take from this decision."""
        return self.extra if self.unreported is None else self.unreported


@dataclass(slots=True)
class Row:
    """One round, or a run of rounds without a decision that have the same facts."""

    model: Model
    is_shadow: bool  # A shadow's measurements are of a fleet that follows other decisions.
    start: int
    end: int
    round_length: int
    is_downtime: bool
    # The first phase is in force at `start`. In the last row, a phase may begin after `end`.
    phases: list[Phase]
    facts: Facts
    # What the controller assumed when it updated its duals.
    assumed_values: Vector
    assumed_load: Vector
    assumed_extra: Vector
    sequence: int  # The sequence number of the last decision that changed this row.
    episode_start: int
    # Where the daemon's running sums begin. They restart with each episode, and when the entities
    # or the currency change.
    account_start: int
    # A feature may bill intervals that are shorter than a round. Where the power can differ
    # between those, the round is cut into equal parts, and these are their facts about the sites.
    parts: list[Facts] = field(default_factory=list)

    def make_parts(self) -> None:
        """Cut the row into parts, if it is a single round and its power is billed in intervals."""
        if self.parts or self.seconds > self.round_length:
            return
        step = math.gcd(self.round_length, self.model.meter_step(self.start) or self.round_length)
        if step < self.round_length:
            self.parts = [self.facts.map(np.copy) for _ in range(self.round_length // step)]

    def with_parts(self) -> list["Row"]:
        """The row, and then each part as a row of its own. They share their facts with this row."""
        if not self.parts:
            return [self]
        step = self.round_length // len(self.parts)
        starts = range(self.start, self.end, step)  # A round that was cut short has fewer.
        return [self] + [
            replace(
                self,
                start=start,
                end=min(start + step, self.end),
                round_length=step,
                facts=facts,
                parts=[],
            )
            for start, facts in zip(starts, self.parts, strict=False)
        ]

    def stacked_parts(self) -> Matrix:
        """The parts' facts as one array, indexed by part, by `SITE_FACTS` and by site."""
        return vector([[getattr(part, name) for name in SITE_FACTS] for part in self.parts])

    def phases_within(self, start: float, end: float) -> list[tuple[float, Phase]]:
        """The phases in force during this span, each with its seconds."""
        begins = [start, *(min(max(phase.since, start), end) for phase in self.phases[1:])]
        spans = zip(begins, [*begins[1:], end], self.phases, strict=True)
        return [(until - since, phase) for since, until, phase in spans if until > since]

    def decided_extra(self, start: float, end: float) -> ExtraPower:
        """The mean of the phases' `counted_extra` in this span."""
        own = baseline = np.zeros_like(self.facts.load)
        for seconds, phase in self.phases_within(start, end):
            if extra := phase.counted_extra:
                share = seconds / (end - start)
                own, baseline = own + share * extra.own, baseline + share * extra.baseline
        return ExtraPower(own, baseline)

    def expected(self, decided: Vector, baseline: Vector) -> Vector:
        """What the real fleet is taken to do, of these two, where that is not measured."""
        return baseline if self.is_shadow else decided

    @property
    def override_share(self) -> float:
        phases = self.phases_within(self.start, self.end)
        return sum(seconds for seconds, phase in phases if phase.overrides) / self.seconds

    @property
    def stand_in_share(self) -> float:
        """The share of the time that was under a decision that lacked an input."""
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
    # Each row's `stacked_parts`, by the row's start.
    parts: Mapping[float, Matrix] = field(default_factory=dict)

    @property
    def hours(self) -> Vector:
        return (self.end - self.start) / HOUR

    @property
    def rounds(self) -> int:
        """How many rounds start in these rows."""
        starts, ends = (np.ceil(each / self.round_length) for each in (self.start, self.end))
        return int((ends - starts).sum())

    @property
    def values(self) -> Values:
        return Values(self.model.columns, self.facts.values)

    @property
    def fleet_extra(self) -> Matrix:
        """The extra power that the real fleet is taken to draw, at the load that it carried."""
        meant = self.facts.baseline_extra if self.is_shadow else self.facts.extra
        return self.model.usable(meant, self.facts.load)

    def earliest_reading_start(self, *spread_since: Matrix) -> Matrix:
        """By row and site: the earliest of these `*_spread_since`, or else the row's own start."""
        starts = np.broadcast_to(self.start[:, None], self.facts.load.shape)
        earliest: Matrix = np.min(
            [starts, *(np.where(each > 0, each, starts) for each in spread_since)], axis=0
        )
        return earliest

    def between(self, since: Vector | float, until: Vector | float) -> "Table":
        """The rounds that start in this span."""
        start = np.maximum(self.start, np.ceil(since / self.round_length) * self.round_length)
        end = np.minimum(self.end, np.ceil(until / self.round_length) * self.round_length)
        return replace(self, start=start, end=end).selected(np.flatnonzero(start < end))

    def cut_to(self, since: float, until: float) -> Iterator["Table"]:
        """Exactly this span. A round that reaches beyond it is cut, part by part."""
        before_since, before_until = (time - self.round_length + 1 for time in (since, until))
        first = self.between(before_since, since)
        last = self.between(np.maximum(since, before_until), until)
        inner = self.between(since, before_until)
        for table in (first._cut(since, until), inner, last._cut(since, until)):
            if len(table.start):
                yield table

    def _cut(self, since: float, until: float) -> "Table":
        """For a table of one round, or of none."""
        parts = self.in_parts()
        start, end = parts.start.clip(since, until), parts.end.clip(since, until)
        lengths = np.resize(self.round_length, len(start))
        cut = replace(parts, start=start, end=end, round_length=lengths)
        return cut.selected(np.flatnonzero(start < end))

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
            self.parts,
        )

    def in_parts(self) -> "Table":
        """This table, with a line for each part in place of each round that has parts."""
        stacks = [self.parts.get(start) for start in self.start.tolist()] if self.parts else []
        counts = np.array([1 if each is None else len(each) for each in stacks])
        if not (counts > 1).any():
            return self
        rows = np.repeat(np.arange(len(counts)), counts)
        table, is_part = self.selected(rows), counts[rows] > 1
        facts, away_from_baseline = table.facts, table.facts.load - table.facts.baseline
        extra_over_baseline = facts.extra - facts.baseline_extra
        stacked = np.concatenate([each for each in stacks if each is not None])
        for index, name in enumerate(SITE_FACTS):
            getattr(facts, name)[is_part] = stacked[:, index]
        # A meter that gives only the round's mean hides the changes within the round. Hide them for
        # the baseline too, so that the comparison is fair.
        is_coarse = is_part[:, None] & (facts.meter_spread_since > 0)
        facts.baseline = np.where(is_coarse, facts.load - away_from_baseline, facts.baseline)
        if not self.is_shadow:
            flattened = facts.extra - extra_over_baseline
            facts.baseline_extra = np.where(is_coarse, flattened, facts.baseline_extra)

        step = table.round_length / counts[rows]
        start = table.start + step * (np.arange(len(rows)) - np.searchsorted(rows, rows))
        end = np.where(is_part, np.minimum(start + step, table.end), table.end)
        table = replace(table, start=start, end=end, round_length=step, parts={})
        return table.selected(np.flatnonzero(start < end))


def table_of(rows: Sequence[Row]) -> Table:
    """The rows as a table. They must share one model."""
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
        parts={row.start: row.stacked_parts() for row in rows if row.parts},
    )


def by_model(rows: Sequence[Row]) -> Iterator[list[Row]]:
    return (list(group) for _, group in groupby(rows, lambda row: row.model))
