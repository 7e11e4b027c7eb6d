"""The feeds for Prometheus and WattTime, and the `json` feed, which reads configured paths."""

import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

from fairobd.config.feeds import JsonFeed, PrometheusFeed, WattTimeFeed, WebFeed
from fairobd.errors import counted, excerpt
from fairobd.inputs.messages import MOST_READINGS
from fairobd.sources.exports.export import listed
from fairobd.sources.feeds.fetching import (
    FeedError,
    Fetched,
    MissingField,
    fetch,
    filled_in,
    payload_of,
    quoted,
    room,
)
from fairobd.sources.feeds.reader import read_json
from fairobd.sources.formats.json_records import leaves
from fairobd.sources.tables.numbers import is_number
from fairobd.times import DAY, HOUR, LATEST, format_time

_TOKEN_SECONDS = 25 * 60  # WattTime's tokens last 30 minutes.
_MOST_WARNINGS = 5
_Read = TypeVar("_Read")


async def from_prometheus(feed: PrometheusFeed, now: float) -> Fetched:
    read = partial(_instant_value, feed, now)
    return await _get_json(feed, _address(feed, "/api/v1/query"), read, {"query": feed.query})


def _instant_value(feed: PrometheusFeed, now: float, reply: Any) -> Fetched:
    for warning in _warnings_in(reply):
        # Versions 2.48 to 2.53 have no other place for their harmless notes.
        if not str(warning).startswith("PromQL info:"):
            raise FeedError(f"the answer may be partial: {quoted(warning, feed)}")
    (kind,), (result,) = pick(reply, "data.resultType"), pick(reply, "data.result")
    values = pick(result, "[1]" if kind == "scalar" else "[*].value[1]")
    if not values and feed.gives_a_limit:
        values = [None]
    if len(values) != 1:
        raise FeedError(f"the query gives {len(values)} series, where it must give one")
    return _readings(feed, [now], values)


async def from_json(feed: JsonFeed, now: float) -> Fetched:
    return await _get_json(feed, filled_in(feed.url, feed, now), partial(_on_paths, feed, now))


def _on_paths(feed: JsonFeed, now: float, reply: Any) -> Fetched:
    times, values = pick(reply, feed.times) if feed.times else [now], pick(reply, feed.values)
    fetched, first_at = _readings(feed, times, values, duration=feed.duration), dict[str, int]()
    for index, (when, value) in enumerate(zip(times, values, strict=True)):
        earlier = index if value is None else first_at.setdefault(str(when), index)
        if values[earlier] != value:
            raise FeedError(
                f"two values are for {excerpt(when)}{_told_apart(reply, feed, earlier, index)}"
            )
    return fetched


def _told_apart(reply: Any, feed: JsonFeed, one: int, other: int) -> str:
    records = pick(reply, feed.values.rpartition("*")[0] + "*")
    first, second = (
        leaves(r) if isinstance(r, dict) else {} for r in (records[one], records[other])
    )
    fields = [key for key, cell in first.items() if second.get(key) != cell and not is_number(cell)]
    return f', which differ in {listed(fields)}; kind = "table" can pick one with `where`' * bool(
        fields
    )


class WattTime:
    def __init__(self, feed: WattTimeFeed) -> None:
        self._feed = feed
        self._token, self._renew_at = "", 0.0
        self._looks_back = 7 * DAY  # The first fetch gives the planner a history to forecast from.

    async def readings(self, now: float) -> Fetched:
        forecast = await self._points("/v3/forecast")
        span = {"start": format_time(now - self._looks_back), "end": format_time(now)}
        try:
            past = await self._points("/v3/historical", **span)
        except FeedError as error:
            if error.status != 403:  # Some plans have the forecast alone.
                missing = f"Only the forecast came. The history: {error}."
                return forecast._replace(warnings=[*forecast.warnings, missing])
            past = Fetched([])
        self._looks_back = 2 * HOUR
        # For the same time the later entry wins, so the history overrides the forecast.
        return Fetched([*forecast.messages, *past.messages], [*forecast.warnings, *past.warnings])

    async def _points(self, path: str, **more: str) -> Fetched:
        feed, url, read = self._feed, _address(self._feed, path), partial(_points_in, self._feed)
        query = {"region": feed.region, "signal_type": feed.signal, **more}
        if time.monotonic() < self._renew_at:
            try:
                return await _get_json(feed, url, read, query, self._token)
            except FeedError as error:
                if error.status != 401:
                    raise
        self._token = await _get_json(feed, _address(feed, "/login"), _token_in)
        self._renew_at = time.monotonic() + _TOKEN_SECONDS
        return await _get_json(feed, url, read, query, self._token)


