"""Converts the meter corrections that format 0002 lists with a decision into one settlement.

A correction is for one round and site. Its `hours`, `metered` and `assumed` are what changed since
the decision before, and the last two are in MWh.
"""

from typing import Any

import numpy as np

from fairobd.models.model import Model
from fairobd.round.settlement import Settlement, merged
from fairobd.round.standing import Charge, Drift

Correction = dict[str, Any]


def settlement_from(corrections: list[Correction], model: Model, episode_start: int) -> Settlement:
    drift = None
    for each in corrections:
        drift = merged(drift, _drift_of(each, model))
    return Settlement(
        model.settings.sites,
        model.entities,
        rounds=len({each["time"] for each in corrections}),
        charge=_charge_of(corrections, model),
        episode_start=episode_start,
        episode_charge=_charge_of([c for c in corrections if c["time"] >= episode_start], model),
        drift=drift,
    )


def _charge_of(corrections: list[Correction], model: Model) -> Charge:
    bill, damage = 0.0, np.zeros(len(model.energy))
    for each in corrections:
        energy = each["metered"] - each["assumed"]
        bill += each["price"] * energy
        damage[model.settings.site_index[each["site"]]] += each["harm"] * energy
    return Charge(bill, model.spread(damage), damage)


def _drift_of(correction: Correction, model: Model) -> Drift:
    at_site = np.zeros(len(model.energy))
    at_site[model.settings.site_index[correction["site"]]] = 1
    return Drift(
        metered=correction["metered"] * at_site,
        assumed=correction["assumed"] * at_site,
        hours=correction["hours"] * at_site,
        until=(correction["time"] + model.settings.round) * at_site,
    )
