"""Money that builds up over time, so that it can be summed by the day or by the week."""

import numpy as np

from fairobd.core.arrays import Vector


class Accrual:
    def __init__(self) -> None:
        self._runs: list[tuple[Vector, Vector, Vector]] = []

    def add(self, starts: Vector, ends: Vector, amounts: Vector) -> None:
        """Add rows that are in order of time. Each amount falls evenly on its row's time."""
        self._runs.append((starts.copy(), ends.copy(), amounts))  # A view would keep its table.

    def between(self, edges: Vector) -> Vector:
        """The sum from each of these times to the next."""
        so_far = np.zeros(len(edges))
        for starts, ends, amounts in self._runs:
            after = np.cumsum(amounts)
            times, sums = np.column_stack([starts, ends]), np.column_stack([after - amounts, after])
            so_far += np.interp(edges, times.ravel(), sums.ravel())
        return np.diff(so_far)
