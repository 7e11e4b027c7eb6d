"""Ways in which a grid's load may go on from its latest reading. Levels are logarithms."""

import numpy as np

from fairobd.core.arrays import Matrix, Vector

DAYS = 28  # Each of them gives a path.
_MOST_HOURS = 74  # A day without readings, and then today and tomorrow with a clock change.
_UNKNOWN = np.full(_MOST_HOURS, np.nan)
# For each path: the hours on its own day, from the one before the latest reading's on.
_EARLIER = np.arange(-1, _MOST_HOURS + 1) - 24 * np.arange(1, DAYS + 1)[:, None]
# An hour in which the load rose faster than usual is followed by more of them. This share of the
# difference carries over to the next hour, and it then fades.
_MOMENTUM, _FADE = 0.5, 0.8
_CARRIED = _MOMENTUM * (1 - _FADE ** np.arange(1, _MOST_HOURS + 1)) / (1 - _FADE)
_NOISE = 0.004  # Hours of a path that are this close may change places.
_MISS_FADES = 0.9  # In an hour, of the amount by which a forecast misses the latest reading.
_SPREAD_AROUND_A_FORECAST = 0.6  # As a share of the paths' own spread.


def paths_from(levels: Vector, latest: int, hours: int) -> Matrix:
    """The hours after `latest`, as each earlier day went on from that hour. NaN where it cannot.

    `levels` has an entry for each hour, and enough of them before `latest`.
    """
    padded = np.concatenate([levels[: latest + 1], _UNKNOWN])
    earlier = padded[latest + _EARLIER[:, : hours + 2]]
    faster = (levels[latest] - levels[latest - 1]) - (earlier[:, 1] - earlier[:, 0])
    faster[faster != faster] = 0
    carried = _CARRIED[:hours]
    paths: Matrix = earlier[:, 2:] + (levels[latest] - earlier[:, 1:2]) + faster[:, None] * carried
    return paths


def around_forecast(paths: Matrix, forecast: Vector, miss: float) -> Matrix:
    """The paths, moved so that they spread around the forecast wherever there is one."""
    expected = forecast + miss * _MISS_FADES ** np.arange(1, len(forecast) + 1)
    moved = expected + _SPREAD_AROUND_A_FORECAST * (paths - paths.mean(axis=0))
    return np.where(forecast == forecast, moved, paths)


def tops_the_day(paths: Matrix, highest_so_far: float) -> Matrix:
    """For each path of one day, the chance that each of its hours is the day's highest."""
    top = np.maximum(paths.max(axis=1, keepdims=True), highest_so_far)
    weights = np.exp((paths - top) / _NOISE)
    all_weights = weights.sum(axis=1, keepdims=True) + np.exp((highest_so_far - top) / _NOISE)
    chances: Matrix = weights / all_weights
    return chances
