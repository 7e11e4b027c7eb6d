"""A cache for values that follow from a round's time alone."""

from collections.abc import Callable

import numpy as np

from fairobd.core.arrays import Matrix, Vector

ROUNDS_IN_A_PAGE = 256
_PAGES_KEPT = 2  # On each side of the newest page, since a plan looks ahead and comes back.


class Pages:
    """A page of rounds is about as quick to compute as one round, so whole pages are kept."""

    def __init__(self, round_length: int, compute: Callable[[Vector], Matrix]) -> None:
        """`compute` takes the starts of a page's rounds, and gives a line for each."""
        self._round, self._compute = round_length, compute
        self._pages: dict[int, Matrix] = {}

    def line(self, start: int) -> Vector:
        page, index = divmod(start // self._round, ROUNDS_IN_A_PAGE)
        if page not in self._pages:
            rounds = page * ROUNDS_IN_A_PAGE + np.arange(ROUNDS_IN_A_PAGE, dtype=float)
            self._pages = {n: x for n, x in self._pages.items() if abs(n - page) <= _PAGES_KEPT}
            self._pages[page] = self._compute(rounds * self._round)
        found: Vector = self._pages[page][index]
        return found
