"""The store on a thread of its own, so that a slow disk stalls neither HTTP nor keepalives."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import islice
from typing import Any, Self, TypeVar

from fairobd.config.feeds import Feed
from fairobd.config.settings import Settings
from fairobd.control.controller import Memory
from fairobd.control.late_facts import LedgerNews
from fairobd.round.decision import Record
from fairobd.store.database import StoreUnavailable
from fairobd.store.lease import LEASE_SECONDS, LeaseLost
from fairobd.store.requests import Request, waiting_requests
from fairobd.store.writer import Changes, StoreWriter
from fairobd.views.vitals import Vitals

_Result = TypeVar("_Result")


class Storage:
    """Calls run in order, so a read always sees a commit whose caller was cancelled."""

    def __init__(self, vitals: Vitals) -> None:
        self._vitals, config = vitals, vitals.config
        self.delivered = 0  # The last sequence that the broker has; saved with the next commit.
        self._writer = StoreWriter(config)
        self.name = self._writer.reader.database.name
        self._thread = ThreadPoolExecutor(1, "store")

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._call(self._writer.close)
        self._thread.shutdown()

    async def acquire(self) -> bool:
        asked = time.monotonic()
        leading = await self._call(self._writer.acquire)
        if self._vitals.has_lapsed or not leading:  # The state in memory may be out of date.
            self._vitals.controller = self._vitals.last = self._vitals.review = None
        if leading:
            self._renewed(asked)
            self.delivered = await self._call(self._writer.reader.delivered)
        return leading

    async def release(self) -> None:
        with suppress(StoreUnavailable, LeaseLost):  # Then the lease simply runs out.
            await self._call(lambda: self._writer.release(self.delivered))

    async def memory(self) -> tuple[Memory, Record | None]:
        return await self._call(self._writer.reader.memory)

    async def withdraw_readings(self, settings: Settings, feeds: list[Feed], now: float) -> None:
        withdraw = self._writer.withdraw_readings
        await self._call(lambda: withdraw(settings, feeds, now, self.delivered))

    async def requests(self) -> list[Request]:
        return await self._call(lambda: waiting_requests(self._writer.reader))

    async def subscriptions(self) -> set[str]:
        return await self._call(self._writer.reader.subscriptions)

    async def feed_memory(self) -> dict[str, str]:
        return await self._call(self._writer.reader.feed_memory)

    async def past_settings(self) -> list[dict[str, Any]]:
        return await self._call(self._writer.reader.past_settings)

    async def open_ledger(self, settings: Settings) -> LedgerNews:
        """If the store predates the ledger, this returns only once the ledger has been built."""
        await self._call(lambda: self._writer.open_ledger(settings, self.delivered))
        while True:
            asked = self._vitals.heartbeat = time.monotonic()
            if news := await self._call(lambda: self._writer.build_ledger(self.delivered)):
                self._vitals.ledger_version += 1
                return news
            self._renewed(asked)
            self._vitals.trouble = "building the ledger from the decisions of an earlier version"

    async def payloads(self, after: int, most: int) -> list[bytes]:
        return await self._call(lambda: list(islice(self._writer.reader.payloads(after), most)))

    async def commit(self, changes: Changes) -> LedgerNews | None:
        asked = time.monotonic()
        news = await self._call(lambda: self._writer.commit(changes, self.delivered))
        self._renewed(asked)
        if news:
            self._vitals.ledger_version += 1
        return news

    def _renewed(self, asked: float) -> None:
        if self._vitals.config.store.file is None:
            self._vitals.lease_ends = asked + LEASE_SECONDS

    async def _call(self, work: Callable[[], _Result]) -> _Result:
        return await asyncio.get_running_loop().run_in_executor(self._thread, work)
