"""Reads Jobs, and moves them by their `suspend`."""

import asyncio
import re
import time
from collections.abc import Sequence
from http import HTTPStatus

from fairobd.errors import UserError, counted, excerpt
from fairobd.features.queues.jobs import Job
from fairobd.features.queues.settings import Queue
from fairobd.gates.kubernetes.api import Api, Json, Refused
from fairobd.gates.kubernetes.facts import RECORD
from fairobd.gates.kubernetes.notes import on_jobs, on_strays
from fairobd.gates.kubernetes.reading import Reading
from fairobd.gates.kubernetes.record import Record
from fairobd.gates.kubernetes.watch import WatchedJobs
from fairobd.gates.scheduler import Move, SchedulerError, Snapshot
from fairobd.times import DAY

_CALLS_AT_ONCE = 16
_TRIES = 5
_LATELY = DAY  # Finished Jobs may stay on a cluster for ever.


class Kubernetes:
    def __init__(self, queue: Queue, namespace: str | None = None) -> None:
        if namespace is not None and not re.fullmatch("[a-z0-9-]{1,63}", namespace):
            raise UserError(f"--namespace: {excerpt(namespace)} is not the name of a namespace.")
        self._queue, self._api = queue, Api()
        self._jobs = WatchedJobs(self._api, queue, namespace)
        self._uids: dict[str, str] = {}  # Of the last snapshot, since a name may be used again.

    async def __aenter__(self) -> "Kubernetes":
        return self

    async def __aexit__(self, *failure: object) -> None:
        await self._jobs.stop()
        await self._api.close()

    async def snapshot(self) -> Snapshot:
        readings, now = await self._jobs.all(), time.time()
        self._uids = {each.facts.name: each.facts.uid for each in readings}
        jobs, blocked = [], []
        for each in readings:
            if each.job and (each.job.ended or now) > now - _LATELY:
                if not each.is_leaving:
                    jobs.append(each.job)
                elif each.record and each.record.kept:
                    blocked.append(each.job)
        strays = on_strays(readings, self._queue, now)
        return Snapshot(jobs, blocked, [*self._jobs.notes, *on_jobs(readings), *strays])

    async def make(self, move: Move, names: Sequence[str]) -> list[str]:
        return await self._write_on_all(names, move)

    async def record(self) -> list[str]:
        names = [name for name, each in self._jobs.by_name.items() if each.is_unwritten]
        return await self._write_on_all(names, None)

    async def _write_on_all(self, names: Sequence[str], move: Move | None) -> list[str]:
        """A server that is slow for one move, as behind a webhook, does not stop the next."""
        waiting, refusals = list(reversed(names)), []
        action = move or "write on"

        async def work() -> None:
            while waiting:
                name = waiting.pop()
                try:
                    await self._write(name, move)
                except SchedulerError as error:
                    refusals.append(f"could not {action} the Job {name}: {error}")
                    if isinstance(error, Refused) and error.code != HTTPStatus.UNAUTHORIZED:
                        continue
                    if waiting:
                        refusals.append(f"did not try to {action} {counted(len(waiting), 'Job')}")
                        waiting.clear()
                    await self._jobs.stop()  # The next snapshot connects anew.

        await asyncio.gather(*(work() for _ in range(_CALLS_AT_ONCE)))
        return refusals

    async def _write(self, name: str, move: Move | None) -> None:
        """The server takes it only if the Job is still as it was read. Else it is read again."""
        for _ in range(_TRIES):
            reading = self._jobs.by_name.get(name)
            if reading is None or reading.facts.uid != self._uids.get(name):
                return
            if (record := await self._next_record(reading, move)) is None:
                return
            try:
                self._jobs.update(await self._api.patch(name, _changes(reading, record)))
                return
            except Refused as error:
                if error.code not in (HTTPStatus.CONFLICT, HTTPStatus.NOT_FOUND):
                    raise
            if (job := await self._api.job(name)) is None:
                return
            self._jobs.update(job)
        raise Refused(HTTPStatus.CONFLICT, f"it was changed by others {_TRIES} times in a row")

    async def _next_record(self, reading: Reading, move: Move | None) -> Record | None:
        """None if there is nothing to write, as when an owner or another gate was first."""
        job, record = reading.job, reading.record
        if job is None or record is None:
            return None
        if move is None:
            return record if reading.is_unwritten else None
        if move != _possible_move(job):
            return None
        if move == "hold":
            # A Job's status does not show a pod that works but is not ready. A hold would kill it.
            pods = await self._api.pods(job.name, reading.facts.selector)
            if any(_has_begun(pod) for pod in pods):
                return record.started(round(time.time(), 3))
        return record.after(move, time.time())


def _possible_move(job: Job) -> Move | None:
    if job.is_kept:
        return "resume" if job.runs else "release"
    if job.runs:
        return "pause" if job.pause is not False else None
    return "hold"


def _has_begun(pod: Json) -> bool:
    status = pod.get("status", {})
    return "startTime" in status or status.get("phase", "Pending") != "Pending"


def _changes(reading: Reading, record: Record) -> Json:
    annotations = {RECORD: record.model_dump_json(exclude_defaults=True)}
    metadata = {"resourceVersion": str(reading.facts.version), "annotations": annotations}
    return {"metadata": metadata, "spec": {"suspend": record.kept}}
