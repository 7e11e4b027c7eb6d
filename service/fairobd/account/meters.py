"""What a span's meter readings say: how power rises with load, and whether the fleet obeyed."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.account.coverage import WELL_COVERED
from fairobd.account.points import ModelledSite, Points, points_by_site
from fairobd.core.arrays import Vector
from fairobd.ledger.rows import Table

# A slope outside these multiples of the model's is no site's. The meter follows something else.
_LEAST_SLOPE, _MOST_SLOPE = 0.2, 5.0
_KNOWN_SLOPE = 0.1  # A slope counts as known once its error is below this share of the model's.
_LEAST_NOISE = 1e-3  # As a share of the mean power. No meter is better, whatever a few points say.
_OUTLIER = 5  # Standard deviations.
_POINTS_FOR_A_TEST = 6
# How far a line or the model misses the meters, as shares of the mean power.
_LARGE_MISS, _NOTABLE_MISS, _LEAST_MISS = 0.05, 0.02, 0.01


class Meter(NamedTuple):
    deviation: float  # How far it lies above the model, as a share of that.
    slope: float | None  # In MW a unit, where the readings show the model's to be wrong.
    is_slope_known: bool  # Whether the readings pin the slope down, be it the model's or not.


@dataclass(frozen=True)
class Meters:
    by_site: dict[ModelledSite, Meter]
    contradict: bool  # They follow something other than the decisions.

    @classmethod
    def of(cls, tables: Iterable[Table], cut_since: float = math.inf) -> "Meters":
        """Readings that are spread over rounds from `cut_since` on reach beyond the tables."""
        points = points_by_site(tables, cut_since)
        # Where the load is measured, nothing rests on the fleet's obedience.
        assumed = {site: p.selected(p.load_share < WELL_COVERED) for site, p in points.items()}
        return cls(
            {site: _meter_of(each) for site, each in points.items()},
            _contradict([each for each in assumed.values() if len(each.hours)]),
        )

    def slopes(self, table: Table) -> Vector:
        slopes = table.model.power_per_unit.copy()
        for index in range(len(slopes)):
            meter = self.by_site.get(ModelledSite.of(table.model, index))
            if meter and meter.slope is not None:
                slopes[index] = meter.slope
        return slopes


def _meter_of(all_points: Points) -> Meter:
    site, power = all_points.site, all_points.mean(all_points.power)
    modelled = all_points.mean(site.power(all_points.load))
    deviation = (power - modelled) / max(modelled, 1e-9)

    least_noise = _LEAST_NOISE * power
    points = _without_outliers(all_points, least_noise)
    count = len(points.hours)
    if count < 3 or not points.standard_deviation(points.load):
        return Meter(deviation, None, is_slope_known=False)
    slope = _slope(points, points.load)
    if not _LEAST_SLOPE * site.per_unit <= slope <= _MOST_SLOPE * site.per_unit:
        return Meter(deviation, None, is_slope_known=False)
    error = _slope_error(points, slope, least_noise)
    if math.isinf(error):
        # It rests on one round. The others bear it out if they lie that far from the model too.
        if_all_were_slope = site.per_unit + (power - modelled) / all_points.mean(all_points.load)
        is_borne_out = (slope - site.per_unit) * (if_all_were_slope - slope) > 0
        return Meter(deviation, slope if is_borne_out else None, is_slope_known=False)
    margin = (2 + 10 / (count - 2)) * error  # A little more than Student's t at 95%.
    differs = abs(slope - site.per_unit) > margin
    return Meter(deviation, slope if differs else None, error < _KNOWN_SLOPE * site.per_unit)


def _without_outliers(points: Points, least_noise: float) -> Points:
    """A few odd rounds must not set the slope for all the others.

    They are found by a rough line that ignores them: the median of the slopes between pairs of
    points, where a pair counts for as much as its loads differ.
    """
    order, half = np.argsort(points.load), len(points.load) // 2
    if half < _POINTS_FOR_A_TEST:
        return points
    lower, upper = order[:half], order[-half:]
    run, rise = points.load[upper] - points.load[lower], points.power[upper] - points.power[lower]
    if not run.any():
        return points
    slopes, weights = rise[run > 0] / run[run > 0], run[run > 0]
    rough = np.quantile(slopes, 0.5, weights=weights, method="inverted_cdf")
    offsets = points.power - rough * points.load
    distances = np.abs(offsets - np.median(offsets))
    noise = max(1.5 * float(np.median(distances)), least_noise)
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


def _contradict(meters: Sequence[Points]) -> bool:
    """Whether something else explains the meters better than the decisions do."""
    if not meters:
        return False
    power = _pooled(meters, [each.mean(each.power) for each in meters])
    by_lines = _lines_contradict(meters, power)
    return _model_contradicts(meters, power) if by_lines is None else by_lines


def _lines_contradict(meters: Sequence[Points], power: float) -> bool | None:
    """A line fitted to each meter is fair to a wrong model. None if the lines cannot tell."""
    meters = [each for each in meters if len(each.hours) >= _POINTS_FOR_A_TEST]
    if not meters:
        return None
    obeying, halfway, ignoring = (_missed_by_lines(meters, share) for share in (1, 0.5, 0))
    if obeying > max(ignoring / 2, _LARGE_MISS * power):
        return True
    # Where the decisions move little, a smaller miss counts, if it is beyond chance.
    degrees_of_freedom = sum(len(each.hours) - 2 for each in meters)
    beyond_chance = max(1.2, math.sqrt(1 + 25 / degrees_of_freedom))
    if obeying > max(beyond_chance * min(halfway, ignoring), _NOTABLE_MISS * power):
        return True
    return False if ignoring > max(2 * obeying, _LEAST_MISS * power) else None


def _model_contradicts(meters: Sequence[Points], power: float) -> bool:
    """Steady loads fit any line, but not the model. One meter alone may have a wrong `idle_mw`."""
    if len({each.site.name for each in meters}) < 2:
        return False
    obeying = _pooled(meters, [m.rms(m.power - m.site.power(m.load)) for m in meters])
    ignoring = _pooled(meters, [m.rms(m.power - m.site.power(m.baseline)) for m in meters])
    return obeying > max(2 * ignoring, _NOTABLE_MISS * power)


def _missed_by_lines(meters: Sequence[Points], obedience: float) -> float:
    """For a fleet that goes this share of the way from the baseline to the decisions."""
    misses = []
    for points in meters:
        load = points.baseline + obedience * (points.load - points.baseline)
        believable = _LEAST_SLOPE * points.site.per_unit, _MOST_SLOPE * points.site.per_unit
        slope = np.clip(_slope(points, load), *believable)
        misses.append(points.standard_deviation(points.power - slope * load))
    return _pooled(meters, misses)


def _slope(points: Points, load: Vector) -> float:
    """By least squares."""
    centered = load - points.mean(load)
    covariance = points.mean(centered * (points.power - points.mean(points.power)))
    return covariance / (points.mean(centered**2) or 1)


def _pooled(meters: Sequence[Points], values: Sequence[float]) -> float:
    """The root mean square of a value for each meter, weighted by its hours."""
    hours = [each.hours.sum() for each in meters]
    return math.sqrt(np.average(np.square(values), weights=hours))
