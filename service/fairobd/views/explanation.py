"""Why each site got what it got: its marginal costs, and the limit that holds it."""

from dataclasses import dataclass
from statistics import median

import numpy as np

from fairobd.control.policy_choice import weights
from fairobd.core.arrays import Vector
from fairobd.core.feasible import Constraints
from fairobd.core.solver import RoundSolver
from fairobd.errors import counted, some
from fairobd.models.model import Model
from fairobd.round.decision import Decision, Planned
from fairobd.round.steering import Situation
from fairobd.times import format_time
from fairobd.views.feature_view import FREE, Explained, Remark, View
from fairobd.views.policies import meanings
from fairobd.views.route_reasons import OriginExplanation, explain_origins

_PENALTIES = {
    "imbalance": "crowding a site",
    "switching": "moving load",
    "fairness": "adding to a high burden",
    "next move": "the move that the plan makes next",
    "anchor": "leaving the round's cheapest allocation",
}
_CAUSES = {
    "override": "the overrides changed",
    "workload": "the workload moved",
    "capacity": "a site's capacity changed",
}


@dataclass(frozen=True)
class SiteExplanation:
    site: str
    allocation: float
    change: float
    marginal: dict[str, float]  # What one more unit there would cost, by cause.
    limit: str
    sentence: str


@dataclass(frozen=True)
class Explanation:
    summary: list[str]
    sites: list[SiteExplanation]
    origins: list[OriginExplanation]


def explain(decision: Decision) -> Explanation:
    previous = decision.before.policy.action
    at = Situation.of(decision)
    explained, views = Explained(decision, at, at.problem(previous)), decision.model.active(View)
    bounds = decision.model.constraints(decision.inputs.values, previous, decision.overrides)
    parts = _marginal_costs(explained)
    load = decision.allocation if decision.allocation.any() else None
    typical = {cause: float(np.average(costs, weights=load)) for cause, costs in parts.items()}
    middle_price = float(parts["electricity"].min() + parts["electricity"].max()) / 2
    change = decision.allocation - previous
    limits = [_limit(decision, bounds, index) for index in range(len(change))]
    remarks = [view.remarks(explained, parts, [limit for limit, _ in limits]) for view in views]
    sites = []
    for index, name in enumerate(decision.settings.sites):
        marginal = {cause: float(costs[index]) for cause, costs in parts.items()}
        limit, held = _with_remarks(*limits[index], [r[index] for r in remarks if index in r])
        remark = _standing_out(marginal, typical, middle_price, limit)
        sentence = " ".join(filter(None, [held, remark]))
        allocation = float(decision.allocation[index])
        sites.append(
            SiteExplanation(name, allocation, float(change[index]), marginal, limit, sentence)
        )
    marginals, limit_of = {s.site: s.marginal for s in sites}, {s.site: s.limit for s in sites}
    return Explanation(
        _summary(decision, sites), sites, explain_origins(decision, marginals, limit_of)
    )


def legend_of(explanation: Explanation, model: Model) -> str:
    """A sentence that explains which of the marginal costs are penalties."""
    penalties = dict(_PENALTIES)
    for view in model.active(View):
        penalties |= view.penalties
    causes = (cause for cause in explanation.sites[0].marginal if cause in penalties)
    meanings = "; ".join(f"{cause} for {penalties[cause]}" for cause in causes)
    return f"Some of these are penalties, which nobody pays in money: {meanings}."


def _with_remarks(limit: str, sentence: str, remarks: list[Remark]) -> tuple[str, str]:
    """The first feature that holds the site takes the place of its other limit."""
    holding = next((each for each in remarks if each.limit), Remark(sentence, limit))
    sentences = [holding.sentence, *(each.sentence for each in remarks if not each.limit)]
    return holding.limit or limit, " ".join(sentences)