def _token_in(reply: Any) -> str:
    (token,) = pick(reply, "token")
    return str(token)


def _points_in(feed: WattTimeFeed, reply: Any) -> Fetched:
    (unit,) = pick(reply, "meta.units")
    (period,) = pick(reply, "meta.data_point_period_seconds")
    times, values = pick(reply, "data[*].point_time"), pick(reply, "data[*].value")
    fetched = _readings(feed, times, values, period, unit)
    warnings = [
        f"WattTime warns: {quoted(_in_words(warning), feed)}."
        for warning in _warnings_in(reply["meta"])[:_MOST_WARNINGS]
    ]
    return fetched._replace(warnings=[*fetched.warnings, *warnings])


def _warnings_in(node: Any) -> list[Any]:
    warnings = node.get("warnings") if isinstance(node, dict) else None
    return warnings if isinstance(warnings, list) else [warnings] if warnings else []


def _in_words(warning: Any) -> Any:
    """A warning as text. WattTime's warnings are objects with a type and a message."""
    return ": ".join(map(str, warning.values())) if isinstance(warning, dict) else warning


async def _get_json(
    feed: WebFeed,
    url: str,
    read: Callable[[Any], _Read],
    query: Mapping[str, str] | None = None,
    bearer: str | None = None,
) -> _Read:
    with room() as data:
        await fetch(feed, url, data, query=query, bearer=bearer)
        return await read_json(read, data)


def _address(feed: WebFeed, path: str) -> str:
    return feed.url.get_secret_value().rstrip("/") + path


def _readings(
    feed: WebFeed, times: list[Any], values: list[Any], duration: Any = None, unit: Any = None
) -> Fetched:
    if len(times) != len(values):
        raise FeedError(f"the reply has {len(times)} times for {len(values)} values")
    common = {"duration": duration, "unit": feed.unit or unit}
    messages, errors = [], []
    for when, value in zip(times, values, strict=True):
        try:
            if value is not None or feed.gives_a_limit:  # Any other null is not published yet.
                number = None if value is None else feed.scale * _number(value)
                messages.append({"time": _seconds_or_text(when), "value": number} | common)
        except FeedError as error:
            errors.append(str(error))
        if max(len(messages), len(errors)) > MOST_READINGS:
            raise FeedError(f"the reply has more than the limit of {MOST_READINGS:,} values")
    if len(errors) > len(messages):
        raise FeedError(errors[0])
    payload_of(messages)  # Raises if it is too large, before it leaves the reader's process.
    return Fetched(messages, [f"Left out {counted(len(errors), 'row')}: {e}." for e in errors[:1]])


def _number(value: Any) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise FeedError(f"the value {excerpt(value, 30)} is not a number") from None


def _seconds_or_text(when: Any) -> Any:
    if isinstance(when, str) and when.isdecimal():
        when = float(when)
    is_milliseconds = isinstance(when, int | float) and LATEST <= when < 1000 * LATEST
    return when / 1000 if is_milliseconds else when


def pick(reply: Any, path: str) -> list[Any]:
    """The values at a path. Unlike JMESPath it keeps nulls, so times and values stay aligned."""
    found = [reply]
    for key in re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        try:
            found = [child for node in found for child in _children(node, key)]
        except (LookupError, TypeError, ValueError):
            raise MissingField(f"the reply has no {key!r} on the path {path}") from None
    return found


def _children(node: Any, key: str) -> list[Any]:
    if isinstance(node, list):
        return node if key == "*" else [node[int(key)]]
    if not isinstance(node, dict):
        raise TypeError
    return list(node.values()) if key == "*" else [node[key]]
