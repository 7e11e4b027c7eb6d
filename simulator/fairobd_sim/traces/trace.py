"""A trace: each series' values over time, with NaN for a gap."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.curves import Curve
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY, LIMIT, Signal
from fairobd.times import Span, round_start
from fairobd_sim.jobs.log import JobLog


@dataclass(frozen=True)
class Trace:
    series: tuple[str, ...]  # As topics name them, like price/texas.
    times: Vector  # Rising.
    values: Matrix  # A row for each time.
    source: str
    notes: tuple[str, ...] = ()  # What the reader had to assume or leave out.
    downtime: frozenset[int] = frozenset()  # Rounds that the recording daemon skipped.
    whole: "Trace | None" = None  # The trace that this one was cut from.
    logs: Mapping[str, JobLog] = field(default_factory=dict)  # By the name of the queue.

    def starts(self, round_length: int) -> Vector:
        """The round that each row lies in."""
        return self.times // round_length * round_length

    def span(self, round_length: int) -> int:
        """The number of rounds from the first row to the last, gaps included."""
        return int(self.times[-1] // round_length - self.times[0] // round_length) + 1

    def end(self, round_length: int) -> int:
        return round_start(self.times[-1], round_length) + round_length

    def extent(self, round_length: int) -> Span:
        return Span(round_start(self.times[0], round_length), self.end(round_length))

    def between(self, start: float, end: float) -> "Trace":
        first, last = np.searchsorted(self.times, [start, end])
        values = self.values[first:last]
        if first and len(values) and (standing := self.columns_of(CAPACITY)):
            values = values.copy()  # A capacity from before `start` still applies.
            values[0, standing] = held(self.values[: first + 1, standing])[-1]
        return replace(self, times=self.times[first:last], values=values, whole=self.whole or self)

    def curves(self, names: Iterable[str], until: float = math.inf) -> dict[str, Curve]:
        """These series' curves, from the rows of the whole trace that lie before `until`."""
        curves = {name: Curve() for name in names}
        for name, curve in curves.items():
            for reading in self.readings_before(name, until):
                curve.add(reading)
        return curves

    def readings_before(self, name: str, until: float) -> list[Reading]:
        """Those of the whole trace."""
        whole = self.whole or self
        if name not in whole.series:
            return []
        values = whole.values[:, whole.series.index(name)]
        rows = (whole.times < until) & ~np.isnan(values)
        return list(map(Reading, whole.times[rows].tolist(), values[rows].tolist()))

    def columns_of(self, signal: Signal) -> list[int]:
        return [i for i, name in enumerate(self.series) if name.partition("/")[0] == signal.name]

    def without(self, signal: Signal) -> "Trace":
        if not (dropped := self.columns_of(signal)):
            return self
        series = tuple(name for index, name in enumerate(self.series) if index not in dropped)
        return replace(self, series=series, values=np.delete(self.values, dropped, axis=1))

    def with_gaps(self, places: Iterable[tuple[str, float]], round_length: int) -> "Trace":
        """Return a copy in which, for each (series, time), that series is empty in that round."""
        values, starts = self.values.copy(), self.starts(round_length)
        for name, time in places:
            values[starts == round_start(time, round_length), self.series.index(name)] = np.nan
        return replace(self, values=values)

    def step(self, round_length: int, column: int | None = None) -> float:
        """How long a row of this column, or of any, usually lasts. At most a round."""
        times = self.times if column is None else self.times[~np.isnan(self.values[:, column])]
        within = np.diff(times)[np.diff(times // round_length) == 0]
        return float(np.median(within)) if len(within) else round_length

    def changes_within_rounds(self, round_length: int, column: int) -> bool:
        has_value = ~np.isnan(self.values[:, column])
        is_same_round = np.diff(self.starts(round_length)[has_value]) == 0
        return bool(np.diff(self.values[has_value, column])[is_same_round].any())

    def shifted(self, seconds: float) -> "Trace":
        logs = {queue: log.shifted(seconds) for queue, log in self.logs.items()}
        return replace(self, times=self.times + seconds, whole=None, logs=logs)

    def repeated_until(self, end: float, round_length: int) -> "Trace":
        shifts = np.arange(0, end - self.times[0], self.span(round_length) * round_length)
        times, values = np.add.outer(shifts, self.times), np.tile(self.values, (len(shifts), 1))
        return replace(self, times=times.ravel(), values=values, whole=None).between(0, end)

    def by_round(self, round_length: int) -> Iterator[tuple[int, dict[str, list[Reading]]]]:
        """Each round that has rows, with its readings by series."""
        rows = zip(self.times.tolist(), map(np.ndarray.tolist, self.values), strict=True)
        limits = [self.series[column] for column in self.columns_of(LIMIT)]
        lengths = self.row_lengths(round_length) if limits else {}
        for start, within in groupby(rows, lambda row: round_start(row[0], round_length)):
            readings: dict[str, list[Reading]] = {}
            for time, row in within:
                for name, value in zip(self.series, row, strict=True):
                    if not math.isnan(value):
                        readings.setdefault(name, []).append(Reading(time, value))
            for name in filter(readings.__contains__, limits):
                readings[name] = [x._replace(duration=lengths[x.time]) for x in readings[name]]
            yield start, readings

    def row_lengths(self, round_length: int) -> dict[float, float]:
        """By time: how long a row's limit lasts. That is until the next row, but across no gap."""
        gaps = np.diff(self.times)
        usual = max(round_length, float(np.median(gaps)) if len(gaps) else 0)
        ends = np.append(self.times[1:], self.end(round_length))
        ends = np.minimum(ends, self.starts(round_length) + usual)
        return dict(zip(self.times.tolist(), (ends - self.times).tolist(), strict=True))


def held(values: Matrix) -> Matrix:
    """Each gap takes the value above it, if there is one."""
    rows = np.where(np.isnan(values), 0, np.arange(len(values))[:, None])
    return np.take_along_axis(values, np.maximum.accumulate(rows), axis=0)
