"""Tells from meters alone whether the fleet followed its decisions.

Each test asks which load explains the metered power better: the decided one, or the baseline's. An
error is a root mean square in MW, pooled over all the sites.
"""

import math
from collections.abc import Sequence

import numpy as np

from fairobd.ledger.evidence.points import Points

_POINTS_FOR_A_LINE = 6
# Errors as shares of the mean power.
_LARGE_ERROR, _NOTABLE_ERROR, _LEAST_ERROR = 0.05, 0.02, 0.01


def meters_contradict_decisions(sites: Sequence[Points]) -> bool:
    if not sites:
        return False
    mean_power = _pooled(sites, [points.mean(points.power + points.extra) for points in sites])
    by_lines = _lines_contradict(sites, mean_power)
    return _model_contradicts(sites, mean_power) if by_lines is None else by_lines


def _lines_contradict(sites: Sequence[Points], mean_power: float) -> bool | None:
    """Test with a line fitted to each meter, which tolerates a wrong model. None if undecided."""
    sites = [points for points in sites if points.size >= _POINTS_FOR_A_LINE]
    if not sites:
        return None
    error_if_obeyed = _error_of_lines(sites, obedience=1)
    error_if_ignored = _error_of_lines(sites, obedience=0)
    if error_if_obeyed > max(error_if_ignored / 2, _LARGE_ERROR * mean_power):
        return True

    # Where the decisions move little, a smaller error counts if another load fits clearly better.
    best_other_error = min(_error_of_lines(sites, obedience=0.5), error_if_ignored)
    if error_if_obeyed > max(_beyond_chance(sites) * best_other_error, _NOTABLE_ERROR * mean_power):
        return True

    if error_if_ignored > max(2 * error_if_obeyed, _LEAST_ERROR * mean_power):
        return False
    return None


def _beyond_chance(sites: Sequence[Points]) -> float:
    """The ratio of two errors that is five standard deviations from chance, and at least 1.2."""
    degrees_of_freedom = sum(points.size - 2 for points in sites)
    return max(1.2, math.sqrt(1 + 5**2 / degrees_of_freedom))


def _model_contradicts(sites: Sequence[Points], mean_power: float) -> bool:
    """Test against the model. This works for steady loads too, which fit any line.

    It needs two sites, because a single meter's mismatch may just be a wrong `idle_mw`.
    """
    if len({points.site.name for points in sites}) < 2:
        return False
    error_if_obeyed = _pooled(sites, [p.rms(p.power - p.site.power(p.load)) for p in sites])
    error_if_ignored = _pooled(sites, [p.rms(p.power - p.site.power(p.baseline)) for p in sites])
    return error_if_obeyed > max(2 * error_if_ignored, _NOTABLE_ERROR * mean_power)


def _error_of_lines(sites: Sequence[Points], obedience: float) -> float:
    """The lines' error, if the fleet goes this share of the way from baseline to decisions."""
    errors = []
    for points in sites:
        load = points.baseline + obedience * (points.load - points.baseline)
        slope = np.clip(points.slope_against(load), *points.site.believable_slopes)
        errors.append(points.standard_deviation(points.power - slope * load))
    return _pooled(sites, errors)


def _pooled(sites: Sequence[Points], values: Sequence[float]) -> float:
    """The root mean square of a value for each site, weighted by its metered hours."""
    hours = [points.hours.sum() for points in sites]
    return math.sqrt(np.average(np.square(values), weights=hours))
