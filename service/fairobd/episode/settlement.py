"""What meters change in the account: the bill, the burdens, and how far each is from the model."""

from collections.abc import Iterable, Sequence
from dataclasses import astuple, replace

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.episode.standing import Charge, Drift, Standing
from fairobd.inputs.inbox import Correction
from fairobd.models.model import Model
from fairobd.times import DAY


def corrected(model: Model, corrections: Iterable[Correction]) -> Charge:
    bill, damage = 0.0, np.zeros(len(model.energy))
    for each in corrections:
        bill += each.price * each.energy
        damage[model.settings.site_index[each.site]] += each.harm * each.energy
    return Charge(bill, model.spread(damage), damage)


def settled(standing: Standing, model: Model, corrections: Sequence[Correction]) -> Standing:
    """Those for an earlier episode are no part of this one's sums."""
    own = corrected(model, (each for each in corrections if each.time >= standing.episode.start))
    drift = _drifted(standing.drift, model, corrections)
    return replace(standing, episode=standing.episode.plus(own, rounds=0), drift=drift)


def _drifted(drift: Drift | None, model: Model, corrections: Iterable[Correction]) -> Drift:
    """Weights go by a round's time, so the order in which readings come changes nothing."""
    table = np.array(astuple(drift)) if drift else np.zeros((4, len(model.energy)))
    sums, until = table[:3], table[3]
    for each in corrections:
        site, end = model.settings.site_index[each.site], each.time + model.settings.round
        latest = max(until[site], end)
        amounts = np.array([each.metered, each.assumed, each.hours])
        sums[:, site] *= 0.5 ** ((latest - until[site]) / DAY)
        sums[:, site] += 0.5 ** ((latest - end) / DAY) * amounts
        until[site] = latest
    return Drift(*table)


def deviations(drift: Drift, model: Model) -> Vector:
    """A meter's excess as a share of the model, or of a twentieth of a full site if more."""
    full = vector([model.settings.full_draw(site) for site in model.settings.sites])
    basis = np.maximum(drift.assumed / np.maximum(drift.hours, 1e-9), full / 20)
    shares: Vector = drift.excess / np.maximum(basis, 1e-9)
    return shares
