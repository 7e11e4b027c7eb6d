"""Why each site got what it got: its marginal costs, and the limit that holds it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from fairobd.control.policy_choice import weights
from fairobd.core.arrays import Vector
from fairobd.core.feasible import Constraints
from fairobd.core.solver import RoundSolver
from fairobd.errors import counted, plain, some
from fairobd.models.model import Model
from fairobd.round.decision import Decision, Planned
from fairobd.round.steering import Situation
from fairobd.times import readable_time
from fairobd.views.feature_view import FREE, Explained, Remark, View
from fairobd.views.figures import figure, money
from fairobd.views.marginal_costs import MarginalCosts
from fairobd.views.policies import meanings
from fairobd.views.route_reasons import OriginExplanation, explain_origins
from fairobd.views.site_reasons import SiteReasons

_PENALTIES = {
    "imbalance": "crowding a site",
    "switching": "moving load",
    "shortfall": "leaving demand unserved",
    "next move": "the move that the plan makes next",
    "anchor": "leaving the round's cheapest allocation",
}
_NO_LIMIT = "No limit binds."
_CAUSES = {
    "override": "the overrides changed",
    "limit": "a limit at a meter changed",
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


class CostTable(NamedTuple):
    heading: str
    columns: list[str]
    rows: list[list[str]]  # One for each site.
    legend: str


def explain(decision: Decision) -> Explanation:
    previous = decision.before.policy.action
    at = Situation.of(decision)
    explained, views = Explained(decision, at, at.problem(previous)), decision.model.active(View)
    bounds = at.bounds(previous)
    of_features = {view: view.marginal_costs(explained) for view in views}
    parts = _marginal_costs(explained, of_features.values())
    owners = {cause: view for view, causes in of_features.items() for cause in causes}
    reasons = SiteReasons(explained, parts, owners)
    change = decision.allocation - previous
    is_at_its_least = decision.allocation <= bounds.lower + 1e-7 * decision.model.limits.capacity
    limits = [_limit(decision, bounds, index) for index in range(len(change))]
    remarks = [view.remarks(explained, parts, [limit for limit, _ in limits]) for view in views]
    sites = []
    for index, name in enumerate(decision.settings.sites):
        marginal = {cause: float(costs[index]) for cause, costs in parts.items()}
        own = [each[index] for each in remarks if index in each]
        limit, sentence = _with_remarks(*limits[index], own)
        if limit != "workload" and _costs_matter(decision, bounds, index):
            own_reasons = reasons.of(index, limit, is_at_its_least[index])
            limit, sentence = _with_reasons(limit, sentence, own_reasons)
        allocation = float(decision.allocation[index])
        sites.append(
            SiteExplanation(name, allocation, float(change[index]), marginal, limit, sentence)
        )
    marginals, limit_of = {s.site: s.marginal for s in sites}, {s.site: s.limit for s in sites}
    return Explanation(
        _summary(decision, sites), sites, explain_origins(decision, marginals, limit_of)
    )


def cost_table(explanation: Explanation, model: Model) -> CostTable:
    """The marginal costs, without the causes that cost nothing at any site."""
    shown, sites = MarginalCosts(model.settings), explanation.sites
    causes = [c for c in sites[0].marginal if any(not shown.is_nil(s.marginal[c]) for s in sites)]
    rows = [shown.with_total(site.marginal[cause] for cause in causes) for site in sites]
    penalties = _PENALTIES | {"fairness": model.wording.unfairness}
    for view in model.active(View):
        penalties |= view.penalties
    meanings = "; ".join(f"{c} for {penalties[c]}" for c in causes if c in penalties)
    legend = f"Nobody pays these penalties in money: {meanings}." if meanings else ""
    return CostTable(shown.heading, [*causes, "total"], rows, legend)


def _costs_matter(decision: Decision, bounds: Constraints, index: int) -> bool:
    """Whether the site's load could have been any other."""
    if decision.policy == "proportional" or bounds.lower[index] >= bounds.upper[index]:
        return False
    return bool(decision.allocation.sum() < bounds.upper.sum() * (1 - 1e-9))


def _with_reasons(limit: str, sentence: str, reasons: list[Remark]) -> tuple[str, str]:
    """A feature's price may count as the limit of a site that has no other."""
    priced_out = next((reason.limit for reason in reasons if reason.limit), None)
    if priced_out and limit in (FREE, "zero"):
        limit, sentence = priced_out, sentence.removeprefix(_NO_LIMIT)
    return limit, " ".join([sentence, *(reason.sentence for reason in reasons)]).strip()


def _with_remarks(limit: str, sentence: str, remarks: list[Remark]) -> tuple[str, str]:
    """The first feature that holds the site takes the place of its other limit."""
    holding = next((each for each in remarks if each.limit), Remark(sentence, limit))
    sentences = [holding.sentence, *(each.sentence for each in remarks if not each.limit)]
    return holding.limit or limit, " ".join(sentences)


def _marginal_costs(
    explained: Explained, of_features: Iterable[dict[str, Vector]]
) -> dict[str, Vector]:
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
    for causes in of_features:
        parts |= causes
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

    if site.name in decision.settings.loadless_sites:
        return "capacity", "It has no capacity, and so carries no load."
    for override in decision.orders_in_units()[: len(decision.overrides)]:
        if override.site == site.name and (override.action != "cap" or at(override.value or 0)):
            reason = f": {override.reason}" if override.reason else ""
            return "override", f"Held by an override ({override.action}{reason})."
    live = decision.model.limits.capacity_in(decision.inputs.values)[index]
    if live < site.capacity and at(live):
        reported = f"{plain(live)} of {plain(site.capacity)}"
        return "capacity", f"Held by the capacity that it reports, {reported}."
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
    return FREE, _NO_LIMIT


def _about_the_split(decision: Decision, sites: list[SiteExplanation]) -> list[str]:
    workload, total = decision.inputs.values.workload, decision.allocation.sum()
    lines = [
        f"The {decision.policy} policy provisioned {plain(total, 5)} units for a workload of "
        f"{plain(workload, 5)}."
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
            "It moved load until more of it cost the same, with the penalties, at every site "
            "that no limit holds."
        )
    if decision.sequence == 1 and decision.settings.starts_from_baseline:
        baseline = decision.model.wording.baseline
        lines.append(f"This is the first decision, so each change is from {baseline}.")
    return lines


def _summary(decision: Decision, sites: list[SiteExplanation]) -> list[str]:
    currency = decision.settings.fleet.currency
    lines = [] if decision.settings.is_loadless else _about_the_split(decision, sites)
    if decision.model.group != "sites":
        worst = (decision.model.fairness.sign * decision.mean_burden).argmax()
        lines.append(f"So far in this episode, {decision.model.entities[worst]} is worst off.")
    for view in decision.model.active(View):
        lines += view.summary(decision)
    if decision.revision:
        when, why = readable_time(decision.at, with_seconds=True), _CAUSES[decision.cause]
        lines.append(f"This is revision {decision.revision} of the round: {why} at {when}.")
    if settlement := decision.inputs.settlement:
        bill, damage = settlement.charge.hitting, settlement.charge.site_burden.sum()
        facts = decision.model.wording.late_facts.capitalize()
        lines.append(
            f"{facts} changed {counted(settlement.rounds, 'earlier round')}, by "
            f"{money(bill, currency)} on the bill and {money(damage, currency)} of damage."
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
            f"In this episode the guard allows {figure(planned.allowance)} points above FairOBD's "
            f"total, of which {figure(max(0, planned.excess))} are spent or reserved. Points are "
            "the bill plus the penalties, which nobody pays."
        )
    return lines
