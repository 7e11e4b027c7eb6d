"""The one place where energy becomes money: for the daemon, the statement and the backtest alike.

What cannot be added up row by row is billed by its feature's `Tally`, from the same power.
"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Matrix
from fairobd.inputs.signals import PRICE
from fairobd.ledger.rows import Table
from fairobd.times import HOUR


class Draw(NamedTuple):
    """One way of running the fleet. Each field has a line per row and a column per site."""

    load: Matrix
    power: Matrix  # In MW.


class Priced(NamedTuple):
    """Each field has a line for each row. The first three have a column for each site."""

    energy: Matrix  # In MWh.
    bill: Matrix
    damage: Matrix
    burden: Matrix  # A column for each entity.


def price(table: Table, draw: Draw) -> Priced:
    model, values, hours = table.model, table.values, table.hours[:, None]
    energy = draw.power * hours
    damage = model.harm(values) * energy
    rounds = hours * HOUR / model.settings.round
    burden = model.burdens(values, draw.load * rounds, damage)
    return Priced(energy, values.of(PRICE) * energy, damage, burden)


def modelled(table: Table, load: Matrix, extra: Matrix | float) -> Draw:
    return Draw(load, table.model.power(load, extra))


def as_decided(table: Table) -> Draw:
    return modelled(table, table.facts.decided, table.facts.extra)


def real(table: Table) -> Draw:
    """What the fleet really did, as far as is known. Unmetered power comes from the model."""
    facts, model = table.facts, table.model
    beyond_the_model = facts.power - model.power(facts.metered_load, facts.metered_extra)
    power = model.power(facts.load, table.fleet_extra) + facts.meter_share * beyond_the_model
    return Draw(facts.load, np.maximum(power, 0))