def _marginal_costs(explained: Explained) -> dict[str, Vector]:
    """The gradient of equation (5), term by term."""
    decision, problem = explained.decision, explained.problem
    settings, allocation = decision.settings, decision.allocation
    lambda1, lambda2 = (1, 0) if decision.planned else weights(settings)
    change = allocation - decision.before.policy.action
    model, values = decision.model, decision.inputs.values
    unpriced = model.problem(values, problem.constraints)
    added = problem.hitting.linear - unpriced.hitting.linear
    if problem.steps:
        added += problem.steps.slopes_below(allocation - 1e-6 * model.limits.capacity)
    parts = {
        "electricity": model.electricity(values) + added,
        "imbalance": settings.convexity * allocation,
        "switching": lambda1 * settings.switching * change,
        "fairness": problem.priced_by(decision.dual),
    }
    if decision.planned and len(decision.planned.ahead):
        parts["next move"] = settings.switching * (allocation - decision.planned.ahead[0])
    parts |= model.marginal_costs(values, unpriced)
    for view in model.active(View):
        parts |= view.marginal_costs(explained)
    if lambda2:
        cheapest = problem.minimum(RoundSolver(), problem.hitting.curvature, problem.hitting.linear)
        parts["anchor"] = lambda2 * (allocation - cheapest.action)
    return parts


def _no_room(decision: Decision, bounds: Constraints, index: int) -> str | None:
    """Why a site could have had no load, however cheap it was."""
    total, settings = float(decision.allocation.sum()), decision.settings
    if not total:
        return "Idle, since there is no workload." if not decision.inputs.values.workload else None
    routes = decision.model.routes
    if routes and all(route.site != settings.sites[index] for route in routes):
        return "Idle, since no origin lists it."
    if bounds.upper[index] > 0 and bounds.lower.sum() < total * (1 - 1e-9):
        return None
    holds = {
        "minimums": any(site.minimum for site in settings.site),
        "ramp limits": decision.model.limits.has_ramp,
        "pins": any(override.action == "pin" for override in decision.overrides),
    }
    named = " and ".join(filter(holds.get, holds))
    return f"Idle, since the other sites' {named} take all the workload." if named else None


def _limit(decision: Decision, bounds: Constraints, index: int) -> tuple[str, str]:
    """The limit that binds, and a sentence on it."""
    site, allocation = decision.settings.site[index], decision.allocation[index]
    previous = decision.before.policy.action[index]

    def at(level: float) -> bool:
        return bool(abs(allocation - level) <= 1e-7 * site.capacity)

    for override in decision.overrides:
        if override.site == site.name and (override.action != "cap" or at(override.value or 0)):
            reason = f": {override.reason}" if override.reason else ""
            return "override", f"Held by an override ({override.action}{reason})."
    live = decision.model.limits.capacity_in(decision.inputs.values)[index]
    if live < site.capacity and at(live):
        return "capacity", f"Held by the capacity that it reports, {live:g} of {site.capacity:g}."
    if at(site.capacity):
        return "capacity", "Full."
    if site.minimum and allocation < site.minimum and not at(site.minimum):
        return "workload", "Below its minimum, since the workload is too small."
    if site.minimum and at(site.minimum):
        return "minimum", "Held at its minimum."
    if site.ramp is not None and (at(previous + site.ramp) or at(previous - site.ramp)):
        return "ramp", "Moved as far as its ramp limit allows."
    if at(0):
        return (
            ("workload", why) if (why := _no_room(decision, bounds, index)) else ("zero", "Idle.")
        )
    if site.ramp is not None and abs(allocation - previous) > site.ramp:
        return FREE, "Moved past its ramp limit, which yields to the other limits."
    if at(bounds.upper[index]) or at(bounds.lower[index]):
        return "workload", "Set by the workload."
    return FREE, "No limit binds."


def _standing_out(
    marginal: dict[str, float], typical: dict[str, float], middle_price: float, limit: str
) -> str:
    """Say whether price or fairness most sets this site apart from the loaded sites, if either."""
    gaps = {cause: marginal[cause] - typical[cause] for cause in ("electricity", "fairness")}
    if limit == "zero":
        gaps = {cause: max(0, gap) for cause, gap in gaps.items()}
    elif limit == "workload":
        return ""
    cause = max(gaps, key=lambda each: abs(gaps[each]))
    if abs(gaps[cause]) <= 0.02 * sum(abs(typical[each]) for each in gaps):
        return ""
    if cause == "electricity":
        return _about_the_price(marginal[cause], typical[cause], middle_price)
    return f"Fairness steers load {'away from' if gaps[cause] > 0 else 'toward'} it."


