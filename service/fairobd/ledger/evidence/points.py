"""Each site's metered power beside its load, as points that a line can be fitted to."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector
from fairobd.ledger.evidence.coverage import WELL_COVERED, is_cut
from fairobd.ledger.rows import Table
from fairobd.models.model import Model


class ModelledSite(NamedTuple):
    """A site and its power model.

    After a change of `pue` or `idle_mw` it counts as another site, since its equipment may have
    changed.
    """

    name: str
    idle: float
    per_unit: float

    @classmethod
    def of(cls, model: Model, index: int) -> "ModelledSite":
        idle, per_unit = float(model.idle_power[index]), float(model.power_per_unit[index])
        return cls(model.settings.sites[index], idle, per_unit)

    @property
    def believable_slopes(self) -> tuple[float, float]:
        """A meter whose slope lies outside these follows something other than the load."""
        return 0.2 * self.per_unit, 5 * self.per_unit

    def power(self, load: Vector) -> Vector:
        return self.idle + self.per_unit * load


class Points(NamedTuple):
    """A point for each metered round, or for the rounds that share a reading."""

    site: ModelledSite
    hours: Vector
    power: Vector  # Without any extra power, which says nothing about the load.
    load: Vector
    baseline: Vector
    load_share: Vector
    extra: Vector  # What features drew beside that. An error is judged against the whole power.

    @property
    def size(self) -> int:
        return len(self.hours)

    def selected(self, chosen: Mask) -> "Points":
        return Points(self.site, *(column[chosen] for column in self[1:]))

    def mean(self, values: Vector) -> float:
        return float(np.average(values, weights=self.hours))

    def rms(self, values: Vector) -> float:
        return math.sqrt(self.mean(values**2))

    def standard_deviation(self, values: Vector) -> float:
        return self.rms(values - self.mean(values))

    def slope_against(self, load: Vector) -> float:
        """The slope of the least-squares line from this load to the power."""
        centered = load - self.mean(load)
        covariance = self.mean(centered * (self.power - self.mean(self.power)))
        return covariance / (self.mean(centered**2) or 1)


def points_by_site(tables: Iterable[Table], cut_since: float) -> dict[ModelledSite, Points]:
    lines: dict[ModelledSite, list[Matrix]] = defaultdict(list)
    span_start = math.inf
    for table in tables:
        facts, span_start = table.facts, min(span_start, table.start[0])
        # A reading that is only partly in the span would be compared with the wrong load.
        is_usable = (facts.meter_share > 0) & ~is_cut(table, span_start, cut_since)
        # The load of a site that takes none is known without readings.
        load_share = np.where(table.model.takes_load, facts.load_share, 1)
        if table.is_shadow:  # Its decisions say nothing of what the metered fleet carried.
            is_usable &= load_share >= WELL_COVERED
        if not is_usable.any():
            continue
        extra = table.model.usable(facts.metered_extra, facts.metered_load)
        columns = [
            np.broadcast_to(table.start[:, None], facts.power.shape),
            table.earliest_reading_start(facts.meter_spread_since, facts.load_spread_since),
            facts.meter_share * table.hours[:, None],
            facts.power - extra,
            facts.metered_load,
            facts.baseline,
            load_share,
            np.maximum(extra, 0),
        ]
        stacked = np.stack(columns, axis=-1)
        for index in np.flatnonzero(is_usable.any(axis=0)).tolist():
            lines[ModelledSite.of(table.model, index)].append(stacked[is_usable[:, index], index])

    points = {}
    for site, parts in lines.items():
        whole = np.concatenate(parts)
        (starts, reading_starts, hours), others = whole[:, :3].T, whole[:, 3:]
        points[site] = Points(site, *means_by_reading(starts, reading_starts, hours, others).T)
    return points


def means_by_reading(
    starts: Vector, reading_starts: Vector, hours: Vector, columns: Matrix
) -> Matrix:
    """Merge rounds that share a reading into one line, since the reading cannot tell them apart.

    Returns the summed hours of each line, and then the weighted means of the columns.
    """
    # A line begins at a round if no round from there on shares a reading with an earlier one.
    earliest_from_here_on = np.minimum.accumulate(reading_starts[::-1])[::-1]
    firsts = np.union1d([0], np.flatnonzero(earliest_from_here_on >= starts))
    summed = np.add.reduceat(hours, firsts)
    means = np.add.reduceat(hours[:, None] * columns, firsts) / summed[:, None]
    return np.column_stack([summed, means])
