"""What a gate writes on a job: one word of its AdminComment, which an owner cannot change."""

import re
from typing import NamedTuple

HELD, RELEASED, PAUSING, PAUSED, RESUMING = "held", "released", "pausing", "paused", "resuming"
LEFT = "left"  # Someone else has moved or changed the job, so no gate will.
BLOCKED = 0  # In place of the time at which it became ready.

_MOST_PAUSES = 24
_WORD = re.compile(r" ?fairobd=([^\s;]+);([a-z]+);((?:\d{1,12};){6})((?:\d{1,9}\+\d{1,9},)*)")


class Pause(NamedTuple):
    used: int  # The seconds that the job had run before it.
    length: int


class Record(NamedTuple):
    queue: str
    state: str
    latest: int  # The job's own --begin.
    ready: int  # When it could first have started.
    moved: int = 0  # When a gate last held or released it.
    queued: int = 0  # The seconds for which it was let go before it was held again.
    # The seconds that it had run when it was suspended. While `PAUSING`, when to give that up.
    used: int = 0
    throttle: int = 0  # That of its array.
    pauses: tuple[Pause, ...] = ()  # Those that are over.

    @property
    def paused_for(self) -> int:
        return sum(pause.length for pause in self.pauses)

    def with_pause(self, pause: Pause) -> "Record":
        """The oldest pauses are joined, so the record stays small and their sum stays true."""
        pauses = (*self.pauses, pause)
        if len(pauses) > _MOST_PAUSES:
            first, second, *others = pauses
            pauses = (Pause(first.used, first.length + second.length), *others)
        return self._replace(pauses=pauses, used=0)

    def written_in(self, comment: str) -> str:
        """What others wrote there is kept."""
        pauses = "".join(f"{used}+{length}," for used, length in self.pauses)
        word = "fairobd=" + ";".join(map(str, (*self[:-1], pauses)))
        others = _WORD.sub("", comment)
        return f"{others} {word}" if others else word


def record_in(comment: str) -> Record | None:
    if not (found := _WORD.search(comment)):
        return None
    queue, state, numbers, pauses = found.groups()
    latest, ready, moved, queued, used, throttle = map(int, numbers.split(";")[:-1])
    over = tuple(Pause(*map(int, each.split("+"))) for each in pauses.split(",")[:-1])
    return Record(queue, state, latest, ready, moved, queued, used, throttle, over)
