"""How long each value holds, and its part in each round."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_low

import numpy as np

from fairobd.core.arrays import vector
from fairobd.errors import UserError
from fairobd.inputs.series import Reading, Series
from fairobd.sources.exports.request import Request
from fairobd.sources.exports.times.stamping import are_alike, interval_lengths, usual_step
from fairobd.sources.refusals import Unsettled
from fairobd.times import (
    DAY,
    HOUR,
    LATEST,
    MOST_ROUNDS,
    format_duration,
    format_time,
    next_round_start,
    round_start,
)

_THIN = 0.75
_STEPS_BRIDGED = 3
_MOST_SKEW = 5  # Seconds by which a stamp may miss the minute that it means.


def with_durations(readings: list[Reading], request: Request) -> tuple[list[Reading], float]:
    """The readings with durations, and the longest time for which a row counts as data.

    A row without an end holds until the next row. Before a gap, it holds for the usual step or to
    the end of its round. That may be longer than the row really covers, hence the second result.
    """
    usual, _ = usual_step([reading.time for reading in readings]) or (0, 0)
    readings = [
        _on_the_minute(each, min(_MOST_SKEW, (each.duration or usual) / 100)) for each in readings
    ]
    starts, length = [reading.time for reading in readings], request.round
    step, count = usual_step(starts) or (0, 0)
    is_regular = count > max(step > length, (len(starts) - 1) // 2)
    if is_regular and step > length and readings[0].duration is None:
        request.notes.append(
            f"Rows come every {format_duration(step)}, so each value holds that long."
        )
    # A local day can be an hour longer than the usual one.
    longest = step + min(step / 2, HOUR) if is_regular else length

    gaps = [later - earlier for earlier, later in pairwise(starts)]
    known = step if is_regular else _STEPS_BRIDGED * median(gaps) if gaps else math.inf

    def duration(start: float, gap: float) -> float | None:
        if request.sum and len(starts) > 1:
            return _in_a_sum(gap, step if is_regular else known / _STEPS_BRIDGED)
        if gap <= longest:
            return gap
        if not is_regular:
            return None
        rest = round_start(start, length) + length - start
        return step if gap == math.inf else min(gap, max(step, rest))

    durations = map(duration, starts, [*gaps, math.inf])
    timed = [
        Reading(r.time, r.value, r.duration or d) for r, d in zip(readings, durations, strict=True)
    ]
    if is_regular and step >= DAY:
        known = longest
    return timed, max(known, *(each.duration or 0 for each in readings))


def _in_a_sum(gap: float, step: float) -> float:
    """A row's duration in a sum. It bridges a missed sample or two, but no longer gap."""
    return gap if gap <= max(1.5 * step, min(_STEPS_BRIDGED * step, HOUR), 300) else step


def with_own_lengths(readings: list[Reading], file: str, request: Request) -> list[Reading]:
    """Gives durations to amounts, such as energy. A missing row leaves a gap."""
    gaps = [later.time - earlier.time for earlier, later in pairwise(readings)]
    if all(r.duration for r in readings):
        lengths: Sequence[float | None] = [None] * len(readings)
    elif request.period:
        lengths = [request.period] * len(readings)
    elif not gaps:
        raise Unsettled(
            f"{file} has one amount of energy, and does not say over what time. Give the length of "
            "its interval with --period.",
            "If it is a running total, add --counter instead.",
        )
    else:
        lengths = each = interval_lengths(gaps, median_low(gaps))
        if 2 * sum(map(are_alike, gaps, gaps[1:])) < len(gaps) - 2:
            only_rise = all(a.value <= b.value for a, b in pairwise(readings))
            raise Unsettled(
                f"The rows of {file} come unevenly, and have no ends. Say with --period over what "
                "time each amount was used, unless they are a running total.",
                "If they are, add --counter.",
                [{"counter": True}] if only_rise else [],
            )
        if not are_alike(each[0], each[-1]):
            request.warnings.append(
                f"The intervals are taken to change from {format_duration(round(each[0]))} to "
                f"{format_duration(round(each[-1]))}. If rows are missing instead, give --period."
            )
    timed = (r._replace(duration=r.duration or n) for r, n in zip(readings, lengths, strict=True))
    return [_on_the_minute(r, min(_MOST_SKEW, (r.duration or 0) / 100)) for r in timed]


def without_sliver(readings: list[Reading], length: int) -> list[Reading]:
    """Trims a last row that reaches only a few seconds into a round."""
    if not (readings and readings[-1].duration):
        return readings
    last = readings[-1]
    end = round_start(last.end(length), length)
    if end > last.time and last.end(length) - end < min(60, length / 50):
        return [*readings[:-1], last._replace(duration=end - last.time)]
    return readings


def thin_rounds(readings: Sequence[Reading], length: int, longest_known: float) -> list[int]:
    """The starts of the rounds that the readings cover in part, but for less than `_THIN`."""
    starts = vector([each.time for each in readings])
    ends = vector([each.end(length) for each in readings])
    touched = np.unique(np.concatenate([starts, ends - 1e-3]) // length * length)
    ends = np.maximum.accumulate(np.minimum(ends, starts + longest_known))
    ends[:-1] = np.minimum(ends[:-1], starts[1:])
    # The seconds covered up to each start and each end.
    covered = np.cumsum(ends - starts)
    edges = np.column_stack([starts, ends]).ravel()
    so_far = np.column_stack([covered - (ends - starts), covered]).ravel()
    seconds = np.interp(touched + length, edges, so_far) - np.interp(touched, edges, so_far)
    return [int(start) for start in touched[seconds < _THIN * length - 1e-3]]


def _on_the_minute(reading: Reading, tolerance: float) -> Reading:
    if not (reading.time % 60 or (reading.duration or 0) % 60):
        return reading

    def snapped(time: float) -> float:
        minute = 60.0 * round(time / 60)
        return minute if abs(minute - time) <= tolerance else time

    start = snapped(reading.time)
    end = reading.duration and snapped(reading.time + reading.duration)
    return Reading(start, reading.value, end and end - start)


def round_means(readings: Sequence[Reading], length: int) -> dict[int, float]:
    """Each round's mean, weighted by time as in the daemon."""
    series = Series(length)
    for reading in readings:
        series.add(reading)
    first, end = readings[0].time, max(map(series.end_of, readings))
    refuse_long_span(first, end, length)
    rounds = range(round_start(first, length), next_round_start(end, length), length)
    return {start: mean for start in rounds if (mean := series.mean(start)) is not None}


def refuse_long_span(first: float, last: float, length: int) -> None:
    if (last - first) / length > MOST_ROUNDS or last >= LATEST:
        end = format_time(min(last, LATEST))
        raise UserError(
            f"The times run from {format_time(first)} to {end}, which is more than "
            f"{MOST_ROUNDS:,} rounds. Check them, and --round."
        )
