"""A trace: each series' values over time, with NaN for a gap."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fairobd.control.series import Reading
from fairobd.core.problem import Matrix, Vector


@dataclass(frozen=True)
class Trace:
    series: tuple[str, ...]  # As topics name them, like price/texas.
    times: Vector  # Rising.
    values: Matrix  # A row for each time.
    source: str
    notes: tuple[str, ...] = ()  # What the reader had to assume or leave out.

    def starts(self, round_length: int) -> Vector:
        """The round that each row lies in."""
        return self.times // round_length * round_length

    def span(self, round_length: int) -> int:
        """The number of rounds from the first row to the last, gaps included."""
        return int(self.times[-1] // round_length - self.times[0] // round_length) + 1

    def between(self, start: float, end: float) -> "Trace":
        first, last = np.searchsorted(self.times, [start, end])
        return replace(self, times=self.times[first:last], values=self.values[first:last])

    def shifted(self, seconds: float) -> "Trace":
        return replace(self, times=self.times + seconds)

    def by_round(self, round_length: int) -> Iterator[tuple[int, dict[str, list[Reading]]]]:
        """Each round that has rows, with its readings by series."""
        starts, firsts = np.unique(self.starts(round_length), return_index=True)
        ends = [*firsts[1:], len(self.times)]
        for start, first, end in zip(starts, firsts, ends, strict=False):
            readings: dict[str, list[Reading]] = {}
            rows = zip(self.times[first:end].tolist(), self.values[first:end].tolist(), strict=True)
            for time, row in rows:
                for name, value in zip(self.series, row, strict=True):
                    if not math.isnan(value):
                        readings.setdefault(name, []).append(Reading(time, value))
            yield int(start), readings
