"""What late facts have changed in past rounds. The ledger sums it for the next round to apply."""

from dataclasses import dataclass, replace

import numpy as np

from fairobd.core.arrays import Matrix, Vector, by_name, vector
from fairobd.models.model import Model
from fairobd.round.standing import Charge, Drift, Standing
from fairobd.times import DAY


@dataclass(frozen=True, slots=True)
class Settlement:
    sites: tuple[str, ...]  # The names by which the vectors are indexed.
    entities: tuple[str, ...]
    rounds: int  # How many rounds have changed.
    charge: Charge  # The whole change. The next dual step includes it.
    episode_start: int
    episode_charge: Charge  # The part that falls in the episode from `episode_start` on.
    drift: Drift | None  # New meter readings, compared with the model.

    def plus(self, other: "Settlement") -> "Settlement":
        """The sum of two settlements, which must have the same names and the same episode."""
        return replace(
            self,
            charge=self.charge + other.charge,
            episode_charge=self.episode_charge + other.episode_charge,
            drift=merged(self.drift, other.drift),
        )

    def for_model(self, model: Model) -> "Settlement":
        """Reorder for the model's names. Sites and entities that the model lacks are dropped."""
        sites, entities = model.settings.sites, model.entities
        if (self.sites, self.entities) == (sites, entities):
            return self

        def fitted(charge: Charge) -> Charge:
            burden = by_name(charge.burden, self.entities, entities)
            return Charge(charge.hitting, burden, by_name(charge.site_burden, self.sites, sites))

        return replace(
            self,
            sites=sites,
            entities=entities,
            charge=fitted(self.charge),
            episode_charge=fitted(self.episode_charge),
            drift=self.drift and self.drift.for_sites(self.sites, sites),
        )


def settled(standing: Standing, settlement: Settlement | None) -> Standing:
    """Apply a settlement. Changes to earlier episodes stay out of this episode's sums."""
    if settlement is None:
        return standing
    episode = standing.episode
    if settlement.episode_start == episode.start:
        episode = episode.plus(settlement.episode_charge, rounds=0)
    return replace(standing, episode=episode, drift=merged(standing.drift, settlement.drift))


def decay(seconds: Matrix) -> Matrix:
    """The weight of a metered round that ended `seconds` before the latest metered round."""
    return 0.5 ** (seconds / DAY)


def merged(one: Drift | None, other: Drift | None) -> Drift | None:
    """Combine two drifts. Weights depend on the rounds' times, not on the order of arrival."""
    if one is None or other is None:
        return one or other
    until = np.maximum(one.until, other.until)
    weight, other_weight = decay(until - one.until), decay(until - other.until)
    return Drift(
        metered=weight * one.metered + other_weight * other.metered,
        assumed=weight * one.assumed + other_weight * other.assumed,
        hours=weight * one.hours + other_weight * other.hours,
        until=until,
    )


def deviations(drift: Drift, model: Model) -> Vector:
    """How far each meter reads above the model, as a share of the model's power.

    The divisor is at least a twentieth of the site's full draw.
    """
    full = vector([model.settings.full_draw(site) for site in model.settings.sites])
    basis = np.maximum(drift.assumed / np.maximum(drift.hours, 1e-9), full / 20)
    shares: Vector = drift.excess / np.maximum(basis, 1e-9)
    return shares
