"""The daemon's HTTP routes, all read-only."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web
from prometheus_client import generate_latest

from fairobd.adapters.metrics import Metrics
from fairobd.adapters.vitals import Vitals
from fairobd.errors import UserError

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"


@asynccontextmanager
async def listening(vitals: Vitals, metrics: Metrics) -> AsyncIterator[None]:
    async def scrape(_: web.Request) -> web.Response:
        body = generate_latest(metrics.registry)
        return web.Response(body=body, headers={"Content-Type": _EXPOSITION})

    async def health(_: web.Request) -> web.Response:
        return _verdict(None if vitals.alive else "the control loop is stuck")

    async def readiness(_: web.Request) -> web.Response:
        return _verdict(vitals.trouble)

    application = web.Application()
    application.add_routes(
        [web.get("/metrics", scrape), web.get("/healthz", health), web.get("/readyz", readiness)]
    )
    runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
    await runner.setup()
    http = vitals.config.http
    try:
        try:
            await web.TCPSite(runner, http.host, http.port).start()
        except OSError as error:
            raise UserError(
                f"Cannot listen on {http.listen}: {error.strerror}. Change [http] listen."
            ) from None
        yield
    finally:
        await runner.cleanup()


def _verdict(trouble: str | None) -> web.Response:
    return web.Response(text=f"{trouble or 'ok'}\n", status=503 if trouble else 200)
