"""The gate's rule: which jobs to keep back, and which to let go. Backtests and gates share it."""

import math
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Vector
from fairobd.features.queues.jobs import Unfinished
from fairobd.features.queues.settings import Queue

ROUNDS_A_LIMIT_LASTS = 2  # With no further decision, a gate then keeps nothing back.
# Before prices pause a job again, it runs for this share of its wait for each earlier pause.
_CALM = 1 / 24
_ROUNDING = 1e-9


class Limit(NamedTuple):
    """The most units that may be in use. An infinite limit keeps nothing back."""

    units: float = math.inf
    # For a limit at the meter or a peak. It is never below `units`, and spares no job for calm.
    at_once: float = math.inf


class Moves(NamedTuple):
    """Indices of the jobs, with those that have the least wait left first."""

    release: Indices  # Held jobs that may start.
    resume: Indices
    pause: Indices
    hold: Indices  # Jobs that were let go but do not run yet. To take them back loses nothing.


def moves(jobs: Unfinished, queue: Queue, limit: Limit, now: float, next_pass: float) -> Moves:
    """A job whose wait would be used up before `next_pass` is let go now, whatever the limit."""
    wait_left, is_running, is_paused = jobs.wait_left(now), jobs.is_running, jobs.is_paused
    order = np.argsort(wait_left, kind="stable")
    may_go = np.ones(len(order), dtype=bool)
    if limit.units < math.inf:
        may_go = (wait_left < next_pass - now) | (is_running & ~jobs.may_pause)
        # Paused jobs keep their units, so the jobs that are due can start only in the others.
        has_started = is_running | is_paused
        free = max(0.0, queue.capacity - jobs.size[has_started].sum())
        cannot_start = max(0.0, jobs.size[may_go & ~has_started].sum() - free)
        calm = np.maximum(jobs.pauses * jobs.wait * _CALM, queue.restart)
        # Running jobs come first, so that none is paused only to make room for another.
        for chosen, most, not_in_use in (
            (is_running & (jobs.present_run(now) < calm), limit.at_once, cannot_start),
            (is_running, limit.units, cannot_start),
            (has_started, limit.units, cannot_start),
            (~has_started, limit.units, 0),
        ):
            if len(in_order := order[(chosen & ~may_go)[order]]):
                room = most + not_in_use - jobs.size[may_go].sum()
                may_go[_that_fit(in_order, jobs.size, room, most)] = True
    moving = order[(jobs.is_kept == may_go)[order]]
    let_go, was_paused, runs = may_go[moving], is_paused[moving], is_running[moving]
    return Moves(
        release=moving[let_go & ~was_paused],
        resume=moving[let_go & was_paused],
        pause=moving[~let_go & runs],
        hold=moving[~let_go & ~runs],
    )


def _that_fit(in_order: Indices, sizes: Vector, room: float, most: float) -> Indices:
    """These jobs, until one does not fit. Smaller ones then wait, so that it is not starved.

    A job that is larger than the whole limit is passed over, since no waiting would make room.
    """
    candidates = in_order[sizes[in_order] <= most]
    return candidates[np.cumsum(sizes[candidates]) <= room + _ROUNDING]
