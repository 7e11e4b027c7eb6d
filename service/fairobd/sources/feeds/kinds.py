"""What each kind of web feed asks for, and how its reply becomes readings."""

import re
import time
from typing import Any

from fairobd.config.feeds import JsonFeed, PrometheusFeed, WattTimeFeed, WebFeed
from fairobd.errors import excerpt
from fairobd.sources.feeds.fetching import FeedError, get_json
from fairobd.times import DAY, HOUR, LATEST, format_time

Readings = list[dict[str, Any]]

_TOKEN_SECONDS = 25 * 60  # WattTime's last 30 minutes.


async def from_prometheus(feed: PrometheusFeed, now: float) -> Readings:
    reply = await get_json(feed, _address(feed, "/api/v1/query"), {"query": feed.query})
    (kind,), (result,) = pick(reply, "data.resultType"), pick(reply, "data.result")
    values = pick(result, "[1]" if kind == "scalar" else "[*].value[1]")
    if len(values) != 1:
        raise FeedError(f"the query gives {len(values)} series, where it must give one")
    return _readings(feed, [now], values)


async def from_json(feed: JsonFeed, now: float) -> Readings:
    url = feed.url.get_secret_value()
    for name, day in (("{today}", now), ("{tomorrow}", now + DAY)):
        url = url.replace(name, format_time(day)[:10])
    reply = await get_json(feed, url)
    times = pick(reply, feed.times) if feed.times else [now]
    return _readings(feed, times, pick(reply, feed.values), duration=feed.duration)


class WattTime:
    def __init__(self, feed: WattTimeFeed) -> None:
        self._feed = feed
        self._token, self._renew_at = "", 0.0
        self._looks_back = 7 * DAY  # At first; it gives the planner a history to forecast from.

    async def readings(self, now: float) -> Readings:
        readings = self._points(await self._get("/v3/forecast"))
        span = {"start": format_time(now - self._looks_back), "end": format_time(now)}
        try:
            past = self._points(await self._get("/v3/historical", **span))
        except FeedError as error:
            if error.status != 403:  # Some plans have the forecast alone.
                raise
            past = []
        self._looks_back = 2 * HOUR
        return readings + past  # Where both have a time, the later one in a message wins.

    async def _get(self, path: str, **more: str) -> Any:
        feed = self._feed
        query = {"region": feed.region, "signal_type": feed.signal, **more}
        if time.monotonic() < self._renew_at:
            try:
                return await get_json(feed, _address(feed, path), query, self._token)
            except FeedError as error:
                if error.status != 401:
                    raise
        (self._token,) = pick(await get_json(feed, _address(feed, "/login")), "token")
        self._renew_at = time.monotonic() + _TOKEN_SECONDS
        return await get_json(feed, _address(feed, path), query, self._token)

    def _points(self, reply: Any) -> Readings:
        (unit,) = pick(reply, "meta.units")
        (period,) = pick(reply, "meta.data_point_period_seconds")
        times, values = pick(reply, "data[*].point_time"), pick(reply, "data[*].value")
        return _readings(self._feed, times, values, period, unit)


def _address(feed: WebFeed, path: str) -> str:
    return feed.url.get_secret_value().rstrip("/") + path


def _readings(
    feed: WebFeed, times: list[Any], values: list[Any], duration: Any = None, unit: Any = None
) -> Readings:
    if len(times) != len(values):
        raise FeedError(f"the reply has {len(times)} times for {len(values)} values")
    common = {"duration": duration, "unit": feed.unit or unit}
    return [
        {"time": _seconds_or_text(when), "value": feed.scale * _number(value)} | common
        for when, value in zip(times, values, strict=True)
        if value is not None  # Not published yet.
    ]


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
    """Nulls are kept, unlike in JMESPath, so that times and values stay in step."""
    found = [reply]
    for key in re.findall(r"[^.\[\]]+", path.removeprefix("$")):
        try:
            found = [child for node in found for child in _children(node, key)]
        except (LookupError, TypeError, ValueError):
            raise FeedError(f"the reply has no {key!r} on the path {path}") from None
    return found


def _children(node: Any, key: str) -> list[Any]:
    if isinstance(node, list):
        return node if key == "*" else [node[int(key)]]
    if not isinstance(node, dict):
        raise TypeError
    return list(node.values()) if key == "*" else [node[key]]
