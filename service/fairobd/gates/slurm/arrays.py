"""Which pending tasks of an array are next in line."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from fairobd.gates.slurm.listing import NO_TASK, Row
from fairobd.gates.slurm.record import record_in

_TASKS_IN_LINE = 1000  # Or as many as fill the cluster, if that is more.


class Part(NamedTuple):
    row: Row
    throttle: int = 0
    is_in_line: bool = True  # The others are only reported once the tasks before them have started.


def in_parts(rows: list[Row], throttles: dict[str, int], capacity: float) -> Iterator[Part]:
    waiting: dict[str, list[Row]] = defaultdict(list)
    started: Counter[str] = Counter()
    for row in rows:
        if row.tasks == [NO_TASK] or row.is_blocked:
            yield Part(row, throttles.get(row.number, 0))
        elif row.phase == "pending":
            waiting[row.number].append(row)
        elif row.phase == "ended" and not row.used:
            yield Part(row._replace(tasks=row.tasks[: _most(row, capacity)]))
        else:
            if row.phase != "ended":
                started[row.number] += len(row.tasks)
            yield Part(row)
    for number, alike in waiting.items():
        throttle = throttles.get(number) or _recorded_throttle(alike)
        free = max(0, throttle - started[number]) if throttle else math.inf
        room = _most(alike[0], capacity)
        for row in sorted(alike, key=lambda row: (row.eligible, row.tasks[0])):
            is_throttled = row.reason == "JobArrayTaskLimit" and not throttle
            count = 0 if is_throttled else int(min(free, len(row.tasks)))
            able, throttled = row.tasks[:count], row.tasks[count:]
            parts = (
                Part(row._replace(tasks=able[:room]), throttle),
                Part(row._replace(tasks=able[room:]), throttle, is_in_line=False),
                Part(row._replace(tasks=throttled, is_blocked=True), throttle),
            )
            yield from (part for part in parts if part.row.tasks)
            free, room = free - count, max(0, room - count)


def _most(row: Row, capacity: float) -> int:
    return max(_TASKS_IN_LINE, math.ceil(capacity / max(1, row.size)))


def _recorded_throttle(rows: list[Row]) -> int:
    records = filter(None, (record_in(row.admin_comment) for row in rows))
    return max((record.throttle for record in records), default=0)
