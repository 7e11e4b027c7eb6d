"""One pass of a gate: from a snapshot and a limit to the moves, and on to the scheduler."""

from collections.abc import Iterator, Sequence

from fairobd.features.queues.jobs import Job, Unfinished
from fairobd.features.queues.rule import Limit, moves
from fairobd.features.queues.settings import Queue
from fairobd.gates.scheduler import Move, Snapshot

Chosen = dict[Move, list[str]]  # The jobs' names. Only moves that have any are listed.
_LETTING_GO: tuple[Move, ...] = "resume", "release"
_KEEPING: tuple[Move, ...] = "hold", "pause"  # Else a waiting job could take a paused one's units.


def choose(
    snapshot: Snapshot, queue: Queue, limit: Limit | None, now: float, until: float
) -> Chosen:
    """With no limit known, only the jobs whose wait is used up by `until` are let go."""

    def due(jobs: Sequence[Job], kinds: Sequence[Move] = _LETTING_GO) -> list[tuple[Move, str]]:
        return [*_moves(jobs, queue, Limit(0), kinds, now, until)]

    if limit is None:
        return _gathered(due(snapshot.jobs) + due(snapshot.blocked))
    found = [*_moves(snapshot.jobs, queue, limit, _KEEPING + _LETTING_GO, now, until)]
    if snapshot.lends_paused_units and _leaves_a_job_paused(snapshot.jobs, _gathered(found)):
        found = [each for each in found if each[0] != "release"] + due(snapshot.jobs, ["release"])
    return _gathered(found + due(snapshot.blocked))


def all_that_are_kept(snapshot: Snapshot, queue: Queue, now: float) -> Chosen:
    jobs = [*snapshot.jobs, *snapshot.blocked]
    return _gathered([*_moves(jobs, queue, Limit(), _LETTING_GO, now, now)])


def _leaves_a_job_paused(jobs: Sequence[Job], chosen: Chosen) -> bool:
    paused = {job.name for job in jobs if job.is_kept and job.runs and job.ended is None}
    return "pause" in chosen or bool(paused.difference(chosen.get("resume", ())))


def _moves(
    jobs: Sequence[Job], queue: Queue, limit: Limit, kinds: Sequence[Move], now: float, until: float
) -> Iterator[tuple[Move, str]]:
    unfinished = [job for job in jobs if job.ended is None]
    chosen = moves(Unfinished.of(unfinished, queue), queue, limit, now, until)._asdict()
    return ((move, unfinished[index].name) for move in kinds for index in chosen[move].tolist())


def _gathered(found: list[tuple[Move, str]]) -> Chosen:
    chosen: Chosen = {}
    for move, name in found:
        chosen.setdefault(move, []).append(name)
    return chosen
