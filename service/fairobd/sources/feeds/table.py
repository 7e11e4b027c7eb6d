"""Feeds that go through the reader of `fairobd import`: replies from a URL, and MQTT messages."""

import asyncio
import json
import os
import pickle
import sys
from dataclasses import fields
from subprocess import DEVNULL, PIPE
from urllib.parse import urljoin

from fairobd.config.feeds import MqttFeed, TableFeed
from fairobd.config.settings import Settings
from fairobd.errors import Refused, UserError
from fairobd.inputs.messages import MOST_READINGS
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import CAPACITY
from fairobd.sources.exports.converting import Conversion
from fairobd.sources.exports.export import Export
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.stamping import TAKEN_AS_STARTS
from fairobd.sources.exports.values import is_wanted, numbers_in, read_series, value_column
from fairobd.sources.feeds.fetching import (
    MOST_REPLY_BYTES,
    FeedError,
    Fetched,
    fetch,
    filled_in,
    json_of,
    server_of,
)
from fairobd.sources.formats.json_records import has_tables, leaves
from fairobd.sources.formats.opening import GZIP, ZIP, export_from, parse_json
from fairobd.sources.tables.sheet import Row
from fairobd.text import decode
from fairobd.units import refuse_other_money

_MOST_UNPACKED = 32 << 20
_MOST_IN_THREAD = 1 << 17
_SECONDS_TO_READ = 60
_MOST_MESSAGE_BYTES = 1 << 16


class Table:
    def __init__(self, feed: TableFeed, settings: Settings) -> None:
        self._feed, self._settings = feed, settings

    async def readings(self, now: float) -> Fetched:
        data, job = await self._pages(now), (self._feed, self._settings)
        if len(data) > _MOST_IN_THREAD or data.startswith((GZIP, ZIP)):
            fetched = await _in_another_process(data, *job)
        else:
            fetched = await asyncio.to_thread(read_reply, data, *job)
        if fetched.names_starts:  # Or a sliding window would pass for ends once a day.
            self._feed = self._feed.model_copy(update={"stamps": "start"})
        return fetched

    async def _pages(self, now: float) -> bytes:
        """Several are given as JSON, one on each line."""
        feed, url, body = self._feed, filled_in(self._feed.url, self._feed, now), None
        if feed.method == "POST":
            body = filled_in(feed.body, feed, now, in_url=False) if feed.body else ""
        if feed.next is None:
            return await fetch(feed, url, body=body)
        import jsonpath

        lines: list[bytes] = []
        for _ in range(feed.most_pages):
            page = json_of(await fetch(feed, url, body=body))
            lines.append(json.dumps(page, separators=(",", ":")).encode())
            if sum(map(len, lines)) > MOST_REPLY_BYTES:
                raise FeedError(f"the pages are larger than {MOST_REPLY_BYTES >> 20} MiB")
            links = jsonpath.findall(feed.next, page) if isinstance(page, dict | list) else []
            if not any(links):
                return b"\n".join(lines)
            following = urljoin(url, str(next(filter(None, links))))
            if server_of(following) != server_of(url):
                raise FeedError(
                    "the next page is on another server, which would get the credentials"
                )
            url = following
        raise FeedError(
            f"the reply has more than the limit of {feed.most_pages} pages (most_pages)"
        )


def read_reply(data: bytes, feed: TableFeed | MqttFeed, settings: Settings) -> Fetched:
    request = _request(feed, settings)
    if not data.strip():
        raise FeedError("the reply is empty")
    readings, unit = read_series(export_from(data, "the reply", request), request)
    if len(readings) > MOST_READINGS:
        request.warnings.append(f"Only its last {MOST_READINGS:,} readings are kept.")
    return _converted(readings[-MOST_READINGS:], unit, feed, settings, request)


