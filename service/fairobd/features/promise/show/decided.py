"""The promise in one decision, as the payload and the explanation show it."""

from typing import Any

import numpy as np

from fairobd.core.arrays import Mask, Vector, vector
from fairobd.core.problem import Round
from fairobd.features.promise.show.words import CAUSES
from fairobd.features.promise.steer.state import state_in
from fairobd.round.decision import Decision
from fairobd.round.steering import BurdenTerms
from fairobd.views.figures import money

_AT_THE_CAP = 1e-6
_NOTABLE = 0.02  # As a share of what the fleet's load pays for a unit of electricity and fairness.


def promise_payload(decision: Decision) -> dict[str, Any]:
    promise, model = state_in(decision.after), decision.model
    if promise is None:
        return {}
    levels = zip(promise.debts.debt.tolist(), promise.debts.limits(model).tolist(), strict=True)
    parts: dict[str, dict[str, Any]] = {
        name: {"debt": debt, "limit": limit}
        for name, (debt, limit) in zip(model.entities, levels, strict=True)
    }
    for name, cause in promise.breaches.items():
        parts[name]["broken_by"] = cause
    return {"promise": parts}


def about_breaches(decision: Decision) -> list[str]:
    state = state_in(decision.after)
    breaches = state.breaches if state else {}
    return [
        f"This round breaks the promise to {name}, because {CAUSES[cause]}."
        for name, cause in breaches.items()
    ]


def about_held_sites(
    decision: Decision, problem: Round, terms: BurdenTerms, marginal: dict[str, Vector]
) -> dict[int, str]:
    """A sentence for each site whose load the promise limits.

    `marginal` has each site's marginal cost, by its cause.
    """
    load = decision.allocation
    if decision.policy == "proportional" or not load.any():
        return {}
    burden = problem.burden_of(load)
    is_at_cap = vector(burden >= terms.most * (1 - _AT_THE_CAP))
    is_capped, found = problem.priced_by(is_at_cap) > 0, {}
    for site in np.flatnonzero(is_capped | _is_priced_out(load, marginal)).tolist():
        rates = problem.burden_of(vector(np.arange(len(load)) == site))
        if is_capped[site]:
            found[site] = f"Held by the promise to {_owed(decision, rates * is_at_cap)}."
        else:
            price = money(marginal["promise"][site], decision.settings.fleet.currency)
            found[site] = (
                f"Held back by the promise to {_owed(decision, rates * terms.prices)}. "
                f"That debt adds {price} to the cost of a unit here."
            )
    return found


def _is_priced_out(load: Vector, marginal: dict[str, Vector]) -> Mask:
    """The sites that would get notably more load if the debts had no price."""

    def typical(costs: Vector) -> float:
        return float(np.average(costs, weights=load))

    prices = marginal["promise"]
    other_costs = np.sum(list(marginal.values()), axis=0) - prices
    notable = _NOTABLE * typical(np.abs(marginal["electricity"]) + marginal["fairness"])
    is_cheap: Mask = other_costs < other_costs[load > 0].max() - notable
    return is_cheap & (prices > max(typical(prices) - notable, prices.min() + notable))


def _owed(decision: Decision, weights: Vector) -> str:
    """Names the community with the largest weight, with its debt after the round."""
    state = state_in(decision.after)
    assert state
    debts, model, at = state.debts, decision.model, int(weights.argmax())
    currency = decision.settings.fleet.currency
    return (
        f"{model.entities[at]}, whose debt is {money(debts.debt[at], currency)} against a limit of "
        f"{money(debts.limits(model)[at], currency)}"
    )
