"""What the ledger tells the controller: how far the facts have moved from what it assumed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.episode.settlement import Settlement, decay
from fairobd.episode.standing import Charge, Drift
from fairobd.ledger.pricing import Draw, modelled, price, real
from fairobd.ledger.rows import Row, Table, table_of

_ROUNDING = 1e-9


class Excess(NamedTuple):
    """What some rows cost beyond the controller's assumption. Each has a line for each row."""

    bill: Matrix
    damage: Matrix
    burden: Matrix
    # For the time that is metered: the meter's MWh, the model's, and the hours.
    metered: Matrix
    modelled: Matrix
    hours: Matrix

    def since(self, earlier: "Excess") -> "Excess":
        return Excess(*(now - then for now, then in zip(self, earlier, strict=True)))

    @property
    def in_rows(self) -> Mask:
        """The rows that have any."""
        largest: Vector = np.abs(np.hstack(self)).max(axis=1)
        return largest > _ROUNDING


def has_late_facts(row: Row) -> bool:
    """If not, the row's excess is zero."""
    facts, is_rate = row.facts, ~row.model.columns.is_demand
    has_other_rates = (facts.values != row.assumed_values)[is_rate].any()
    return bool(has_other_rates or facts.load_share.any() or facts.meter_share.any())


def excess_of(rows: list[Row]) -> Excess:
    """The rows have one model."""
    table = table_of(rows)
    facts, model = table.facts, table.model
    assumed_draw = modelled(table, vector([row.assumed_load for row in rows]))
    assumed_rates = vector([row.assumed_values for row in rows])
    assumed_values = np.where(model.columns.is_demand, facts.values, assumed_rates)
    assumed = price(replace(table, facts=replace(facts, values=assumed_values)), assumed_draw)

    # The real fleet's measurements say nothing about a shadow's decisions.
    counts = not table.is_shadow
    is_measured = counts & ((facts.load_share > 0) | (facts.meter_share > 0))
    measured_draw = real(table)
    known = price(
        table,
        Draw(
            np.where(is_measured, measured_draw.load, assumed_draw.load),
            np.where(is_measured, measured_draw.power, assumed_draw.power),
        ),
    )
    hours = np.where(counts, facts.meter_share * table.hours[:, None], 0.0)
    return Excess(
        bill=known.bill - assumed.bill,
        damage=known.damage - assumed.damage,
        burden=known.burden - assumed.burden,
        metered=hours * facts.power,
        modelled=hours * model.power(facts.metered_load),
        hours=hours,
    )


def settlement_of(rows: list[Row], change: Excess, episode_start: int) -> Settlement:
    """Its count of rounds is left at 0, since a round may change more than once."""
    table = table_of(rows)

    def charge(chosen: Mask) -> Charge:
        burden, damage = change.burden[chosen].sum(axis=0), change.damage[chosen].sum(axis=0)
        return Charge(float(change.bill[chosen].sum()), burden, damage)

    return Settlement(
        table.model.settings.sites,
        table.model.entities,
        rounds=0,
        charge=charge(change.in_rows),
        episode_start=episode_start,
        episode_charge=charge(change.in_rows & (table.start >= episode_start)),
        drift=_drift_of(table, change),
    )


def _drift_of(table: Table, change: Excess) -> Drift | None:
    amounts = np.array([change.metered, change.modelled, change.hours])
    has_changed = (np.abs(amounts) > _ROUNDING).any(axis=0)
    if not has_changed.any():
        return None
    ends = table.end[:, None]
    until = np.where(has_changed, ends, 0).max(axis=0)
    # Within a run of rounds, each has the weight of its own end. This is their mean.
    rounds = np.ceil((table.end - table.start) / table.round_length)
    step = decay(table.round_length)
    within_run = (1 - step**rounds) / (rounds * (1 - step))
    weights = has_changed * decay(np.maximum(until - ends, 0)) * within_run[:, None]
    metered, modelled, hours = (weights * amounts).sum(axis=1)
    return Drift(metered, modelled, hours, until)
