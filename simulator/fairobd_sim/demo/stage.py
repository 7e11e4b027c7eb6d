"""A broker, the daemon and a player in one process, on loopback. It leaves nothing behind."""

import asyncio
import logging
import signal
import socket
import tempfile
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from itertools import takewhile

from amqtt.broker import Broker
from pydantic import ValidationError

from fairobd.adapters.logs import configure_logs
from fairobd.config.file import Config
from fairobd.daemon.supervisor import Daemon
from fairobd.errors import UserError
from fairobd_sim.demo.gate import play_with_jobs, with_synthetic_jobs
from fairobd_sim.demo.story import Story
from fairobd_sim.demo.terminal import DemoView
from fairobd_sim.traces.player import player_for, repeated
from fairobd_sim.traces.synthetic import SOURCE
from fairobd_sim.traces.trace import Trace

_LOOPBACK = "127.0.0.1"
_BROKER_PORT, _HTTP_PORT = 18830, 9464


async def run_demo(
    config: Config, trace: Trace, rounds: int | None, pace: float, listen: str | None
) -> None:
    """Run the demo. A synthetic trace gets a scripted surge and outage; others play unchanged."""
    configure_logs(logging.CRITICAL)
    story = None
    if config.added("queue"):
        trace = with_synthetic_jobs(trace, config, rounds)
    elif trace.source == SOURCE and len(config.site) > 1:
        story = Story(trace, config.model)
    with tempfile.TemporaryDirectory(prefix="fairobd-demo-") as folder:
        config = _on_loopback(config, folder, listen, tracks=bool(story))
        daemon = Daemon(config, (lambda: story.now) if story else time.time)
        async with _broker(config.mqtt.port), _running(daemon) as running:
            with DemoView(config, trace, rounds) as view:
                playing = asyncio.create_task(_play(config, trace, pace, view, story))
                running.add_done_callback(lambda _: playing.cancel())
                for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                    asyncio.get_running_loop().add_signal_handler(number, playing.cancel)
                with suppress(asyncio.CancelledError):
                    await playing
    view.print_summary()


async def _play(
    config: Config, trace: Trace, pace: float, view: DemoView, story: Story | None
) -> None:
    async with player_for(config) as player:
        await player.daemon_online.wait()
        player.on_decision = view.show
        if story:
            await story.play(player, view, pace)
        elif trace.logs:
            await play_with_jobs(player, config, trace, view, pace)
        else:
            # It plays on until the last round is decided, which may take a later workload.
            rounds = takewhile(lambda _: not view.finished, repeated(trace, config.round))
            await player.play(rounds, pace)


def _on_loopback(config: Config, folder: str, listen: str | None, tracks: bool) -> Config:
    """Whatever the file and the environment say, the demo touches no real broker or store."""
    document = config.settings.model_dump(mode="json")
    document["inputs"] |= {"clock": "wall" if tracks else "event", "grace": "0.2s", "lead": "0s"}
    document["tracking"] = {"enabled": tracks}
    document["mqtt"] = {"url": f"mqtt://{_LOOPBACK}:{_free_port(_BROKER_PORT)}"}
    document["http"] = {"listen": listen or f"{_LOOPBACK}:{_free_port(_HTTP_PORT)}"}
    document["store"] = {"url": f"sqlite:///{folder}/demo.db"}
    try:
        return Config.model_validate(document)
    except ValidationError:
        raise UserError("--listen must look like 127.0.0.1:9464.") from None


def _free_port(preferred: int) -> int:
    try:
        probe = socket.create_server((_LOOPBACK, preferred))
    except OSError:
        probe = socket.create_server((_LOOPBACK, 0))
    with probe:
        return int(probe.getsockname()[1])


@asynccontextmanager
async def _broker(port: int) -> AsyncIterator[None]:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{_LOOPBACK}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
        }
    )
    await broker.start()
    try:
        yield
    finally:
        # amqtt can leave a socket open, and since Python 3.12 a server then waits for ever.
        with suppress(TimeoutError):
            async with asyncio.timeout(1):
                await broker.shutdown()


@asynccontextmanager
async def _running(daemon: Daemon) -> AsyncIterator[asyncio.Task[None]]:
    running = asyncio.create_task(daemon.run())
    try:
        yield running
    finally:
        daemon.stop()
        await running
