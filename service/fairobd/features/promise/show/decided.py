"""The promise in one decision, as the payload and the explanation show it."""

from typing import Any

import numpy as np

from fairobd.core.arrays import Vector, vector
from fairobd.core.problem import Round
from fairobd.features.promise.show.words import CAUSES
from fairobd.features.promise.steer.state import state_in
from fairobd.round.decision import Decision
from fairobd.round.steering import BurdenTerms
from fairobd.views.figures import money

_AT_THE_CAP = 1e-6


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


def about_capped_sites(decision: Decision, problem: Round, terms: BurdenTerms) -> dict[int, str]:
    """A sentence for each site that the cap on a community's damage holds."""
    load = decision.allocation
    if decision.policy == "proportional" or not load.any():
        return {}
    is_at_cap = vector(problem.burden_of(load) >= terms.most * (1 - _AT_THE_CAP))
    return {
        site: f"Held by the promise to {_owed(decision, _rates(problem, site) * is_at_cap)}."
        for site in np.flatnonzero(problem.priced_by(is_at_cap) > 0).tolist()
    }


def about_priced_debt(decision: Decision, problem: Round, terms: BurdenTerms, site: int) -> str:
    owed = _owed(decision, _rates(problem, site) * terms.prices)
    return f"The promise to {owed}, steers load away from it"


def _rates(problem: Round, site: int) -> Vector:
    """The damage that a unit at this site does to each community."""
    return problem.burden_of(vector(np.arange(len(problem.hitting.linear)) == site))


def _owed(decision: Decision, weights: Vector) -> str:
    """Names the community with the largest weight, with its debt after the round.

    Readings that came since may have changed that debt, which the page shows too.
    """
    state = state_in(decision.after)
    assert state
    debts, model, at = state.debts, decision.model, int(weights.argmax())
    currency = decision.settings.fleet.currency
    return (
        f"{model.entities[at]}, whose debt was {money(debts.debt[at], currency)} against a limit "
        f"of {money(debts.limits(model)[at], currency)} as the round was decided"
    )
