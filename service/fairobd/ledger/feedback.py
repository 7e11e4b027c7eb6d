"""What the ledger tells the controller: how far the facts have moved from what it assumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.ledger.pricing import Draw, modelled, price, real
from fairobd.ledger.rows import Row, Table, table_of
from fairobd.round.settlement import Settlement, decay
from fairobd.round.standing import Charge, Drift

_ROUNDING = 1e-9


class Deviation(NamedTuple):
    """How some rows differ from what the controller assumed. Each field has a line for each row."""

    # The real amount less the assumed one.
    bill: Matrix
    damage: Matrix
    burden: Matrix
    # For the time that is metered: the meter's MWh, the model's, and the hours.
    metered_energy: Matrix
    modelled_energy: Matrix
    metered_hours: Matrix

    def minus(self, earlier: "Deviation") -> "Deviation":
        return Deviation(*(now - then for now, then in zip(self, earlier, strict=True)))

    @property
    def nonzero_rows(self) -> Mask:
        largest: Vector = np.abs(np.hstack(self)).max(axis=1)
        return largest > _ROUNDING


def may_deviate(row: Row) -> bool:
    """A quick test: a row deviates only if it has measurements, reports, or changed rates."""
    if row.model.has_reported_power:
        return True
    facts, is_rate = row.facts, ~row.model.columns.is_demand
    has_other_rates = (facts.values != row.assumed_values)[is_rate].any()
    return bool(has_other_rates or facts.load_share.any() or facts.meter_share.any())


def deviation_of(rows: list[Row]) -> Deviation:
    """How these rows differ from what the controller assumed. They must share one model."""
    table = table_of(rows)
    facts, model = table.facts, table.model
    assumed_extra = vector(np.broadcast_arrays(*(row.assumed_extra for row in rows)))
    assumed_draw = modelled(table, vector([row.assumed_load for row in rows]), assumed_extra)
    assumed_rates = vector([row.assumed_values for row in rows])
    assumed_values = np.where(model.columns.is_demand, facts.values, assumed_rates)
    assumed = price(replace(table, facts=replace(facts, values=assumed_values)), assumed_draw)

    # The real fleet's measurements say nothing about a shadow's decisions.
    uses_measurements = not table.is_shadow
    is_measured = uses_measurements & ((facts.load_share > 0) | (facts.meter_share > 0))
    measured_draw, unmeasured_draw = real(table), assumed_draw
    if model.has_reported_power:
        unmeasured_draw = modelled(table, assumed_draw.load, facts.extra)
    known = price(
        table,
        Draw(
            np.where(is_measured, measured_draw.load, assumed_draw.load),
            np.where(is_measured, measured_draw.power, unmeasured_draw.power),
        ),
    )
    hours = np.where(uses_measurements, facts.meter_share * table.hours[:, None], 0.0)
    return Deviation(
        bill=known.bill - assumed.bill,
        damage=known.damage - assumed.damage,
        burden=known.burden - assumed.burden,
        metered_energy=hours * facts.power,
        modelled_energy=hours * model.power(facts.metered_load, facts.metered_extra),
        metered_hours=hours,
    )


def settlement_of(rows: list[Row], change: Deviation, episode_start: int) -> Settlement:
    """Sum the change. `rounds` is left for the agenda, since a round may change more than once."""
    table = table_of(rows)

    def charge(chosen: Mask) -> Charge:
        burden, damage = change.burden[chosen].sum(axis=0), change.damage[chosen].sum(axis=0)
        return Charge(float(change.bill[chosen].sum()), burden, damage)

    return Settlement(
        table.model.settings.sites,
        table.model.entities,
        rounds=0,
        charge=charge(change.nonzero_rows),
        episode_start=episode_start,
        episode_charge=charge(change.nonzero_rows & (table.start >= episode_start)),
        drift=_drift_of(table, change),
    )


def _drift_of(table: Table, change: Deviation) -> Drift | None:
    """Each site's metered amounts, summed with weights that decay from its last changed row."""
    amounts = np.array([change.metered_energy, change.modelled_energy, change.metered_hours])
    has_changed = (np.abs(amounts) > _ROUNDING).any(axis=0)
    if not has_changed.any():
        return None
    ends = table.end[:, None]
    until = np.where(has_changed, ends, 0).max(axis=0)
    # A row of downtime covers several rounds, and gets the mean of their weights.
    rounds = np.ceil((table.end - table.start) / table.round_length)
    decay_per_round = decay(table.round_length)
    mean_weight = (1 - decay_per_round**rounds) / (rounds * (1 - decay_per_round))
    weights = has_changed * decay(np.maximum(until - ends, 0)) * mean_weight[:, None]
    metered_energy, modelled_energy, hours = (weights * amounts).sum(axis=1)
    return Drift(metered_energy, modelled_energy, hours, until)