def read_message(
    data: bytes, feed: MqttFeed, settings: Settings, now: float
) -> tuple[Fetched, bool]:
    """Also whether it had a time of its own. Without one it is a sample of the present."""
    if len(data) > _MOST_MESSAGE_BYTES:
        raise FeedError(f"the message is larger than {_MOST_MESSAGE_BYTES >> 10} KiB")
    text, request = decode(data, "the message").strip(), _request(feed, settings)
    parsed = parse_json(text, "the message") if text.startswith(("{", "[")) else None
    if parsed is None and "\n" not in text:
        parsed = {feed.column or "value": text.strip('"')}
    if isinstance(parsed, dict) and not has_tables(parsed):
        cells = leaves(parsed)
        export = Export("the message", list(cells), [Row(1, list(cells.values()))], is_reply=True)
        if not is_wanted(export, request):
            return Fetched([]), False
        values, unit = numbers_in(export, value_column(export, (), request), (), request)
        return _converted([Reading(now, float(values[0]))], unit, feed, settings, request), False
    export = export_from(data, "the message", request)
    if not is_wanted(export, request):
        return Fetched([]), True
    readings, unit = read_series(export, request)
    return _converted(readings, unit, feed, settings, request), True


def _request(feed: TableFeed | MqttFeed, settings: Settings) -> Request:
    options = feed.model_dump(include={each.name for each in fields(Request)} - {"where", "period"})
    return Request(
        **options, where=tuple(feed.where.items()), period=feed.period, round=settings.round,
        most_bytes=_MOST_UNPACKED, skips_bad_rows=True,
        values_stand=feed.series.startswith(CAPACITY.name),
    )  # fmt: skip


def _converted(
    readings: list[Reading],
    seen: str | None,
    feed: TableFeed | MqttFeed,
    settings: Settings,
    request: Request,
) -> Fetched:
    """As in `import`, values stay as they are unless an option asks. But other money is refused."""
    unit, factor = feed.unit or (seen if feed.convert else None), feed.scale
    if feed.exchange_rate or feed.carbon_price or not unit:
        conversion = Conversion(feed.convert, feed.unit, feed.exchange_rate, feed.carbon_price)
        notes: list[str] = []
        unit, factor = None, factor * conversion.to_money_per_mwh(seen, notes)
        if seen and factor == 1 and not feed.exchange_rate:
            if settings.fleet.states_currency:
                refuse_other_money(seen, settings.fleet.currency, whole_too=True)
            if notes:
                request.warnings.append(
                    f"The values are in {seen}, and not converted. Add convert = true."
                )
    messages = [
        {
            "time": r.time,
            "value": factor * r.value,
            "duration": r.duration or feed.period,
            "unit": unit,
        }
        for r in readings
    ]
    return Fetched(messages, request.warnings, TAKEN_AS_STARTS in request.notes)


async def _in_another_process(*job: object) -> Fetched:
    """A long read would hold up rounds from a thread, and could not be stopped."""
    command = sys.executable, "-P", "-m", "fairobd.sources.feeds.table"
    child = await asyncio.create_subprocess_exec(*command, stdin=PIPE, stdout=PIPE, stderr=DEVNULL)
    try:
        async with asyncio.timeout(_SECONDS_TO_READ):
            answer, _ = await child.communicate(pickle.dumps(job))
    except TimeoutError:
        raise FeedError(f"the reply was not read within {_SECONDS_TO_READ} s") from None
    finally:
        if child.returncode is None:
            child.kill()
            await child.wait()
    outcome: Fetched | Exception = (
        pickle.loads(answer) if answer else FeedError("the reader crashed")
    )
    if isinstance(outcome, Exception):
        raise outcome
    return outcome


def _answer_the_daemon() -> None:
    os.nice(10)
    outcome: Fetched | Exception
    try:
        outcome = read_reply(*pickle.load(sys.stdin.buffer))
    except (FeedError, Refused, UserError) as error:
        outcome = error
    pickle.dump(outcome, sys.stdout.buffer)


if __name__ == "__main__":
    _answer_the_daemon()
