"""Works out a queue's sums for some rows from its jobs."""

import math

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.features.queues.books.jobs.book import Book
from fairobd.features.queues.books.jobs.register import Columns
from fairobd.features.queues.books.lines import Sums
from fairobd.features.queues.books.progress import SILENCE


def sums_of(book: Book, starts: Vector, ends: Vector, has_baseline: bool) -> Sums:
    """The rows follow one another. Without a baseline of its own, nothing counts as kept back."""
    register, progress = book.register, book.progress
    useful = baseline = register.running.means(starts, ends)
    if has_baseline:
        useful = useful - register.repeating.means(starts, ends)
        baseline = book.baseline.running.means(starts, ends)
    unheard = np.ones(len(starts))
    if progress.first_heard is not None and progress.heard_at is not None:
        is_before = ends < progress.first_heard - SILENCE
        unheard = vector(is_before | (starts > progress.heard_at + SILENCE))

    ended = register.columns.ended
    slots = np.flatnonzero((ended > starts[0]) & (ended <= ends[-1]))
    rows, jobs = np.searchsorted(ends, ended[slots]), register.jobs.selected(slots)
    facts = Columns._make(column[slots] for column in register.columns)
    first_start, last_stop = facts.first_start, facts.last_stop
    has_run = first_start < math.inf
    # A job that the baseline has not started yet is taken to start there when it really did.
    baseline_start = book.baseline.starts[slots]
    baseline_end = np.where(baseline_start < math.inf, baseline_start, first_start) + facts.length
    delay, worst = np.zeros(len(slots)), np.zeros(len(starts))
    np.subtract(last_stop, baseline_end, out=delay, where=has_run & has_baseline)
    np.maximum.at(worst, rows, delay)

    def by_row(amounts: Vector) -> Vector:
        return vector(np.bincount(rows, amounts, len(starts)))

    return Sums(
        useful,
        baseline,
        unheard,
        jobs=by_row(vector(has_run)),
        delay=by_row(delay),
        worst_delay=worst,
        pauses=by_row(jobs.pauses),
        cancelled=by_row(vector(jobs.is_kept & ~has_run)),
        vanished=by_row(vector(last_stop == facts.gone)),
    )
