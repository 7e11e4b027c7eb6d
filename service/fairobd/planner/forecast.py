"""Forecasts each series from its own past, with no training step.

A forecast is the best linear prediction under a fixed belief about how a series moves: a daily
shape, a weekly shape, a level that drifts, and departures that fade within hours. With an hour of
history that gives persistence, with days a daily profile, and with weeks the weekends.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.inputs.inbox import Foresight, Inbox
from fairobd.inputs.signals import Values
from fairobd.times import HOUR

_SPIKE_HALF_LIFE = 1.0  # Hours.
_DENSE_ROUNDS, _MOST_OLDER_ROUNDS = 168, 504


class _Belief(NamedTuple):
    """Variances of a series' parts, relative to its daily shape. Spans are in hours."""

    daily_width: float  # Larger is closer to a plain sine wave.
    daily_span: float  # How long the daily shape stays as it is.
    weekly: float
    drift: float
    drift_span: float
    departure: float
    departure_span: float
    noise: float

    def covariance(self, hours: Matrix) -> Matrix:
        def periodic(period: float, width: float, span: float) -> Matrix:
            wave: Matrix = np.exp(-2 * (np.sin(np.pi * hours / period) / width) ** 2 - hours / span)
            return wave

        total: Matrix = (
            periodic(24, self.daily_width, self.daily_span)
            + self.weekly * periodic(168, 0.3, 26 * 168)
            + self.drift * np.exp(-hours / self.drift_span)
            + self.departure * np.exp(-hours / self.departure_span)
        )
        return total


# Demand follows people's habits. Prices and emissions follow the weather and fuel too.
_DEMAND = _Belief(1.0, 30 * 24, 0.3, 0.1, 3 * 24, 0.1, 4, 0.002)
_RATES = _Belief(1.5, 14 * 24, 0.1, 1.0, 4 * 24, 0.5, 8, 0.005)


def foresee(inbox: Inbox, settings: Settings, start: int, values: Values) -> Foresight:
    """Forecasts for the rounds after `start`, except where their readings have arrived."""
    history, columns = inbox.history.before(start), inbox.columns
    seen = np.flatnonzero(~np.isnan(history).all(axis=1))
    # Fees are known ahead, so they are left out of the forecast and added to it.
    fees = inbox.fees.of_rounds(start + settings.round * np.arange(float(settings.planner.horizon)))
    past = np.vstack([history[seen[0] if len(seen) else len(history) :], values.array - fees[0]])
    ahead = forecast(past, columns.is_demand, settings.planner.horizon - 1, settings.round)
    ahead = np.where(columns.signed, ahead, np.maximum(ahead, 0))
    for column, name in enumerate(columns.series):
        series = inbox.series[name]
        if series.overlapping(start + settings.round, math.inf):
            for row in range(len(ahead)):
                known = series.mean(start + (row + 1) * settings.round)
                if known is not None:
                    ahead[row, column] = known
    starts = range(
        start + settings.round, start + (len(ahead) + 1) * settings.round, settings.round
    )
    capacities = inbox.capacities.by_round(settings, starts)
    return Foresight(Values(columns, ahead + fees[1:], capacities), len(seen))


def forecast(past: Matrix, is_demand: Mask, ahead: int, round_length: int) -> Matrix:
    """The next rounds of each column. `past` ends with the present."""
    rounds = len(past)
    if rounds > _DENSE_ROUNDS:
        # With fewer distinct lengths, the cached weights are reused more often.
        rounds -= rounds % 24
    past, found = _without_gaps(past)[-1 - _lags(rounds)], np.zeros((ahead, past.shape[1]))
    if (demand := past[:, is_demand]).any():
        # Demand swings in proportion to its level, which the square root evens out.
        roots = _weights(_DEMAND, rounds, ahead, round_length) @ np.sqrt(demand)
        found[:, is_demand] = np.maximum(roots, 0) ** 2

    rates = past[:, ~is_demand]
    typical = np.median(rates, axis=0)
    # A spike differs from the median by more than six median deviations, and by more than twice the
    # size of the median.
    reach = np.maximum(6 * np.median(np.abs(rates - typical), axis=0), 2 * np.abs(typical))
    calm = np.clip(rates, typical - reach, typical + reach)
    hours = np.arange(1, ahead + 1) * round_length / HOUR
    spike = np.outer(0.5 ** (hours / _SPIKE_HALF_LIFE), rates[0] - calm[0])
    found[:, ~is_demand] = _weights(_RATES, rounds, ahead, round_length) @ calm + spike
    return found


def _lags(rounds: int) -> np.typing.NDArray[np.int64]:
    """The lags to use: every recent round, and an evenly spaced sample of the older rounds."""
    stride = max(1, -(-(rounds - _DENSE_ROUNDS) // _MOST_OLDER_ROUNDS))
    return np.concatenate(
        [np.arange(min(rounds, _DENSE_ROUNDS)), np.arange(_DENSE_ROUNDS, rounds, stride)]
    )


@lru_cache(maxsize=512)
def _weights(belief: _Belief, rounds: int, ahead: int, round_length: int) -> Matrix:
    """Ordinary kriging: the level is unknown, so each row of weights sums to one."""
    lags = _lags(rounds)
    by_lag = belief.covariance(np.arange(rounds + ahead + 1) * round_length / HOUR)
    system = np.ones((len(lags) + 1, len(lags) + 1))
    system[:-1, :-1] = by_lag[np.abs(lags[:, None] - lags)] + belief.noise * np.eye(len(lags))
    system[-1, -1] = 0
    targets = np.vstack([by_lag[lags[:, None] + np.arange(1, ahead + 1)], np.ones(ahead)])
    return np.linalg.solve(system, targets)[:-1].T.astype(np.float64)


def _without_gaps(past: Matrix) -> Matrix:
    gaps = np.isnan(past)
    filled, times = past.copy(), np.arange(len(past))
    for column in np.flatnonzero(gaps.any(axis=0)):
        known: Vector = past[~gaps[:, column], column]
        filled[:, column] = np.interp(times, times[~gaps[:, column]], known)
    return filled
