"""Fits a line from a site's load to its metered power, and judges whether to believe its slope."""

import math
from typing import NamedTuple

import numpy as np

from fairobd.ledger.evidence.points import Points

_KNOWN_SLOPE = 0.1  # A slope counts as known once its error is below this share of the model's.
_LEAST_NOISE = 1e-3  # As a share of the mean power. No meter is better, whatever a few points say.
_OUTLIER = 5  # Standard deviations.
_PAIRS_TO_FIND_OUTLIERS = 6
_DEVIATION_PER_MEDIAN_DISTANCE = 1.5  # For normal noise, about.


class MeterFit(NamedTuple):
    deviation: float  # How far the meter lies above the model, as a share of the model's power.
    slope: float | None  # In MW per unit. None unless the readings show that the model's is wrong.
    is_slope_known: bool  # Whether the readings determine the slope, even if it equals the model's.


def fit_meter(all_points: Points) -> MeterFit:
    site, mean_power = all_points.site, all_points.mean(all_points.power)
    modelled_power = all_points.mean(site.power(all_points.load))
    whole_power = modelled_power + all_points.mean(all_points.extra)
    deviation = (mean_power - modelled_power) / max(whole_power, 1e-9)
    without_slope = MeterFit(deviation, slope=None, is_slope_known=False)

    least_noise = _LEAST_NOISE * mean_power
    points = _without_outliers(all_points, least_noise)
    if points.size < 3 or not points.standard_deviation(points.load):
        return without_slope
    slope = points.slope_against(points.load)
    least, most = site.believable_slopes
    if not least <= slope <= most:
        return without_slope

    error = _slope_error(points, slope, least_noise)
    if math.isinf(error):
        # The load differed in one round only, which may have been odd. Accept the slope if it lies
        # between the model's and the one that would explain the whole deviation of all rounds.
        explaining_all = (mean_power - site.idle) / all_points.mean(all_points.load)
        is_between = min(site.per_unit, explaining_all) < slope < max(site.per_unit, explaining_all)
        return MeterFit(deviation, slope if is_between else None, is_slope_known=False)

    margin = (2 + 10 / (points.size - 2)) * error  # A little more than Student's t at 95%.
    differs = abs(slope - site.per_unit) > margin
    return MeterFit(deviation, slope if differs else None, error < _KNOWN_SLOPE * site.per_unit)


def _without_outliers(points: Points, least_noise: float) -> Points:
    """Drop outliers, so that a few unusual rounds cannot set the slope for all the others.

    Outliers are found with a robust line. Its slope is the median of the slopes between pairs of
    points, with each pair weighted by the difference of its loads.
    """
    order, pairs = np.argsort(points.load), points.size // 2
    if pairs < _PAIRS_TO_FIND_OUTLIERS:
        return points
    lower, upper = order[:pairs], order[-pairs:]
    run, rise = points.load[upper] - points.load[lower], points.power[upper] - points.power[lower]
    if not run.any():
        return points
    slopes, weights = rise[run > 0] / run[run > 0], run[run > 0]
    rough_slope = np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf")
    offsets = points.power - rough_slope * points.load
    distances = np.abs(offsets - np.median(offsets))
    noise = max(_DEVIATION_PER_MEDIAN_DISTANCE * float(np.median(distances)), least_noise)
    return points.selected(distances <= _OUTLIER * noise)


def _slope_error(points: Points, slope: float, least_noise: float) -> float:
    """By how much the slope moves when any one point is left out (the jackknife)."""
    weights = points.hours / points.hours.sum()
    centered = points.load - points.mean(points.load)
    variance = points.mean(centered**2)
    leverage = weights * (1 + centered**2 / variance)
    if leverage.max() > 1 - 1e-9:  # The slope rests on a single point.
        return math.inf
    offsets = points.power - slope * points.load
    misses = np.maximum(np.abs(offsets - points.mean(offsets)), least_noise)
    return float(np.linalg.norm(weights * centered * misses / (1 - leverage))) / variance
