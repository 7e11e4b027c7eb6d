"""Fees on top of a rate, such as a grid fee on a spot price.

Readings never include fees, whatever their source. Fees are added when readings become a round's
values, in the same way for a decision, a forecast and the ledger.
"""

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Matrix, Vector
from fairobd.inputs.signals import Columns
from fairobd.inputs.tariffs.pages import Pages
from fairobd.inputs.tariffs.tariff import Tariff


class Fees:
    def __init__(self, settings: Settings, columns: Columns) -> None:
        self._round, self._width = settings.round, len(columns.series)
        # Each fee's column, its unit's conversion factor, and its tariff.
        self._each: list[tuple[int, float, Tariff]] = []
        self._pages = Pages(self._round, self.of_rounds)
        for fee in settings.fees:
            signal = columns.signal_of[fee.series]
            factor = signal.factor(fee.unit, settings, settings.round) if fee.unit else 1.0
            self._each.append((columns.index[fee.series], factor, Tariff.of(fee, settings)))

    def __bool__(self) -> bool:
        return bool(self._each)

    def means(self, starts: Vector, ends: Vector) -> Matrix:
        """The mean fees, with a row for each of these spans and a column for each series."""
        means = np.zeros((len(starts), self._width))
        for column, factor, tariff in self._each if len(starts) else ():
            means[:, column] += factor * tariff.means(starts, ends)
        return means

    def of_rounds(self, starts: Vector) -> Matrix:
        return self.means(starts, starts + self._round)

    def of_round(self, start: int) -> Vector:
        return self._pages.line(start)

    def changes(self, start: float, end: float) -> list[float]:
        """The times within this span at which a fee changes."""
        steps = (tariff.steps(start, end)[0] for _, _, tariff in self._each)
        return [time for times in steps for time in times[1:-1].tolist()]
