"""What a span's meter readings say: how power rises with load, and whether the fleet obeyed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.ledger.rows import Table

# A slope outside these multiples of the model's is no site's. The meter follows something else.
_LEAST_SLOPE, _MOST_SLOPE = 0.2, 5.0
_KNOWN_SLOPE = 0.1  # A slope counts as known once its error is below this share of the model's.
_LEAST_NOISE = 1e-3  # As a share of the mean power. No meter is better, whatever a few points say.
_POINTS_FOR_A_RESIDUAL = 6


class Points(NamedTuple):
    """A point for each metered round of one site, or for the rounds that share a reading."""

    hours: Vector
    power: Vector
    load: Vector
    baseline: Vector
    # What the model gives for those two, and its slope.
    power_at_load: Vector
    power_at_baseline: Vector
    model_slope: Vector
    load_share: Vector

    def mean(self, values: Vector) -> float:
        return float(np.average(values, weights=self.hours))

    def selected(self, chosen: Mask) -> "Points":
        return Points(*(column[chosen] for column in self))


class Meter(NamedTuple):
    deviation: float  # How far it lies above the model, as a share of that.
    slope: float | None  # In MW a unit, where the readings show the model's to be wrong.
    is_slope_known: bool  # Whether the readings pin the slope down, be it the model's or not.


@dataclass(frozen=True)
class Meters:
    by_site: dict[str, Meter]
    contradict: bool  # They follow something other than the decisions.

    @classmethod
    def of(cls, tables: Iterable[Table]) -> "Meters":
        points = _points_by_site(tables)
        # Where the load is measured, nothing rests on the fleet's obedience.
        assumed = [each.selected(each.load_share < 0.5) for each in points.values()]
        return cls(
            {site: _meter_of(each) for site, each in points.items()},
            _contradict([each for each in assumed if len(each.hours)]),
        )

    def slopes(self, table: Table) -> Vector:
        slopes = table.model.power_per_unit.copy()
        for index, site in enumerate(table.model.settings.sites):
            if (meter := self.by_site.get(site)) and meter.slope is not None:
                slopes[index] = meter.slope
        return slopes


def means_by_reading(
    starts: Vector, joined_since: Vector, hours: Vector, columns: Matrix
) -> Matrix:
    """Rounds that share a reading become one line, since it says nothing of each alone.

    Returns the summed hours of each line, and then the weighted means of the columns.
    """
    earliest_from_here_on = np.minimum.accumulate(joined_since[::-1])[::-1]
    firsts = np.union1d([0], np.flatnonzero(earliest_from_here_on >= starts))
    summed = np.add.reduceat(hours, firsts)
    means = np.add.reduceat(hours[:, None] * columns, firsts) / summed[:, None]
    return np.column_stack([summed, means])


def _points_by_site(tables: Iterable[Table]) -> dict[str, Points]:
    lines: dict[str, list[Matrix]] = defaultdict(list)
    span_start = math.inf
    for table in tables:
        facts, model = table.facts, table.model
        if table.is_shadow:  # Its decisions are not the metered fleet's, so they need no line.
            continue
        span_start = min(span_start, table.start[0])
        joined_since = table.joined_since(facts.meter_spread_since, facts.load_spread_since)
        # The rest of a reading that began before the span would be set against the wrong load.
        is_usable = (facts.meter_share > 0) & (joined_since >= span_start)
        if not is_usable.any():
            continue
        columns = np.stack(
            [
                np.broadcast_to(table.start[:, None], facts.power.shape),
                joined_since,
                facts.meter_share * table.hours[:, None],
                facts.power,
                facts.metered_load,
                facts.baseline,
                model.power(facts.metered_load),
                model.power(facts.baseline),
                np.broadcast_to(model.power_per_unit, facts.power.shape),
                facts.load_share,
            ],
            axis=-1,
        )
        for index in np.flatnonzero(is_usable.any(axis=0)):
            lines[model.settings.sites[index]].append(columns[is_usable[:, index], index])
    points = {}
    for site, parts in lines.items():
        whole = np.concatenate(parts)
        (starts, joined_since, hours), others = whole[:, :3].T, whole[:, 3:]
        points[site] = Points(*means_by_reading(starts, joined_since, hours, others).T)
    return points


def _meter_of(points: Points) -> Meter:
    power, modelled = points.mean(points.power), points.mean(points.power_at_load)
    deviation = (power - modelled) / modelled if modelled else math.inf if power else 0.0
    count, model_slope = len(points.hours), points.mean(points.model_slope)
    spread = _standard_deviation(points, points.load)
    if count < 3 or not spread:
        return Meter(deviation, None, is_slope_known=False)

    slope = _slope(points, points.load)
    noise = _standard_deviation(points, points.power - slope * points.load)
    error = max(noise, _LEAST_NOISE * power) / (spread * math.sqrt(count - 2))
    margin = (2 + 10 / (count - 2)) * error  # A little more than Student's t at 95%.
    if not _LEAST_SLOPE * model_slope <= slope <= _MOST_SLOPE * model_slope:
        return Meter(deviation, None, is_slope_known=False)
    differs = abs(slope - model_slope) > margin
    return Meter(deviation, slope if differs else None, error < _KNOWN_SLOPE * model_slope)


def _contradict(sites: Sequence[Points]) -> bool:
    """Whether something else explains the meters better than the decisions do.

    A line fitted to each meter is fair to a wrong model, but blind where loads are steady. The
    model itself sees that, but needs two meters: one alone may simply have a wrong `idle_mw`.
    """
    if not sites:
        return False
    power = _pooled(sites, [each.mean(each.power) for each in sites])
    fitted = [each for each in sites if len(each.hours) >= _POINTS_FOR_A_RESIDUAL]
    if fitted:
        obeying, halfway, ignoring = (_missed_by_lines(fitted, share) for share in (1, 0.5, 0))
        if obeying > max(ignoring / 2, 0.05 * power):
            return True
        # Where the decisions move little, a smaller miss counts, if it is beyond chance.
        freedom = sum(len(each.hours) - 2 for each in fitted)
        beyond_chance = max(1.2, math.sqrt(1 + 25 / freedom))
        if obeying > max(beyond_chance * min(halfway, ignoring), 0.02 * power):
            return True
        if ignoring > max(2 * obeying, 0.01 * power):
            return False
    if len(sites) < 2:
        return False
    obeying = _pooled(sites, [_rms(each, each.power - each.power_at_load) for each in sites])
    ignoring = _pooled(sites, [_rms(each, each.power - each.power_at_baseline) for each in sites])
    return obeying > max(2 * ignoring, 0.02 * power)


def _missed_by_lines(sites: Sequence[Points], obedience: float) -> float:
    """For a fleet that goes this share of the way from the baseline to the decisions."""
    loads = (each.baseline + obedience * (each.load - each.baseline) for each in sites)
    return _pooled(sites, list(map(_residual, sites, loads)))


def _residual(points: Points, load: Vector) -> float:
    """The root mean square that is left by the best line of a believable slope."""
    model_slope = points.mean(points.model_slope)
    slope = np.clip(_slope(points, load), _LEAST_SLOPE * model_slope, _MOST_SLOPE * model_slope)
    return _standard_deviation(points, points.power - slope * load)


def _slope(points: Points, load: Vector) -> float:
    centered = load - points.mean(load)
    covariance = points.mean(centered * (points.power - points.mean(points.power)))
    return covariance / (points.mean(centered**2) or 1)


def _standard_deviation(points: Points, values: Vector) -> float:
    return _rms(points, values - points.mean(values))


def _rms(points: Points, values: Vector) -> float:
    return math.sqrt(points.mean(values**2))


def _pooled(sites: Sequence[Points], values: Sequence[float]) -> float:
    """The root mean square of a value for each site, weighted by its metered hours."""
    hours = [each.hours.sum() for each in sites]
    return math.sqrt(np.average(np.square(values), weights=hours))
