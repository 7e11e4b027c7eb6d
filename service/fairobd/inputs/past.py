"""Each series' values in a fixed number of recent rounds, for estimates and forecasts."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.times import DAY

_SPAN = 28 * DAY
_MOST_ROUNDS = 2016  # A week of five-minute rounds.


def rounds_remembered(round_length: int) -> int:
    return max(2, min(_SPAN // round_length, _MOST_ROUNDS))


class History:
    """A ring buffer with a row per round and a column per series. NaN means no reading."""

    def __init__(self, series: Sequence[str], round_length: int) -> None:
        self.rounds = rounds_remembered(round_length)
        self._series = series
        self.round = round_length
        self._values = np.full((self.rounds, len(series)), np.nan)
        self._starts = np.full(self.rounds, -1)
        self._changed: set[int] = set()

    def fill(
        self, start: int, values: Sequence[float], replace: Sequence[bool] | bool = False
    ) -> None:
        """Store a round's values. Values already known are kept, unless `replace` is set."""
        slot = start // self.round % self.rounds
        if self._starts[slot] != start:
            self._starts[slot], self._values[slot] = start, values
        else:
            np.copyto(self._values[slot], values, where=np.isnan(self._values[slot]) | replace)
        self._changed.add(slot)

    def has(self, start: int) -> bool:
        return bool(self._starts[start // self.round % self.rounds] == start)

    def restore(self, rows: Mapping[int, Mapping[str, float]]) -> None:
        for start in sorted(rows):
            if start % self.round == 0:
                self.fill(start, [rows[start].get(name, math.nan) for name in self._series])
        self._changed.clear()

    def take_changes(self) -> dict[int, dict[str, float]]:
        """The rows that have changed since the last call."""
        rows = {
            int(self._starts[slot]): {
                name: value
                for name, value in zip(self._series, self._values[slot].tolist(), strict=True)
                if not math.isnan(value)
            }
            for slot in self._changed
        }
        self._changed.clear()
        return rows

    def before(self, start: int) -> Matrix:
        """The rounds up to `start`, oldest first."""
        wanted = start - self.round * np.arange(self.rounds, 0, -1)
        slots = wanted // self.round % self.rounds
        return np.where((self._starts[slots] == wanted)[:, None], self._values[slots], np.nan)

    def highest(self, columns: slice) -> float:
        """The highest value in these columns, or 0 until about a day of values is known."""
        # With short rounds the ring holds less than a day. Three quarters of it are then enough, so
        # that a gap does not switch off the check for wrong units.
        needed = min(self.rounds * 3 // 4, math.ceil(DAY / self.round))
        if np.count_nonzero(self._starts >= 0) < needed:
            return 0.0
        values = self._values[:, columns]
        is_known = ~np.isnan(values)
        return float(values[is_known].max()) if is_known.any(axis=1).sum() >= needed else 0.0

    def estimate(self, column: int, start: int) -> float | None:
        """The median at this time of day, or the median of all values if that time has none."""
        values = self._values[:, column]
        known = ~np.isnan(values)
        for chosen in (known & ((self._starts - start) % DAY == 0), known):
            if chosen.any():
                return float(np.median(values[chosen]))
        return None
