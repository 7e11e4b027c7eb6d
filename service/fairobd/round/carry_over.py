"""Adapts the policy's state to new settings, and keeps whatever the change does not affect."""

from dataclasses import replace

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import by_name
from fairobd.core.policy import State
from fairobd.models.model import Model
from fairobd.round.standing import Standing


def carry_over(standing: Standing, was: Model, now: Model, fresh: Standing) -> Standing:
    """Adapt `standing` to the model `now`. `fresh` is the state of a first start under `now`."""
    state, episode, old, new = standing.policy, standing.episode, was.settings, now.settings
    sites = old.sites, new.sites
    entities = was.entities, now.entities
    same_model = was.wording.measure == now.wording.measure

    if same_model and _prices_alike(old, new) and set(entities[0]) & set(entities[1]):
        dual = state.dual
        if new.policy.learning_rate == "auto":
            dual = dual * (new.cost.fairness / old.cost.fairness)
        # A new entity has no burden yet, so it gets the dual of the least burdened entity.
        lowest = np.full_like(fresh.policy.dual, dual[np.abs(dual).argmin()])
        duals = replace(state.duals, values=by_name(dual, *entities, lowest))
    else:
        duals = fresh.policy.duals

    if same_model and (old.fleet.round, old.fleet.episode) == (new.fleet.round, new.fleet.episode):
        episode = episode._replace(
            burden=by_name(episode.burden, *entities, fresh.episode.burden),
            site_burden=by_name(episode.site_burden, *sites, fresh.episode.site_burden),
        )
    else:
        episode = fresh.episode
    drift = standing.drift and standing.drift.for_sites(*sites)
    action = by_name(state.action, *sites, fresh.policy.action)
    flows = None
    if state.flows is not None and now.routes:
        flows = by_name(state.flows, was.routes, now.routes)
    return Standing(
        State(action, duals, flows), episode, drift=drift, extra=standing.extra.for_sites(*sites)
    )


def within_capacities(old: Settings, new: Settings) -> Settings:
    """The settings for a revision: the `old` ones, but with any capacity that `new` has lowered."""
    now = {site.name: site.capacity for site in new.site}
    sites = tuple(
        site.model_copy(update={"capacity": min(site.capacity, now.get(site.name, 0.0))})
        for site in old.site
    )
    changed = sites != old.site and any(site.capacity for site in sites)
    return old.changed(site=sites, cost=old.weights) if changed else old


def _prices_alike(old: Settings, new: Settings) -> bool:
    """Whether duals learnt under the old settings mean anything under the new."""
    both_price = all(each.policy.learns and each.cost.fairness > 0 for each in (old, new))
    return both_price and old.cost.norm == new.cost.norm
