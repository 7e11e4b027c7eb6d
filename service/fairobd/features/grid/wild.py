"""Finds readings of a grid's load that cannot be true."""

import numpy as np

from fairobd.core.arrays import Mask, Vector, vector

# Limits on the logarithm of a ratio. In ERCOT's and PJM's summer of 2024, no hour lay more than 3%
# from the median of the five hours around it, and none differed from the hour before by over 10%.
_FROM_BOTH_SIDES, _FROM_ONE_SIDE = 0.07, 0.2
_FROM_THE_USUAL = np.log(4)
_AROUND = np.arange(5)


def logs_of(loads: Vector) -> Vector:
    """A load of zero gets a finite logarithm, and so is found to be impossible."""
    logs: Vector = np.log(np.maximum(loads, 1e-9))
    return logs


def usual_level(logs: Vector) -> float:
    known = logs[logs == logs]
    return float(np.median(known)) if len(known) else np.nan


def is_impossible(logs: Vector, usual: float) -> Mask:
    """So far from the grid's usual load that the unit is wrong, or the sensor dead."""
    impossible: Mask = np.abs(logs - usual) > _FROM_THE_USUAL
    return impossible


def is_inflated(logs: Vector, wild: Mask, a_day: int) -> Mask:
    """The intervals of each day that jumps, and reaches far above the usual day's highest.

    A fault that lasts for hours is in line with the intervals around it, so it is not wild.
    """

    def highest_by_day(values: Vector) -> Vector:
        return vector(np.fmax.reduceat(values, np.arange(0, len(values), a_day)))

    jumps = highest_by_day(np.abs(np.diff(logs, prepend=np.nan))) > _FROM_ONE_SIDE
    highest = highest_by_day(np.where(wild, np.nan, logs))
    return np.repeat(jumps & (highest > usual_level(highest) + _FROM_ONE_SIDE), a_day)[: len(logs)]


def is_wild(logs: Vector, usual: float) -> Mask:
    """Impossible, or out of line with the intervals around it."""
    impossible = is_impossible(logs, usual)
    if not (np.abs(logs[1:] - logs[:-1]) > _FROM_BOTH_SIDES).any() and not np.isnan(logs.sum()):
        return impossible  # The usual case, in which no median can be far away.
    padded = np.full(len(logs) + 4, np.nan)
    padded[2:-2] = np.where(impossible, np.nan, logs)
    rows = np.arange(len(logs))
    around = np.sort(padded[rows[:, None] + _AROUND])  # NaN comes last.
    counts = (around == around).sum(axis=1)
    median = (around[rows, (counts - 1) // 2] + around[rows, counts // 2]) / 2
    out_of_line = np.abs(logs - median) > np.where(counts == 5, _FROM_BOTH_SIDES, _FROM_ONE_SIDE)
    wild: Mask = impossible | out_of_line
    return wild
