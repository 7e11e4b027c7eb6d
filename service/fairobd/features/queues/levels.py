"""A simulated cluster's units in each state, over time."""

from array import array
from bisect import bisect_right
from typing import NamedTuple


class Level(NamedTuple):
    """The units in each state, from `time` until the next level."""

    time: float
    running: float
    held: float
    paused: float
    work: float  # The unit-seconds that have run before `time`.


class Levels:
    """It keeps bare numbers, since there are several levels for each job."""

    def __init__(self) -> None:
        self._last = [0.0] * len(Level._fields)
        self._numbers = array("d", self._last)  # The fields of one level after another.

    def at(self, time: float) -> Level:
        fields = len(Level._fields)
        places = range(0, len(self._numbers), fields)
        place = places[bisect_right(places, time, key=self._numbers.__getitem__) - 1]
        since, running, held, paused, work = self._numbers[place : place + fields]
        return Level(time, running, held, paused, work + running * (time - since))

    def change(self, time: float, running: float = 0, held: float = 0, paused: float = 0) -> None:
        """Add these units from `time` on. It is never before that of the last change."""
        since, were_running, were_held, were_paused, work = self._last
        work += were_running * (time - since)
        self._last = [time, were_running + running, were_held + held, were_paused + paused, work]
        self._numbers.fromlist(self._last)