def _about_the_price(price: float, where_load_runs: float, middle: float) -> str:
    """`middle` lies halfway between the fleet's lowest price and its highest."""
    if price > where_load_runs and price >= middle:
        return "Its power is expensive for this fleet."
    if price < where_load_runs and price <= middle:
        return "Its power is cheap for this fleet."
    comparison = "more" if price > where_load_runs else "less"
    return f"Its power costs {comparison} than the average of the sites that carry the load."


def _summary(decision: Decision, sites: list[SiteExplanation]) -> list[str]:
    workload, total = decision.inputs.values.workload, decision.allocation.sum()
    lines = [
        f"The {decision.policy} policy provisioned {total:.6g} for a workload of {workload:.6g}."
    ]
    if decision.policy in ("robd", "dmd", "hitmin"):  # These names say nothing by themselves.
        lines.append(f"That policy {meanings(decision.model)[decision.policy].lower()}.")
    free = [sum(site.marginal.values()) for site in sites if site.limit == FREE]
    if decision.policy == "proportional":
        lines.append("It splits by capacity, so the marginal costs played no part.")
    elif decision.planned:
        lines += _about_the_plan(decision.planned, decision.settings.planner.guard != "off")
        if free and max(free) - min(free) > 1e-3 * max(map(abs, free)):
            lines.append(_why_totals_differ(decision, decision.planned))
    elif decision.model.routes:
        lines.append(
            "Each origin went to those of its sites where a unit cost least, with latency."
        )
    elif len(free) > 1:
        lines.append(
            f"It moved load until one more unit cost the same, {median(free):,.2f}, "
            "at every site that no limit holds."
        )
    if decision.model.group != "sites":
        worst = (decision.model.fairness.sign * decision.mean_burden).argmax()
        lines.append(f"So far in this episode, {decision.model.entities[worst]} is worst off.")
    for view in decision.model.active(View):
        lines += view.summary(decision)
    if decision.revision:
        when, why = format_time(decision.at), _CAUSES[decision.cause]
        lines.append(f"This is revision {decision.revision} of the round: {why} at {when}.")
    if settlement := decision.inputs.settlement:
        bill, damage = settlement.charge.hitting, settlement.charge.site_burden.sum()
        lines.append(
            f"Late readings changed {counted(settlement.rounds, 'earlier round')}, by "
            f"{bill:+,.2f} on the bill and {damage:+,.2f} of damage."
        )
    if degraded := decision.inputs.degraded:
        lines.append(f"Stand-ins were used for {some(degraded, 10)}.")
    return lines


def _why_totals_differ(decision: Decision, planned: Planned) -> str:
    if planned.failure or planned.trust < 1:
        reason = "this round is not simply the plan's first step"
    elif decision.model.routes:
        reason = "each origin may use only its own sites, and pays for latency"
    elif decision.model.limits.has_ramp:
        reason = "the plan also heeds the ramp limits of later rounds"
    else:
        reason = "the plan weighs later rounds too, and is solved only to a tolerance"
    return f"The totals differ between sites that no limit holds, since {reason}."


def _about_the_plan(planned: Planned, guarded: bool) -> list[str]:
    if planned.failure:
        lines = [f"The plan failed ({planned.failure}), so FairOBD's allocation was used."]
    elif planned.trust < 1:
        lines = [
            "The guard, which limits what a plan may cost beyond FairOBD, let it go only "
            f"{planned.trust:.0%} of the way from FairOBD's allocation to its plan."
        ]
    else:
        lines = [f"It took the first step of a plan for {len(planned.ahead) + 1} rounds."]
    if guarded:
        lines.append(
            f"In this episode the guard allows {planned.allowance:,.2f} of cost above FairOBD's, "
            f"of which {max(0, planned.excess):,.2f} is spent or reserved."
        )
    return lines
