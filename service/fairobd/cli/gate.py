"""`fairobd gate`."""

import asyncio
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import aiomqtt

from fairobd.adapters.logs import configure_logs
from fairobd.adapters.mqtt import Topics, check_credentials, client_for, unreachable
from fairobd.cli.output import printable
from fairobd.config.file import Config
from fairobd.daemon.tasks import until_one_ends
from fairobd.errors import UserError, counted, did_you_mean
from fairobd.features.queues.rule import Limit
from fairobd.features.queues.settings import Queue
from fairobd.gates.gate import Gate, between_passes, make
from fairobd.gates.orders import Orders
from fairobd.gates.passes import Chosen, all_that_are_kept, choose
from fairobd.gates.scheduler import Scheduler, SchedulerError

_SECONDS_FOR_A_DECISION = 3
_DONE = {"release": "Released", "resume": "Resumed", "pause": "Paused", "hold": "Held"}


class Mode(NamedTuple):
    overdue: bool
    release_all: bool
    dry_run: bool


def run_gate(
    config: Config, name: str, scheduler_for: Callable[[Queue], Scheduler], mode: Mode
) -> None:
    if mode.overdue and mode.release_all:
        raise UserError("--release-all includes --overdue. Give one of them.")
    queue = _queue_named(name, config)
    if not any(mode):
        check_credentials(config.mqtt)
        configure_logs()
        asyncio.run(_until_stopped(config, queue, scheduler_for(queue)))
        return
    try:
        asyncio.run(_one_pass(config, queue, scheduler_for(queue), mode))
    except SchedulerError as error:
        raise UserError(printable(f"The scheduler failed: {error}")) from None


def _queue_named(name: str, config: Config) -> Queue:
    """A queue that was removed has no wait, so all its jobs are let go."""
    queues: dict[str, Queue] = {each.name: each for each in config.added("queue")}
    if name in queues:
        return queues[name]
    hint = did_you_mean(name, queues)
    warning = f"Warning: no [[queue]] is named {name!r}, so all its jobs are let go.{hint}"
    print(printable(warning), file=sys.stderr)
    return Queue.model_construct(name=name, site="", capacity=1, kw_per_unit=0, wait=0)


async def _until_stopped(config: Config, queue: Queue, scheduler: Scheduler) -> None:
    """A stop releases nothing, since it is usually a restart."""
    stopped = asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopped.set)

    async def wait_for_a_signal() -> None:
        await stopped.wait()

    async with scheduler:
        await until_one_ends(Gate(config, queue, scheduler).run(), wait_for_a_signal())


async def _one_pass(config: Config, queue: Queue, scheduler: Scheduler, mode: Mode) -> None:
    limit = None if mode.overdue or mode.release_all else await _present_limit(config, queue)
    async with scheduler:
        snapshot, now = await scheduler.snapshot(), time.time()
        if mode.release_all:
            chosen = all_that_are_kept(snapshot, queue, now)
        else:
            until = now if mode.overdue else now + between_passes(config, queue)
            chosen = choose(snapshot, queue, limit, now, until)
        refusals = [] if mode.dry_run else await make(scheduler, chosen)
        if mode.release_all and chosen and not (mode.dry_run or refusals):
            # Slurm 22.05 lists the last task of an array with a step only after the others left.
            rest = all_that_are_kept(await scheduler.snapshot(), queue, time.time())
            refusals = await make(scheduler, rest)
            chosen |= {move: chosen.get(move, []) + names for move, names in rest.items()}
    for text in (*snapshot.notes, *refusals):
        print(printable(text), file=sys.stderr)
    queues = config.added("queue")
    if queues and queue not in queues and not chosen:  # A mistyped name must not pass for success.
        raise UserError(printable(f"No job of {queue.name!r} is kept back. Check --queue."))
    _print(chosen, mode.dry_run, len(refusals))
    if refusals:
        raise UserError(f"The scheduler refused {counted(len(refusals), 'call')}. Try again.")


async def _present_limit(config: Config, queue: Queue) -> Limit | None:
    orders = Orders(config, queue.name, time.time())
    try:
        async with client_for(config.mqtt) as client:
            await client.subscribe(Topics(config).decision)
            with suppress(TimeoutError, ValueError):
                async with asyncio.timeout(_SECONDS_FOR_A_DECISION):
                    message = await anext(client.messages)
                orders.hear(message.payload, message.retain, time.time())
    except aiomqtt.MqttError as error:
        print(unreachable(config.mqtt, error), file=sys.stderr)
    limit = orders.limit(time.time())
    if limit is None:
        print("No decision is in force. For two rounds, a gate would let only overdue jobs go.")
    elif limit == Limit():
        print("There is no limit.")
    else:
        print(f"The limit is {limit.units:g} of the queue's {queue.capacity:g} units.")
    return limit


def _print(chosen: Chosen, is_a_dry_run: bool, refused: int) -> None:
    for move, names in chosen.items():
        verb = f"Would {move}" if is_a_dry_run else f"Tried to {move}" if refused else _DONE[move]
        print(printable(f"{verb} {counted(len(names), 'job')}: {', '.join(names)}"))
    if not chosen:
        print("No job needs to be moved.")
