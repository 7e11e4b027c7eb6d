"""The cluster's Jobs, listed once and then kept up to date by a watch."""

import asyncio
import time

from fairobd.features.queues.settings import Queue
from fairobd.gates.kubernetes.api import Api, Json
from fairobd.gates.kubernetes.facts import facts_of
from fairobd.gates.kubernetes.reading import Reading, read
from fairobd.gates.scheduler import SchedulerError

_SECONDS_TO_KEEP_THE_DELETED = 300  # They are then in several snapshots, so their end is reported.
_SHORTEST_WATCH = 1  # A proxy may end each at once.


class WatchedJobs:
    def __init__(self, api: Api, queue: Queue, namespace: str | None) -> None:
        self._api, self._queue, self._namespace = api, queue, namespace
        self.by_name: dict[str, Reading] = {}
        self._deleted: list[tuple[float, Reading]] = []
        self._watch: asyncio.Task[str] | None = None
        self.notes: list[str] = []

    async def all(self) -> list[Reading]:
        """Once the watch has broken, nothing is returned until the Jobs have been listed again."""
        self.notes = []
        if self._watch is None or self._watch.done():
            broken, self._watch = self._watch, None
            if broken:
                self.notes = [f"the Jobs were listed again, as the watch broke: {broken.result()}"]
            await self._api.connect()
            self._watch = asyncio.create_task(self._follow(await self._list()))
            if self._namespace and not self.by_name:  # The server answers so for any name.
                self.notes.append(f"the namespace {self._namespace} has no Jobs, or does not exist")
        oldest = time.time() - _SECONDS_TO_KEEP_THE_DELETED
        self._deleted = [(at, reading) for at, reading in self._deleted if at > oldest]
        return [*(reading for _, reading in self._deleted), *self.by_name.values()]

    async def stop(self) -> None:
        if self._watch:
            self._watch.cancel()
            await asyncio.wait([self._watch])
            self._watch = None

    def update(self, job: Json) -> None:
        """Take a Job from a reply, which may be ahead of the watch or behind it."""
        new = self._read(job)
        if (old := self.by_name.get(new.facts.name)) and old.facts.version < new.facts.version:
            self.by_name[new.facts.name] = new

    async def _list(self) -> str:
        listed: dict[str, Reading] = {}
        async for page in self._api.pages_of_jobs(self._namespace):
            listed |= {each.facts.name: each for each in map(self._read, page["items"])}
        self.by_name = listed
        return str(page["metadata"]["resourceVersion"])

    async def _follow(self, version: str) -> str:
        """Returns why it had to end."""
        try:
            while True:
                began = time.monotonic()
                async for event in self._api.events(self._namespace, version):
                    version = event["object"]["metadata"]["resourceVersion"]
                    self._take(event["type"], event["object"])
                await asyncio.sleep(began + _SHORTEST_WATCH - time.monotonic())
        except SchedulerError as error:
            return str(error)

    def _take(self, kind: str, job: Json) -> None:
        if kind == "ADDED":
            reading = self._read(job)
            self.by_name[reading.facts.name] = reading
        elif kind == "MODIFIED":
            self.update(job)
        elif kind == "DELETED":
            reading = self._read(job, deleted=(now := time.time()))
            self.by_name.pop(reading.facts.name, None)
            self._deleted.append((now, reading))

    def _read(self, job: Json, deleted: float | None = None) -> Reading:
        facts = facts_of(job, self._queue.resource, deleted)
        old = self.by_name.get(facts.name)
        was_kept = bool(old and old.record and old.record.kept and old.facts.uid == facts.uid)
        return read(facts, self._queue, was_kept)
