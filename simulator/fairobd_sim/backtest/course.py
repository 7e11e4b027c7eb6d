"""The rounds of a run, and the rates at which it is charged."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector
from fairobd.features.queues import Queues
from fairobd.inputs.curves import Curve
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.inputs.tariffs.fees import Fees
from fairobd.ledger.bookkeeping import Hindsight
from fairobd.ledger.rows import Facts, Table
from fairobd.models.model import Model
from fairobd.round.inputs import RoundInputs
from fairobd.times import DAY
from fairobd_sim.traces.trace import Trace, held


@dataclass(frozen=True)
class Course:
    """Every round of a run as the controller saw it, including rounds skipped as downtime."""

    times: NDArray[np.int64]
    end: int
    values: list[Values]
    degraded: list[tuple[str, ...]]
    decided: NDArray[np.bool_]
    limits: list[tuple[Override, ...]]  # In MW at the meter.
    episodes: list[slice]
    degraded_rounds: int
    # The rates that the run is charged at. Each row holds from its time until the next.
    rate_times: Vector
    rates: Matrix
    curves: Mapping[str, Curve] = field(default_factory=dict)  # Those of the whole trace.

    @classmethod
    def of(cls, inputs: Sequence[RoundInputs], settings: Settings) -> "Course":
        values, degraded, decided, limits = [], [], [], list[tuple[Override, ...]]()
        for each in inputs:
            for run in each.passed_over:
                values += [run.values] * run.rounds
                degraded += [run.degraded] * run.rounds
                decided += [False] * run.rounds
                limits += [()] * run.rounds
            values.append(each.values)
            degraded.append(each.degraded)
            decided.append(True)
            limits.append(each.timetable.limits)
        rounds, length = len(values), settings.episode_rounds
        times = inputs[0].time + settings.round * np.arange(rounds)
        return cls(
            times=times,
            end=inputs[-1].time + settings.round,
            values=values,
            degraded=degraded,
            decided=np.array(decided),
            limits=limits,
            episodes=[slice(s, min(s + length, rounds)) for s in range(0, rounds, length)],
            degraded_rounds=sum(bool(each.degraded) for each in inputs),
            rate_times=times.astype(float),
            rates=np.array([each.array for each in values]),
        )

    def at_the_rates_of(self, trace: Trace, fees: Fees) -> "Course":
        """Return a copy that is charged at the rates in the trace's rows, not at round means.

        Each row holds until the next row, or until its round ends.
        """
        columns = self.values[0].columns
        names = [name for name in columns.series if name in columns.recorded]
        cells = trace.values[:, [trace.series.index(name) for name in names]]
        is_within = (trace.times >= self.times[0]) & (trace.times < self.end)
        has_rate = is_within & ~np.isnan(cells).all(axis=1)

        times, places = np.union1d(self.times, trace.times[has_rate]), columns.index
        rates = self.rates[self.round_at(times)]
        own = np.full((len(times), len(names)), np.nan)
        own[np.searchsorted(times, trace.times[has_rate])] = cells[has_rate]
        # Until a round's first row, its mean or its stand-in holds.
        rate_columns = [places[name] for name in names]
        own += fees.of_rounds(self.edges[self.round_at(times)])[:, rate_columns]
        opens_empty = np.isin(times, self.times)[:, None] & np.isnan(own)
        rates[:, rate_columns] = held(np.where(opens_empty, rates[:, rate_columns], own))
        return replace(self, rate_times=times, rates=rates)

    @property
    def hindsight(self) -> Hindsight:
        return Hindsight(self.end, lambda series, span: self.curves[series])

    @property
    def edges(self) -> Vector:
        """Each round's start, and the last one's end."""
        return np.append(self.times, self.end).astype(float)

    def billed_times(self, model: Model) -> Vector:
        """When the rates change. Jobs come and go within a round, so they add each interval."""
        if not (Queues.of(model).is_on and model.bills_intervals):
            return self.rate_times
        days = range(int(self.times[0]), self.end + DAY, DAY)
        step = math.gcd(model.settings.round, *(model.meter_step(day) or 0 for day in days))
        return np.union1d(self.rate_times, np.arange(self.times[0], self.end, step))

    def round_at(self, times: Vector) -> NDArray[np.intp]:
        return np.searchsorted(self.times, times, "right") - 1

    def table(self, times: Vector, model: Model) -> Table:
        """Return a ledger table with a row starting at each of `times`, a superset of `rate_times`.

        The table has no loads yet, and marks every rate as known. It is marked as a shadow's,
        since a backtest's decisions steer nothing.
        """
        rates = self.rates[np.searchsorted(self.rate_times, times, "right") - 1]
        ends, none = np.append(times[1:], self.end), np.zeros(len(times))
        return Table(
            model,
            is_shadow=True,
            start=times,
            end=ends,
            round_length=ends - times,
            is_downtime=~self.decided[self.round_at(times)],
            override_share=none,
            stand_in_share=none,
            facts=Facts.unmeasured(rates, np.ones_like(rates), (len(times), len(model.energy))),
        )

    @property
    def in_force(self) -> NDArray[np.int64]:
        """For each round, the index of the decision that is in force."""
        return np.cumsum(self.decided) - 1

    def frames(self, length: int) -> list[tuple[int, slice, float]]:
        """Each frame's episode, rounds and share of that episode. The last may be short."""
        frames = []
        for index, episode in enumerate(self.episodes):
            for start in range(episode.start, episode.stop, length):
                stop = min(start + length, episode.stop)
                frames.append(
                    (index, slice(start, stop), (stop - start) / (episode.stop - episode.start))
                )
        return frames
