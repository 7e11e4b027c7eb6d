"""What the gate tells an operator about Jobs that it does not treat as usual."""

from collections import defaultdict
from collections.abc import Iterator

from fairobd.errors import counted
from fairobd.features.queues.settings import Queue
from fairobd.gates.kubernetes.facts import LABEL
from fairobd.gates.kubernetes.reading import Reading

_MOST_NAMED = 10  # Thousands of Jobs may share a note, and would fill the log.


def on_jobs(readings: list[Reading]) -> Iterator[str]:
    jobs = defaultdict(list)
    for reading in readings:
        for note in reading.notes:
            jobs[note].append((reading.facts.created, reading.facts.name))
    for note, found in jobs.items():
        for _, name in sorted(found)[-_MOST_NAMED:]:
            yield f"the Job {name} {note}"
        if len(found) > _MOST_NAMED:
            yield f"at least one older Job also {note}"


def on_strays(readings: list[Reading], queue: Queue, now: float) -> Iterator[str]:
    """Their label may be mistyped, or have been changed while no gate was running."""
    strays = defaultdict(list)
    for facts in (each.facts for each in readings if not each.record):
        is_held = facts.is_suspended and facts.suspend_set_by == "creator"
        is_late = facts.created + queue.wait < now and not facts.ended
        if is_held and is_late and not facts.manager and facts.label != queue.name:
            strays[facts.label].append(facts.name)
    for label, names in strays.items():
        belonging = "no queue" if label is None else f"the queue {label!r}"
        yield (
            f"this gate will not start {counted(len(names), 'Job')} of {belonging} that never "
            f"ran, such as {min(names)}. It starts only those with the label {LABEL}={queue.name}"
        )
