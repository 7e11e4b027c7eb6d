"""What a span's meter readings say: how power rises with load, and whether the fleet obeyed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fairobd.core.arrays import Matrix, Vector
from fairobd.ledger.evidence.coverage import WELL_COVERED
from fairobd.ledger.evidence.obedience import meters_contradict_decisions
from fairobd.ledger.evidence.points import ModelledSite, points_by_site
from fairobd.ledger.evidence.slopes import MeterFit, fit_meter
from fairobd.ledger.pricing import Draw, as_decided, real
from fairobd.ledger.rows import Table


@dataclass(frozen=True)
class Meters:
    by_site: dict[ModelledSite, MeterFit]
    contradict_decisions: bool

    @classmethod
    def of(cls, tables: Iterable[Table], cut_since: float = math.inf) -> "Meters":
        """Fit the meters to these tables.

        Readings that span several rounds and start from `cut_since` on are skipped, because they
        extend beyond the tables.
        """
        by_site = points_by_site(tables, cut_since)
        # Where the load is measured, the meters need not show whether decisions were followed.
        without_load = [each.selected(each.load_share < WELL_COVERED) for each in by_site.values()]
        return cls(
            {site: fit_meter(points) for site, points in by_site.items()},
            meters_contradict_decisions([each for each in without_load if each.size]),
        )

    def slopes(self, table: Table) -> Vector:
        """The MW that a unit of load draws at each site: the meter's slope, or else the model's."""
        slopes = table.model.power_per_unit.copy()
        for index in range(len(slopes)):
            fit = self.by_site.get(ModelledSite.of(table.model, index))
            if fit and fit.slope is not None:
                slopes[index] = fit.slope
        return slopes


NO_METERS = Meters({}, contradict_decisions=False)


def draws(table: Table, meters: Meters) -> tuple[Draw, Draw]:
    """The draw under the decisions, and the draw under the baseline."""
    fleet = real(table)
    if table.is_shadow:
        return as_decided(table), fleet
    if meters.contradict_decisions:
        return fleet, fleet
    baseline_load = table.facts.baseline
    baseline_power = fleet.power + meters.slopes(table) * (baseline_load - fleet.load)
    baseline_extra = table.model.usable(table.facts.baseline_extra, baseline_load)
    baseline_power += baseline_extra - table.fleet_extra
    # If a reading is spread over several rounds, one round's power may be negative, since only the
    # sum over those rounds has a meaning.
    is_spread = (table.facts.meter_spread_since > 0) | (table.facts.load_spread_since > 0)
    return fleet, Draw(baseline_load, np.where(is_spread, baseline_power, baseline_power.clip(0)))


def unflattened(table: Table, rounds: Table) -> Matrix:
    """The real fleet's power, with its likely variation within long readings restored."""
    model, facts = table.model, table.facts
    whole = rounds.selected(np.searchsorted(rounds.start, table.start, "right") - 1)
    own = whole.facts
    above_the_rounds_mean = (
        model.power_per_unit * (facts.load - own.load) + table.fleet_extra - whole.fleet_extra
    )
    over_parts = np.where(facts.meter_spread_since > 0, above_the_rounds_mean, 0)
    is_over_rounds = (own.meter_spread_since > 0) | (
        (own.load_spread_since > 0) & (own.meter_share == 0)
    )
    expected = model.power(facts.baseline if table.is_shadow else facts.decided, table.fleet_extra)
    return np.where(is_over_rounds, expected, real(table).power + over_parts)
