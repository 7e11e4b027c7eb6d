"""Why each origin is served where it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import groupby

from fairobd.errors import plain
from fairobd.round.decision import Decision
from fairobd.views.marginal_costs import MarginalCosts


@dataclass(frozen=True)
class RouteExplanation:
    site: str
    flow: float
    latency: float  # In ms.
    marginal: dict[str, float]  # What one more unit on this route would cost, by cause.
    limit: str  # The limit that holds the route's site.

    @property
    def total(self) -> float:
        return sum(self.marginal.values())


@dataclass(frozen=True)
class OriginExplanation:
    origin: str
    routes: list[RouteExplanation]
    sentence: str


def explain_origins(
    decision: Decision, marginals: Mapping[str, dict[str, float]], limits: Mapping[str, str]
) -> list[OriginExplanation]:
    """`marginals` and `limits` are by site."""
    model, choice, found = decision.model, decision.after.policy.choice, []
    if choice.flows is None:
        return []
    parts = model.own_payload(decision.inputs.values, choice)["origins"]
    columns = (column.tolist() for column in (choice.flows, model.latency, model.route_costs))
    for origin, rows in groupby(
        zip(model.routes, *columns, strict=True), lambda row: row[0].origin
    ):
        routes = [
            RouteExplanation(site, flow, ms, marginals[site] | {"latency": cost}, limits[site])
            for (_, site), flow, ms, cost in rows
        ]
        words = _where(routes, parts[origin]["unserved"])
        if decision.policy != "proportional":
            words += _why_not_nearer(routes, MarginalCosts(decision.settings))
        found.append(OriginExplanation(origin, routes, " ".join(words)))
    return found


def _where(routes: list[RouteExplanation], unserved: float) -> list[str]:
    total, used = sum(r.flow for r in routes), sorted(routes, key=lambda route: -route.flow)
    shares = [f"{r.flow / total:.0%} from {r.site} ({r.latency:g} ms)" for r in used if r.flow]
    words = [f"Served {', '.join(shares)}."] if shares else []
    if unserved:
        words.append(f"{plain(unserved, 4)} is unserved: the sites that it lists can take no more.")
    return words or ["It has no workload."]


def _why_not_nearer(routes: list[RouteExplanation], shown: MarginalCosts) -> list[str]:
    used = [route for route in routes if route.flow]
    if not used:
        return []
    nearest = min(routes, key=lambda route: route.latency)
    farthest = max(used, key=lambda route: route.latency)
    if farthest.latency == nearest.latency:
        return ["No site that it lists has a lower latency."]
    gaps = {cause: cost - farthest.marginal[cause] for cause, cost in nearest.marginal.items()}
    cause = max(gaps, key=gaps.__getitem__)
    if nearest.limit not in ("none", "zero"):
        reason = f"is held by its {nearest.limit}"
    elif gaps[cause] > 1e-6 * abs(farthest.total):
        more, less = shown.money(gaps[cause]), shown.money(abs(gaps["latency"]))
        reason = f"costs {more} more in {cause}, against {less} less in latency"
    else:
        reason = "is needed for other origins"
    return [f"Some goes as far as {farthest.site}, since {nearest.site}, the nearest, {reason}."]
