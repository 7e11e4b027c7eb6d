"""What a Job is to one queue's gate: one that it may move, other work, or nothing."""

import math
from typing import NamedTuple

from fairobd.errors import excerpt
from fairobd.features.queues.jobs import Job, Run
from fairobd.features.queues.settings import Queue
from fairobd.gates.kubernetes.facts import LABEL, PAUSE, RECORD, WAIT, Facts
from fairobd.gates.kubernetes.record import Record
from fairobd.times import parse_duration
from fairobd.units import LARGEST_VALUE


class Reading(NamedTuple):
    facts: Facts
    job: Job | None = None
    record: Record | None = None  # Only for a Job that the gate may move.
    is_unwritten: bool = False  # The record says more than the Job's annotation does.
    is_leaving: bool = False  # It is no work of this queue, but the gate must still let it go.
    notes: tuple[str, ...] = ()  # Each goes on from "the Job NAME".


def read(facts: Facts, queue: Queue, was_kept: bool = False) -> Reading:
    """`was_kept` is needed for a held Job that loses its label, since no gate has written on it."""
    notes: list[str] = []
    written = _record_on(facts, notes)
    record = written or Record(uid=facts.uid, queue=queue.name)
    was_in_queue = record.queue == queue.name if written else was_kept
    if facts.label != queue.name and not (was_in_queue and record.kept):
        reading = Reading(facts, _other_work(facts))
        notes.clear()
    elif reason := _reason_to_leave_alone(facts, written):
        reading = Reading(facts, _other_work(facts))
        notes.append(f"is left alone, since {reason}")
    else:
        record = _brought_up_to_date(record, facts, queue.name)
        reading = _own(facts, record, queue, notes)
        is_plainly_held = not written and facts.label == queue.name
        reading = reading._replace(is_unwritten=record != written and not is_plainly_held)
    if facts.ended:
        return reading._replace(record=None, is_unwritten=False)
    return reading._replace(notes=tuple(notes))


def _record_on(facts: Facts, notes: list[str]) -> Record | None:
    if facts.record is None:
        return None
    try:
        record = Record.model_validate_json(facts.record)
    except ValueError:
        notes.append(f"has a damaged {RECORD}, so all time since its creation counts as waiting")
        return None
    return record if record.uid == facts.uid else None


def _reason_to_leave_alone(facts: Facts, record: Record | None) -> str | None:
    if facts.manager:
        return f"{facts.manager} manages it"
    setter = facts.suspend_set_by
    if facts.is_suspended:
        is_as_created = setter == "creator" and (not record or (record.kept and not record.times))
        is_as_recorded = setter == "unknown" and record and record.kept
        if setter == "gate" or is_as_created or is_as_recorded:
            return None
        return (
            "its owner suspended it, or applied its manifest again. No gate will start it. To do "
            """so, run: kubectl patch job NAME -p '{"spec":{"suspend":false}}'"""
        )
    if record and not record.kept and setter != "other":
        return None
    if record:
        return "its owner resumed it"
    return "it was created without `suspend: true`, or its owner resumed it"


def _brought_up_to_date(record: Record, facts: Facts, queue: str) -> Record:
    if record.kept != facts.is_suspended:  # An old copy of the annotation was put back.
        return Record(uid=facts.uid, queue=queue)
    if record.queue != queue:
        record = record.model_copy(update={"queue": queue})
    if record.kept or record.times:
        return record
    # A deadline runs from the release, and such a Job must not be suspended again.
    start = facts.seen_to_run if facts.deadline is None else record.released
    return record.started(start) if start else record


def _own(facts: Facts, record: Record, queue: Queue, notes: list[str]) -> Reading:
    wait, pause = _wait_of(facts, notes), _may_pause(facts, queue, notes)
    if facts.label is None:
        notes.append(f"has lost the label {LABEL} while it was kept back, so it is let go")
    elif facts.label != queue.name:
        notes.append(
            f"was moved to the queue {facts.label!r}. Unless a gate for that queue takes it over, "
            "it is let go when its wait is used up"
        )
    was_released = bool(record.times or record.queued)
    # A deadline that is added now runs from that release, and resuming after it fails the Job.
    is_urgent = facts.deadline is not None and record.kept and was_released
    if facts.label is None or not facts.size or is_urgent:
        wait = 0
    job = Job(facts.name, facts.created, facts.size, _limit_of(facts), wait, pause, record.runs)
    job = _finished(job._replace(is_kept=record.kept, queued=record.queued), facts.ended)
    is_leaving = facts.label != queue.name or not facts.size
    return Reading(facts, job, record, is_leaving=is_leaving)


def _limit_of(facts: Facts) -> float:
    return facts.deadline if facts.deadline and facts.deadline < LARGEST_VALUE else math.inf


def _wait_of(facts: Facts, notes: list[str]) -> float | None:
    try:
        return None if facts.wait is None else min(parse_duration(facts.wait), LARGEST_VALUE)
    except ValueError as error:
        notes.append(f"is not kept back, because of its {WAIT}: {error}")
        return 0


def _may_pause(facts: Facts, queue: Queue, notes: list[str]) -> bool | None:
    pause = None
    if facts.pause is not None:
        word = facts.pause.strip().lower()
        pause = word == "true"
        if word not in ("true", "false"):
            notes.append(f'is not paused, since its {PAUSE} is {excerpt(facts.pause)}, not "true"')
    if facts.deadline is not None and (queue.pause if pause is None else pause):
        notes.append(
            "is not paused while it has an activeDeadlineSeconds, since Kubernetes can fail a Job "
            "that is resumed after its deadline"
        )
        return False
    return pause


def _other_work(facts: Facts) -> Job | None:
    """Each stretch between two suspensions is a job of its own, which cannot wait."""
    if facts.started is None or not facts.size:
        return None
    runs = (Run(facts.started),) if facts.seen_to_run else ()
    job = Job(facts.name, facts.started, facts.size, _limit_of(facts), 0, False, runs)
    return _finished(job, facts.ended)


def _finished(job: Job, ended: float | None) -> Job:
    """The server's times are cut to whole seconds, and its clock is not the gate's."""
    runs = tuple(Run(*(max(time, job.submitted) for time in run)) for run in job.runs)
    job = job._replace(runs=runs)
    return job if ended is None else job.ending_at(ended)
