"""What a gate writes on a Job, in one annotation."""

import math
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from fairobd.features.queues.jobs import Run
from fairobd.gates.scheduler import Move
from fairobd.times import LATEST

_MOST_RUNS = 40
_Seconds = Annotated[float, Field(ge=0, le=LATEST)]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True)

    uid: str  # A copy of a Job has the annotation too, but another uid.
    queue: str
    kept: bool = True
    released: _Seconds | None = None  # While it is let go but has not started.
    queued: _Seconds = 0
    # A start, an end, a start and so on. While the Job runs, their number is odd.
    times: Annotated[tuple[_Seconds, ...], Field(max_length=2 * _MOST_RUNS)] = ()

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if list(self.times) != sorted(self.times) or (self.times and self.kept == self.is_running):
            raise ValueError("its times are impossible")
        return self

    @property
    def is_running(self) -> bool:
        return len(self.times) % 2 == 1

    @property
    def runs(self) -> tuple[Run, ...]:
        return tuple(map(Run, self.times[::2], (*self.times[1::2], math.inf)))

    def started(self, time: float) -> "Record":
        time = max(time, self.released or 0)
        return self._with(released=None, queued=self._queued_by(time), times=(time,))

    def after(self, move: Move, now: float) -> "Record":
        now = max([round(now, 3), self.released or 0, *self.times])
        if move == "release":
            return self._with(kept=False, released=now)
        if move == "hold":
            return self._with(kept=True, released=None, queued=self._queued_by(now))
        return self._with(kept=move == "pause", times=_shortened((*self.times, now)))

    def _queued_by(self, time: float) -> float:
        return round(self.queued + time - (self.released or time), 3)

    def _with(self, **changes: object) -> "Record":
        return self.model_copy(update=changes)


def _shortened(times: tuple[float, ...]) -> tuple[float, ...]:
    """Joins the two ended runs that lie closest. The time for which the Job ran stays the same."""
    if len(times) <= 2 * _MOST_RUNS:
        return times
    gap, end = min((times[end + 1] - times[end], end) for end in range(1, len(times) - 2, 2))
    joined_end = max(times[end], round(times[end + 2] - gap, 3))
    return (*times[:end], joined_end, *times[end + 3 :])
