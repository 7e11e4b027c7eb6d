"""One request for JSON, bounded in time and size. No error repeats a URL, a header or a reply."""

import asyncio
import base64
import json
import os
from collections.abc import Mapping
from typing import Any

import aiohttp

from fairobd.config.feeds import WebFeed
from fairobd.config.services import read_secret

MOST_REPLY_BYTES = 8 << 20


class FeedError(Exception):
    def __init__(self, reason: str, status: int = 0, retry_after: float = 0) -> None:
        super().__init__(reason)
        self.status, self.retry_after = status, retry_after


async def get_json(
    feed: WebFeed, url: str, query: Mapping[str, str] | None = None, bearer: str | None = None
) -> Any:
    headers = {name: value.get_secret_value() for name, value in feed.headers.items()}
    password = None if bearer else read_secret(feed.password, feed.password_file)
    if feed.username and password is not None:
        login = base64.b64encode(f"{feed.username}:{password}".encode()).decode()
        headers["Authorization"] = f"Basic {login}"
    elif token := bearer or password:
        headers["Authorization"] = f"Bearer {token}"
    try:
        async with (
            asyncio.timeout(feed.timeout),
            aiohttp.ClientSession() as session,
            # A redirect would carry the headers to wherever it points.
            session.get(url, params=query, headers=headers, allow_redirects=False) as reply,
        ):
            return _parsed(await _body(reply))
    except TimeoutError:
        raise FeedError(f"no reply within {feed.timeout:g} s") from None
    except aiohttp.ClientConnectorError as error:
        number = error.os_error.errno or 0
        is_plain = number > 0 and not isinstance(error, aiohttp.ClientSSLError)
        raise FeedError(
            f"cannot connect: {os.strerror(number) if is_plain else error.os_error}"
        ) from None
    except aiohttp.ClientError as error:
        raise FeedError(f"the request failed with {type(error).__name__}") from None


async def _body(reply: aiohttp.ClientResponse) -> bytearray:
    if reply.status != 200:
        wait = reply.headers.get("Retry-After", "")
        raise FeedError(
            f"HTTP {reply.status}", reply.status, float(wait) if wait.isdecimal() else 0
        )
    body = bytearray()
    async for chunk in reply.content.iter_chunked(1 << 16):
        body += chunk
        if len(body) > MOST_REPLY_BYTES:
            raise FeedError(f"the reply is larger than {MOST_REPLY_BYTES >> 20} MiB")
    return body


def _parsed(body: bytearray) -> Any:
    try:
        return json.loads(body)
    except (ValueError, RecursionError):
        raise FeedError("the reply is not JSON" if body else "the reply is empty") from None
