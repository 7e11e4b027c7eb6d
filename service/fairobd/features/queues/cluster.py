"""A model of a scheduler. Whenever units are free, it starts the earliest released job that fits.

The backtest runs its jobs on it, and the ledger its baseline. A job is known by its number, and a
lower number was submitted earlier.
"""

import heapq
import math
from bisect import insort
from collections.abc import Iterator

_ROUNDING = 1e-9

# The time, the job, and whether it has ended or started. A named tuple would be slow to make.
Event = tuple[float, int, bool]


class Cluster:
    def __init__(self, capacity: float) -> None:
        self._capacity = self._free = capacity
        self._released: dict[int, float] = {}  # The seconds that each waiting job has to run.
        self._by_size: dict[float, list[int]] = {}  # Heaps of those jobs.
        self._sizes: list[float] = []  # Its keys, in order.
        self._running: dict[int, tuple[float, float]] = {}  # Each job's end and size.
        self._ends: list[tuple[float, int]] = []  # A heap.

    @property
    def next_end(self) -> float:
        """No job ends before this."""
        return self._ends[0][0] if self._ends else math.inf

    def release(self, job: int, size: float, seconds: float) -> None:
        """Add a job to those that wait. One that is larger than the cluster takes all of it."""
        self._released[job], size = seconds, min(size, self._capacity)
        if size not in self._by_size:
            insort(self._sizes, size)
        heapq.heappush(self._by_size.setdefault(size, []), job)

    def withdraw(self, job: int) -> None:
        del self._released[job]

    def occupy(self, job: int, size: float, end: float) -> None:
        """Run a job until `end`, whether or not it fits."""
        self._free -= size
        self._running[job] = end, size
        heapq.heappush(self._ends, (end, job))

    def stop(self, job: int) -> float:
        """Free a running job's units, and return when it would have ended."""
        end, size = self._running.pop(job)
        self._free += size
        return end

    def reserve(self, units: float) -> None:
        """Keep units from the waiting jobs. A negative number gives them back."""
        self._free -= units

    def run_before(self, time: float) -> Iterator[Event]:
        """Run up to `time`. Jobs that end just then have ended, but none has taken their place."""
        while self._ends and (now := self._ends[0][0]) <= time:
            while self._ends and self._ends[0][0] == now:
                job = heapq.heappop(self._ends)[1]
                if self._running.get(job, (math.nan,))[0] == now:  # Else it was stopped.
                    self.stop(job)
                    yield now, job, True
            if now < time:
                yield from self.start_jobs(now)

    def start_jobs(self, now: float) -> Iterator[Event]:
        while self._released and (size := self._size_of_the_next()) is not None:
            job = heapq.heappop(self._by_size[size])
            if not self._by_size[size]:
                del self._by_size[size]
                self._sizes.remove(size)
            if job in self._released:  # Else it was withdrawn.
                self.occupy(job, size, now + self._released.pop(job))
                yield now, job, False

    def _size_of_the_next(self) -> float | None:
        earliest, found = math.inf, None
        for size in self._sizes:
            if size > self._free + _ROUNDING:
                break
            if (job := self._by_size[size][0]) < earliest:
                earliest, found = job, size
        return found
