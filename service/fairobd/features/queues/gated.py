"""A model of a cluster behind a gate. It runs whole jobs, whose lengths only the cluster knows."""

import math
from collections.abc import Iterable, Sequence
from itertools import starmap

import numpy as np

from fairobd.features.queues.cluster import Cluster, Event
from fairobd.features.queues.jobs import Job, Run, Unfinished
from fairobd.features.queues.levels import Level, Levels
from fairobd.features.queues.report import JobReport
from fairobd.features.queues.rule import ROUNDS_A_LIMIT_LASTS, Limit, moves
from fairobd.features.queues.settings import Queue

# A real gate makes a pass every few seconds. Most of them change nothing, so this one makes a pass
# at regular steps, and an early one when there is room for a job that it keeps back.
_LONGEST_STEP, _SHORTEST_STEP, _BETWEEN_EARLY_PASSES = 300, 10, 60


class GatedCluster:
    def __init__(
        self, queue: Queue, round_length: int, jobs: Sequence[Job], lengths: Sequence[float]
    ) -> None:
        """The jobs have not run yet, and are in the order of their submission."""
        self._given, self._levels = jobs, Levels()
        self.queue, self._round, self._cluster = queue, round_length, Cluster(queue.capacity)
        self._step = min(_LONGEST_STEP, round_length, max(queue.wait / 12, _SHORTEST_STEP))
        # The jobs' states are kept in columns, which is far quicker than changing each `Job`.
        self._sizes = [job.size for job in jobs]
        self._left = list(lengths)  # The seconds that each job has to run at its next start.
        self._runs: list[tuple[tuple[float, float], ...]] = [()] * len(jobs)
        self._columns, self._has_ended = Unfinished.of(jobs, queue), np.zeros(len(jobs), bool)
        self._submissions = [*(job.submitted for job in jobs), math.inf]
        self._submitted = self._seen = 0  # How many jobs have come, and how many a pass has seen.
        self._unfinished = np.arange(0)  # As of the last pass.
        self._released_at: dict[int, float] = {}  # For the jobs that wait for free units.
        self._changed: set[int] = set()  # Since the last report.
        self._limit, self._later_limits = Limit(), list[tuple[float, Limit]]()
        self._now, self._last_pass, self._next_pass = 0.0, 0.0, math.inf
        self._let_go, self._smallest_kept = 0.0, math.inf  # In units.

    def obey(self, limit: Limit, since: float) -> None:
        """It replaces any limit that would begin later. If no other follows, it lapses."""
        earlier = [each for each in self._later_limits if each[0] < since]
        lapse = since + ROUNDS_A_LIMIT_LASTS * self._round
        self._later_limits = [*earlier, (since, limit), (lapse, Limit())]

    def run_until(self, time: float) -> None:
        """What happens just at `time` is left open to a limit that begins then."""
        while self._now < time:
            while self._later_limits and self._later_limits[0][0] <= self._now:
                self._limit, self._next_pass = self._later_limits.pop(0)[1], self._now
            if self._next_pass <= self._now:
                self._make_a_pass()
            self._note(self._cluster.start_jobs(self._now))
            self._now = min(
                time,
                self._next_pass,
                self._submissions[self._submitted],
                self._later_limits[0][0] if self._later_limits else math.inf,
                self._cluster.next_end if self._smallest_kept < math.inf else math.inf,
            )
            self._note(self._cluster.run_before(self._now))
            while self._submissions[self._submitted] <= self._now < math.inf:
                self._submit(self._submitted)

    def finish(self) -> None:
        """Keep nothing back any more, and run every job to its end."""
        self.obey(Limit(), self._now)
        self.run_until(max([self._now, *self._submissions[-2:-1]]) + 1)
        self._note(self._cluster.start_jobs(self._now))
        self._note(self._cluster.run_before(math.inf))

    def report(self) -> JobReport:
        """What a scheduler would know by now, of the jobs that changed since the last report."""
        changed, self._changed = sorted(self._changed), set()
        return JobReport(self.queue.name, self._now, [self._job(index) for index in changed])

    @property
    def jobs(self) -> list[Job]:
        return [self._job(index) for index in range(len(self._given))]

    def level_at(self, time: float) -> Level:
        """For a time up to which it has run."""
        return self._levels.at(time)

    def _job(self, index: int) -> Job:
        name, submitted, size, time_limit, wait, pause = self._given[index][:6]
        runs = tuple(starmap(Run, self._runs[index]))
        ended = runs[-1].end if self._has_ended[index] else None
        is_kept, queued = self._columns.is_kept.item(index), self._columns.queued.item(index)
        return Job(name, submitted, size, time_limit, wait, pause, runs, ended, is_kept, queued)

    def _submit(self, index: int) -> None:
        size, self._submitted = self._sizes[index], index + 1
        is_next = self._smallest_kept == math.inf and self._has_room_for(size)
        if is_next or self._columns.wait[index] < self._step:
            self._release(index)
        else:
            self._hold(index)
            self._smallest_kept = min(self._smallest_kept, size)
            self._pass_early_if_there_is_room()

    def _has_room_for(self, size: float) -> bool:
        return self._let_go + size <= self._limit.units + 1e-6

    def _pass_early_if_there_is_room(self) -> None:
        if self._smallest_kept < math.inf and self._has_room_for(self._smallest_kept):
            soonest = max(self._now, self._last_pass + _BETWEEN_EARLY_PASSES)
            self._next_pass = min(self._next_pass, soonest)

    def _make_a_pass(self) -> None:
        now, has_a_limit = self._now, self._limit.units < math.inf
        self._last_pass, self._next_pass = now, now + self._step if has_a_limit else math.inf
        if self._smallest_kept == math.inf and self._has_room_for(0):
            return  # Nothing is kept back, and nothing need be.
        known = np.append(self._unfinished, np.arange(self._seen, self._submitted))
        self._unfinished = unfinished = known[~self._has_ended[known]]
        self._seen, jobs = self._submitted, self._columns.selected(unfinished)
        chosen = moves(jobs, self.queue, self._limit, now, now + self._step)
        for index in unfinished[chosen.pause].tolist():
            self._pause(index)
        for index in unfinished[chosen.hold].tolist():
            self._cluster.withdraw(index)
            self._end_queueing(index, now)
            self._let_go -= self._sizes[index]
            self._hold(index)
        for index in unfinished[chosen.resume].tolist():
            self._resume(index)
        for index in unfinished[chosen.release].tolist():
            self._set_kept(index, False)
            self._levels.change(now, held=-self._sizes[index])
            self._release(index)
        kept = jobs.size[self._columns.is_kept[unfinished]]
        self._smallest_kept = float(kept.min(initial=math.inf))

    def _hold(self, index: int) -> None:
        self._set_kept(index, True)
        self._levels.change(self._now, held=self._sizes[index])

    def _release(self, index: int) -> None:
        self._changed.add(index)
        self._let_go += self._sizes[index]
        self._released_at[index] = self._now
        self._cluster.release(index, self._sizes[index], self._left[index])

    def _end_queueing(self, index: int, time: float) -> None:
        if seconds := time - self._released_at.pop(index):
            self._columns.queued[index] += seconds

    def _pause(self, index: int) -> None:
        now, columns = self._now, self._columns
        self._left[index] = self._cluster.stop(index) - now + self.queue.restart
        self._cluster.reserve(self._sizes[index])
        columns.ran_before[index] += now - columns.running_since[index]
        columns.pauses[index] += 1
        self._stop(index, now, has_ended=False)
        self._set_kept(index, True)

    def _resume(self, index: int) -> None:
        size = self._sizes[index]
        self._cluster.reserve(-size)
        self._cluster.occupy(index, size, self._now + self._left[index])
        self._let_go += size
        self._set_kept(index, False)
        self._start(index, self._now)

    def _note(self, events: Iterable[Event]) -> None:
        for time, index, has_ended in events:
            if has_ended:
                self._stop(index, time, has_ended=True)
                self._pass_early_if_there_is_room()
            else:
                self._end_queueing(index, time)
                self._start(index, time)

    def _start(self, index: int, time: float) -> None:
        size, runs = self._sizes[index], self._runs[index]
        self._columns.running_since[index] = time
        self._runs[index] = *runs, (time, math.inf)
        self._changed.add(index)
        self._levels.change(time, running=size, paused=-size if runs else 0)

    def _stop(self, index: int, time: float, has_ended: bool) -> None:
        size, (*earlier, (start, _)) = self._sizes[index], self._runs[index]
        self._columns.running_since[index], self._has_ended[index] = math.inf, has_ended
        self._runs[index] = *earlier, (start, time)
        self._changed.add(index)
        self._let_go -= size
        self._levels.change(time, running=-size, paused=0 if has_ended else size)

    def _set_kept(self, index: int, is_kept: bool) -> None:
        self._columns.is_kept[index] = is_kept
        self._changed.add(index)
