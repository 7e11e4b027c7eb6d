"""Runs replays side by side, on this machine's cores or on a Dask cluster."""

import multiprocessing
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from fairobd.config.settings import Settings
from fairobd.errors import UserError
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.trace import Trace

Figures = dict[str, Any]


class Task(NamedTuple):
    settings: Settings  # Not the whole configuration, whose secrets must not travel.
    policy: str
    method: Method


def run_tasks(
    tasks: Sequence[Task], trace: Trace, workers: int | None = None, cluster: str | None = None
) -> Iterator[Figures]:
    """Each task's figures, in the order of the tasks."""
    if cluster:
        yield from _on_cluster(tasks, trace, cluster)
    elif (workers := min(workers or _cores(), len(tasks))) == 1:
        yield from (_figures(task, trace) for task in tasks)
    else:
        # Forking would copy the progress bar's thread in mid-step.
        pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
        try:
            yield from pool.map(_figures, tasks, [trace] * len(tasks))
        finally:
            pool.shutdown(cancel_futures=True)


def _figures(task: Task, trace: Trace) -> Figures:
    (result,) = replay(task.settings, trace, [task.policy], task.method)
    return result.figures(task.settings)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_cluster(tasks: Sequence[Task], trace: Trace, address: str) -> Iterator[Figures]:
    from distributed import Client

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UserError(f"No Dask scheduler answers at --cluster {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError:
            raise UserError(f"The cluster at {address} has no workers. Start one.") from None
        shared = client.scatter(trace, hash=False)
        futures = [client.submit(_figures, task, shared, pure=False) for task in tasks]
        yield from (future.result() for future in futures)
