"""Who did what to a job, from Slurm's facts and the gate's record. The time is always passed in."""

import math
import re
from typing import NamedTuple

from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.settings import Queue
from fairobd.gates.slurm.listing import Row
from fairobd.gates.slurm.record import (
    BLOCKED,
    HELD,
    LEFT,
    PAUSED,
    PAUSING,
    RELEASED,
    RESUMING,
    Pause,
    Record,
)

LONGEST_MOVE = 120  # The seconds from reading a job until Slurm has moved it.
_ROUNDING = 2  # Slurm counts whole seconds.
_PAUSE_STATES = PAUSING, PAUSED, RESUMING
_MARK = re.compile(r"(?<![\w:-])fairobd:([\w-]+(?:\.[\w-]+)*)(:pause)?(?![\w:-]|\.\w)")


class Reading(NamedTuple):
    """Slurm was read at some moment between these times."""

    began: int
    ended: int


def fits_in_a_mark(queue: str) -> bool:
    return _MARK.findall(f"fairobd:{queue}") == [(queue, "")]


def marks(row: Row) -> dict[str, bool]:
    """The queues that its comment names, and whether it may be paused."""
    return {queue: bool(pause) for queue, pause in _MARK.findall(row.comment)}


def first_record(row: Row, queue: str) -> Record | None:
    """For a job that has opted in. It counts as held since its submission, gate or no gate."""
    if next(iter(marks(row)), None) != queue or row.is_heterogeneous:
        return None
    if row.eligible > row.submit + _ROUNDING:
        return Record(queue, HELD, latest=row.eligible, ready=row.submit)
    # It has no --begin. The time at which it stops being blocked must not pass for one.
    return Record(queue, LEFT, latest=0, ready=BLOCKED) if row.is_blocked else None


def was_requeued_while_paused(row: Row, record: Record) -> bool:
    return row.is_requeued and row.phase != "ended" and record.state in _PAUSE_STATES


def is_on_hold_from_its_pause(row: Row) -> bool:
    """Slurm leaves such a job on hold for good. `scontrol requeuehold` gives another reason."""
    return row.phase == "pending" and row.is_on_hold and row.reason in ("JobHeldAdmin", "None")


def is_paused_by_a_gate(row: Row, record: Record) -> bool:
    """One that has run for longer since was resumed, and then suspended by someone else."""
    if row.phase != "suspended" or record.state not in _PAUSE_STATES:
        return False
    # A controller that hangs may carry out the gate's call however late.
    return record.state == PAUSING or row.used <= record.used


def is_held_by_a_gate(row: Row, record: Record, now: float) -> bool:
    return row.phase == "pending" and record.state == HELD and row.eligible > now


def brought_up_to_date(row: Row, record: Record, reading: Reading, ready: int) -> Record:
    """`ready` is for a job that is newly free to start."""
    if row.phase == "ended":
        return record
    if is_paused_by_a_gate(row, record):
        state = PAUSED if record.state == PAUSING else record.state
        return record._replace(state=state, used=row.used)
    if record.state in (HELD, RELEASED):
        record = record._replace(state=_state_by_its_begin(row, record, reading))
    # To resume a job would undo a hold that was put on it while it ran.
    is_taken_over = record.queue not in marks(row) or (row.phase == "running" and row.is_on_hold)
    if is_taken_over:
        record = record._replace(state=LEFT)
    is_early = row.phase == "pending" and record.state == LEFT and row.eligible > reading.ended
    if row.is_blocked or is_early:
        return record._replace(ready=BLOCKED)
    if record.ready == BLOCKED:
        record = record._replace(ready=max(row.submit, min(ready, row.eligible or ready)))
    if row.phase == "suspended":
        return record._replace(state=LEFT, used=row.used)
    return _while_running(row, record, reading) if row.phase == "running" else record


def _state_by_its_begin(row: Row, record: Record, reading: Reading) -> str:
    if record.state == HELD:
        if row.eligible == record.latest:
            return HELD
        # It may have started just as a gate tried to hold it again.
        return RELEASED if row.phase != "pending" and row.eligible < record.moved else LEFT
    is_put_off = row.eligible > min(record.moved + LONGEST_MOVE, reading.ended + _ROUNDING)
    return LEFT if is_put_off else RELEASED


def _while_running(row: Row, record: Record, reading: Reading) -> Record:
    """Slurm does not list pauses, but they are the time since the start that was not used."""
    least, most = (time - row.start - row.used - record.paused_for for time in reading)
    if record.state in (PAUSED, RESUMING) or least > _ROUNDING:
        was_seen = record.used or record.state in _PAUSE_STATES
        pause = Pause(min(record.used, row.used) if was_seen else row.used, max(0, most))
        return record.with_pause(pause)._replace(
            state=RELEASED if record.state == RESUMING else LEFT
        )
    if record.state == PAUSING and row.used > record.used:  # That gate got no further.
        return record._replace(state=RELEASED, used=0)
    return record


def job_of(row: Row, record: Record | None, queue: Queue, now: int) -> Job:
    """It has no name yet, since a row may stand for many."""
    runs = _runs(row, record.pauses if record else ())
    started = runs[0].start if runs else math.inf
    submitted = min(
        record.ready or row.submit if record else max(row.submit, row.eligible), started
    )
    ended = max(row.end, submitted, *(run.end for run in runs)) if row.phase == "ended" else None
    job = Job("", submitted, row.size, row.time_limit, 0, False, runs, ended)
    let_go = max(submitted, row.eligible) if record else submitted
    queued = (record.queued if record else 0) + (max(0, started - let_go) if runs else 0)
    job = job._replace(queued=min(queued, started - submitted))
    if not record or record.state == LEFT:
        return job
    may_pause = queue.name in marks(row) and (marks(row)[queue.name] or queue.pause)
    is_paused = is_paused_by_a_gate(row, record) or record.state == PAUSED
    is_held = record.state == HELD and not runs and row.eligible > (ended or now)
    # A paused job whose owner has taken the permission back is due at once.
    can_wait = row.size > 0 and (may_pause or not is_paused)
    wait = max(0, min(record.latest, row.submit + queue.wait) - submitted) if can_wait else 0
    return job._replace(wait=wait, pause=may_pause, is_kept=is_paused or is_held)


def _runs(row: Row, pauses: tuple[Pause, ...]) -> tuple[Run, ...]:
    if row.phase == "pending" or (row.phase == "ended" and not row.used):
        return ()
    runs, since, used = [], row.start, 0
    for pause in pauses:
        end = since + max(0, pause.used - used)
        runs.append(Run(since, end))
        since, used = end + pause.length, max(used, pause.used)
    end_of_last = math.inf if row.phase == "running" else since + max(0, row.used - used)
    return (*runs, Run(since, end_of_last))
