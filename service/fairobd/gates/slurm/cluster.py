"""Slurm as a gate's scheduler.

A job is held by its begin time, so Slurm starts it by itself if every gate dies. Slurm has no
conditional write, so the jobs are read again just before each one.
"""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import NamedTuple

from fairobd.errors import UserError
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.settings import Queue
from fairobd.gates.scheduler import Move, Snapshot
from fairobd.gates.slurm import history
from fairobd.gates.slurm.arrays import in_parts
from fairobd.gates.slurm.commands import Command, scontrol
from fairobd.gates.slurm.history import LONGEST_MOVE, Reading
from fairobd.gates.slurm.listing import NO_TASK, Row, read_rows, read_throttles
from fairobd.gates.slurm.record import (
    BLOCKED,
    HELD,
    LEFT,
    PAUSING,
    RELEASED,
    RESUMING,
    Record,
    record_in,
)

_STARTED = "running,suspended"
_PAUSES_AT_ONCE = 200


class _Entry(NamedTuple):
    row: Row
    record: Record | None  # As it should be now. There is none for other people's jobs.
    is_in_line: bool


class _Own(NamedTuple):
    row: Row
    record: Record


class Slurm:
    def __init__(self, queue: Queue) -> None:
        if not history.fits_in_a_mark(queue.name):
            raise UserError(
                f"No Slurm job could join the queue {queue.name!r}, since its name must be one "
                "word of a comment. Use only letters, digits, '-', '_' and dots between them."
            )
        self._queue = queue
        self._seen_at, self._has_news = 0, False
        self._groups: dict[str, Row] = {}  # The tasks behind each name in `Snapshot.blocked`.
        # In case an administrator, or a gate that read the job earlier, writes over a record.
        self._paused: dict[str, Record] = {}

    async def __aenter__(self) -> "Slurm":
        return self

    async def __aexit__(self, *failure: object) -> None:
        pass

    async def snapshot(self) -> Snapshot:
        self._seen_at = int(time.time())
        entries, now = await self._read("all"), int(time.time())
        jobs: list[Job] = []
        blocked: list[Job] = []
        self._groups, self._has_news = {}, bool(_news(entries) or self._requeued(entries))
        for row, record, is_in_line in entries:
            job = history.job_of(row, record, self._queue, now)
            if is_in_line and row.size and _could_start(row, record, now):
                jobs += [job._replace(name=row.name(task)) for task in row.tasks]
            elif job.is_kept and job.ended is None:
                self._groups[name := ",".join(row.addresses())] = row
                blocked.append(job._replace(name=name))
        notes = [*filter(None, map(self._note, entries))]
        # Slurm gives a suspended job's CPUs to other jobs, but keeps its GPUs.
        return Snapshot(jobs, blocked, notes, lends_paused_units=self._queue.resource != "gpu")

    async def make(self, move: Move, names: Sequence[str]) -> list[str]:
        wanted = set(names)
        for row in filter(None, map(self._groups.get, names)):
            wanted.update(map(row.name, row.tasks))
        if move == "release":
            return await self._release(await self._own(wanted, "pending,suspended"))
        if move == "hold":
            return await self._hold(await self._own(wanted, "pending,suspended"))
        if move == "resume":
            return await self._resume(wanted)
        refusals = []
        for first in range(0, len(names), _PAUSES_AT_ONCE):
            refusals += await self._pause(set(names[first : first + _PAUSES_AT_ONCE]))
        return refusals

    async def record(self) -> list[str]:
        if not self._has_news:
            return []
        self._has_news = False
        entries = await self._read("all")
        requeued = self._requeued(entries)
        stuck = [row for row, _ in requeued if history.is_on_hold_from_its_pause(row)]
        # The record changes only once the hold is seen to be gone, so a refusal is tried again.
        free = [
            _Own(row, record._replace(state=LEFT)) for row, record in requeued if not row.is_on_hold
        ]
        return await scontrol([*_for_each("release", stuck), *_updates([*_news(entries), *free])])

    def _requeued(self, entries: list[_Entry]) -> list[_Own]:
        """Jobs that were requeued while paused, as when a node fails, unless someone holds them."""
        return [
            _Own(row, record)
            for row, _, _ in entries
            if row.is_requeued
            and (record := record_in(row.admin_comment))
            and record.queue == self._queue.name
            and history.was_requeued_while_paused(row, record)
            and (not row.is_on_hold or history.is_on_hold_from_its_pause(row))
        ]

    async def _release(self, found: list[_Own]) -> list[str]:
        now = int(time.time())
        released = (
            _Own(row, record._replace(state=RELEASED, moved=now))
            for row, record in found
            if history.is_held_by_a_gate(row, record, now)
        )
        return await scontrol(_updates(released, "StartTime=now"))

    async def _hold(self, found: list[_Own]) -> list[str]:
        now, commands = int(time.time()), []
        for row, record in found:
            if row.phase == "pending" and record.state == RELEASED and record.latest > now:
                queued = record.queued + max(0, now - max(record.moved, record.ready))
                begin = f"StartTime={datetime.fromtimestamp(record.latest, UTC):%Y-%m-%dT%H:%M:%S}"
                held = record._replace(state=HELD, moved=now, queued=queued)
                commands += _updates([_Own(row, held)], begin)
        return await scontrol(commands)

    async def _pause(self, names: set[str]) -> list[str]:
        refusals = await scontrol(
            _updates(
                _Own(row, record._replace(state=PAUSING, used=row.used + LONGEST_MOVE))
                for row, record in await self._own(names, _STARTED)
                if row.phase == "running" and record.state in (HELD, RELEASED, PAUSING)
            )
        )
        # Nothing would resume a job that was suspended without its record.
        meant = [
            each
            for each in await self._own(names, _STARTED)
            if each.row.phase == "running" and each.record.state == PAUSING
        ]
        self._paused |= {row.name(task): record for row, record in meant for task in row.tasks}
        refusals += await scontrol(_for_each("suspend", (row for row, _ in meant)))
        return refusals + await self._confirm()

    async def _resume(self, names: set[str]) -> list[str]:
        found = await self._own(names, _STARTED)
        paused = [each for each in found if history.is_paused_by_a_gate(*each)]
        refusals = await scontrol(
            _updates(_Own(row, record._replace(state=RESUMING)) for row, record in paused)
        )
        refusals += await scontrol(_for_each("resume", (row for row, _ in paused)))
        return refusals + await self._confirm()

    async def _confirm(self) -> list[str]:
        return await scontrol(_updates(_news(await self._read(_STARTED))))

    async def _own(self, names: set[str], states: str) -> list[_Own]:
        found = []
        for row, record, _ in await self._read(states):
            if record and (tasks := [task for task in row.tasks if row.name(task) in names]):
                found.append(_Own(row._replace(tasks=tasks), record))
        return found

    async def _read(self, states: str) -> list[_Entry]:
        """The states must include that of suspended jobs."""
        began = int(time.time())
        rows = await read_rows(self._queue.resource, states)
        reading = Reading(began, int(time.time()))
        has_arrays = any(row.phase == "pending" and row.tasks != [NO_TASK] for row in rows)
        throttles = await read_throttles() if has_arrays else {}
        entries = []
        for row, throttle, is_in_line in in_parts(rows, throttles, self._queue.capacity):
            if record := self._record_of(row):
                record = record._replace(throttle=throttle or record.throttle)
                record = history.brought_up_to_date(row, record, reading, self._seen_at)
            entries.append(_Entry(row, record, is_in_line))
        self._paused = {
            row.name(task): record
            for row, record, _ in entries
            if record and history.is_paused_by_a_gate(row, record)
            for task in row.tasks
        }
        return entries

    def _record_of(self, row: Row) -> Record | None:
        if row.is_requeued:  # Its begin time is now Slurm's own.
            return None
        record = record_in(row.admin_comment) or history.first_record(row, self._queue.name)
        known = self._paused.get(row.name(row.tasks[0]))
        is_intact = record and history.is_paused_by_a_gate(row, record)
        if known and not is_intact and history.is_paused_by_a_gate(row, known):
            return known
        return record if record and record.queue == self._queue.name else None

    def _note(self, entry: _Entry) -> str | None:
        row, record, _ = entry
        if row.phase == "ended" or not (marks := history.marks(row)):
            return None
        if row.phase == "suspended" and record and not history.is_paused_by_a_gate(row, record):
            why = "has no record of a pause by a gate, but is suspended"
        elif (record and record.latest) or row.is_requeued:
            return None
        elif (other := next(iter(marks))) != self._queue.name:
            why = f"is marked for the queue {other!r}"
        elif not record and record_in(row.admin_comment):
            why = "was in another queue"
        else:
            why = "is heterogeneous" if row.is_heterogeneous else "has no --begin"
        return f"Job {row.number} {why}, so it is left alone."


