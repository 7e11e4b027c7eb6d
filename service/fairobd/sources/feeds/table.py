"""Feeds whose replies go through the reader of `fairobd import`."""

import asyncio
import json
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple
from urllib.parse import urljoin

from fairobd.config.feeds import TableFeed
from fairobd.config.settings import Settings
from fairobd.inputs.messages import MOST_READINGS
from fairobd.inputs.signals import Signal
from fairobd.sources.exports.converting import about_thin_rounds
from fairobd.sources.exports.publishers import with_habits
from fairobd.sources.exports.request import Kind, Request, TooManyCells
from fairobd.sources.exports.series.levels import Part
from fairobd.sources.exports.values import combined, parts_of
from fairobd.sources.feeds.conversion import fetched_from, request_of
from fairobd.sources.feeds.fetching import (
    SMALL_REPLY_BYTES,
    FeedError,
    Fetched,
    append,
    fetch,
    filled_in,
    room,
    server_of,
)
from fairobd.sources.feeds.reader import in_another_process, read_json
from fairobd.sources.feeds.streams import Streams
from fairobd.sources.formats.opening import GZIP, ZIP, export_from
from fairobd.sources.formats.parquet import PARQUET

_MOST_UNPACKED = 32 << 20
_THREAD = ThreadPoolExecutor(1)  # More would multiply the memory, and gain no time.


class _Totals(NamedTuple):
    """A reply with only the present value of running totals. A rate needs the previous reply."""

    parts: list[Part]
    request: Request


class Table:
    def __init__(
        self, feed: TableFeed, signal: Signal, settings: Settings, streams: Streams
    ) -> None:
        self._feed, self._signal, self._settings, self._streams = feed, signal, settings, streams

    async def readings(self, now: float) -> Fetched:
        with room() as data:
            await self._fetch_pages(now, data)
            read = await self._read(data)
        if isinstance(read, _Totals):
            series = self._streams.take("", read.parts, read.request, is_timed=True)
            return fetched_from(series, self._feed, self._settings, read.request)
        # Keep that choice, or once a day a sliding window's times would look like ends.
        if read.names_starts:
            self._feed = self._feed.model_copy(update={"stamps": "start"})
        return read

    async def _read(self, data: bytearray) -> Fetched | _Totals:
        """Large replies are read in a process, since a thread delays rounds and
        cannot be stopped.
        """
        read = partial(_read_reply, data, self._feed, self._settings)
        request = partial(request_of, self._feed, self._signal, self._settings, _MOST_UNPACKED)
        if len(data) <= SMALL_REPLY_BYTES and not data.startswith((GZIP, ZIP, PARQUET)):
            with suppress(TooManyCells):
                return await asyncio.get_running_loop().run_in_executor(_THREAD, read, request())
        return await in_another_process(read, replace(request(), most_cells=sys.maxsize))

    async def _fetch_pages(self, now: float, into: bytearray) -> None:
        """Fetch the reply. With `next`, its pages are joined as JSON, one on each line."""
        feed, url, body = self._feed, filled_in(self._feed.url, self._feed, now), None
        if feed.method == "POST":
            body = filled_in(feed.body, feed, now, in_url=False) if feed.body else ""
        if feed.next is None:
            await fetch(feed, url, into, body=body)
            return
        for _ in range(feed.most_pages):
            link = await self._add_page(url, body, feed.next, into)
            if link is None:
                return
            following = urljoin(url, link)
            if server_of(following) != server_of(url):
                raise FeedError(
                    "the next page is on another server, which would get the credentials"
                )
            url = following
        raise FeedError(
            f"the reply has more than the limit of {feed.most_pages} pages (most_pages)"
        )

    async def _add_page(self, url: str, body: str | None, path: str, into: bytearray) -> str | None:
        """Fetch and append one page. Returns the link to the next page, if there is one."""
        with room() as page:
            await fetch(self._feed, url, page, body=body)
            line, link = await read_json(partial(_line_and_link, path), page)
        append(into, b"\n" + line if into else line)
        return link


def _line_and_link(path: str, page: Any) -> tuple[bytes, str | None]:
    import jsonpath

    links = jsonpath.findall(path, page) if isinstance(page, dict | list) else []
    line = json.dumps(page, separators=(",", ":")).encode()
    return line, next(map(str, filter(None, links)), None)


def _read_reply(
    data: bytearray, feed: TableFeed, settings: Settings, request: Request
) -> Fetched | _Totals:
    if not data.strip():
        raise FeedError("the reply is empty")
    export = export_from(bytes(data), "the reply", request)
    request = with_habits(export, request)
    parts = parts_of(export, request)
    del export  # It takes most of the memory.
    if request.counter and all(len(part.readings) == 1 for part in parts):
        return _Totals(parts, request)
    series = combined(parts, request)
    readings = series.readings[-MOST_READINGS:]
    if len(series.readings) > MOST_READINGS:
        request.warnings.append(f"Only its last {MOST_READINGS:,} readings are kept.")
    # A reply begins and ends where its window does, and other fetches cover the rest.
    inner = [t for t in series.thin if readings[0].time <= t <= readings[-1].time - request.round]
    if inner and request.kind not in (Kind.CAPACITY, Kind.LIMIT):
        request.warnings.append(about_thin_rounds(inner))
    return fetched_from(series._replace(readings=readings), feed, settings, request)
