"""Answers HAProxy's agent checks: it sends a site's name, and gets that site's weight.

HAProxy leaves a weight alone when the agent is silent or gone, so it fails safe by itself.
"""

import asyncio
import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, closing, suppress
from functools import lru_cache

from fairobd.errors import UserError
from fairobd.views.vitals import Vitals


@asynccontextmanager
async def haproxy_agent(vitals: Vitals) -> AsyncIterator[None]:
    async def answer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer), suppress(OSError, ValueError):
            site = (await asyncio.wait_for(reader.readline(), 2)).decode().rstrip("\r\n")
            percent = weight(vitals, site, vitals.now())
            writer.write(b"\n" if percent is None else b"%d%%\n" % percent)

    listener = vitals.config.haproxy
    if listener is None:
        yield
        return
    try:
        server = await asyncio.start_server(answer, listener.host, listener.port, limit=1024)
    except OSError as error:
        raise UserError(
            f"Cannot listen on {listener.listen}: {error.strerror}. Change [haproxy] listen."
        ) from None
    with closing(server):
        yield


def weight(vitals: Vitals, site: str, now: float) -> int | None:
    """As a percentage of the largest site's, which makes the most of HAProxy's whole numbers."""
    if vitals.last is None:
        return None
    decision, inputs = vitals.last.decision, vitals.config.inputs
    # A lead is for warming servers up. The traffic follows when the round starts.
    early = inputs.clock == "wall" and now < decision.time and inputs.lead < vitals.config.round
    return None if early and not decision.revision else _weights(vitals.last.payload).get(site)


@lru_cache(maxsize=1)
def _weights(payload: bytes) -> dict[str, int]:
    shares = {name: site["share"] for name, site in json.loads(payload)["sites"].items()}
    largest = max(shares.values()) or 1
    return {name: round(100 * share / largest) for name, share in shares.items()}