def _could_start(row: Row, record: Record | None, now: int) -> bool:
    if row.phase in ("running", "suspended") or row.used:
        return True
    if record:
        return record.ready != BLOCKED
    return not row.is_blocked and 0 < row.eligible <= (row.end if row.phase == "ended" else now)


def _news(entries: list[_Entry]) -> list[_Own]:
    """The records to write, in order.

    Slurm makes a whole job of each pending task that is changed apart from the rest of its array.
    So they all get the commonest record first, and only the others are then changed again.
    """
    alike: dict[object, list[_Own]] = {}
    tasks: Counter[str] = Counter()
    for row, record, _ in entries:
        tasks[row.number] += len(row.tasks)
        if record and row.phase != "ended" and record != record_in(row.admin_comment):
            key = row.number, row.admin_comment if row.phase == "pending" else row.tasks[0]
            alike.setdefault(key, []).append(_Own(row, record))
    news = []
    for parts in alike.values():
        row, record = max(parts, key=lambda part: len(part.row.tasks))
        whole = row._replace(tasks=[task for part in parts for task in part.row.tasks])
        if row.phase == "pending" and len(whole.tasks) == tasks[row.number]:
            whole = whole._replace(tasks=[NO_TASK])  # A list with gaps would split the array too.
        news += [_Own(whole, record), *(part for part in parts if part.record != record)]
    return news


def _updates(jobs: Iterable[_Own], *changes: str) -> list[Command]:
    return [
        (
            "update",
            f"JobId={each}",
            *changes,
            f"AdminComment={record.written_in(row.admin_comment)}",
        )
        for row, record in jobs
        for each in row.addresses()
    ]


def _for_each(verb: str, rows: Iterable[Row]) -> list[Command]:
    return [(verb, row.name(task)) for row in rows for task in row.tasks]
