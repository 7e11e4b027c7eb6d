"""A fleet with user locations (origins). Only the sites that an origin lists may serve it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fairobd.config.settings import Settings
from fairobd.core.arrays import Mask, Matrix, Vector, vector
from fairobd.core.feasible import Choice, Constraints
from fairobd.errors import plain
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import HEALTH, PRICE, WORKLOAD_BY_ORIGIN, Values
from fairobd.models.fleet import FleetModel
from fairobd.models.model import Route, shortfall
from fairobd.routing.network import Flow, Network, fair_service
from fairobd.routing.routed import Routed
from fairobd.routing.solver import RouteSolver
from fairobd.times import HOUR


class OriginsModel(FleetModel, section="origin"):
    signals = (WORKLOAD_BY_ORIGIN, PRICE, HEALTH)

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        origins, index = settings.origin, settings.site_index
        self.routes = [Route(origin.name, site) for origin in origins for site in origin.latency]
        self.latency = vector([ms for origin in origins for ms in origin.latency.values()])
        self.route_costs = settings.round / HOUR * settings.cost.latency * self.latency
        ends = [(at, index[site]) for at, origin in enumerate(origins) for site in origin.latency]
        self._network = Network(ends, len(origins), len(index))
        self._solver = RouteSolver(self._network, self.latency, self.route_costs)
        self._all_open = np.ones(len(ends), dtype=bool)

    @property
    def fallbacks(self) -> int:
        return self._solver.fallbacks

    def constraints(
        self, values: Values, previous: Vector | None, overrides: Sequence[Override] = ()
    ) -> Constraints:
        pins, room = self.limits.hard_bounds(values, overrides)
        is_open = self._open_routes(values)
        bounds = Routed.serving(self._solver, self._claims(values, room), room, is_open)
        return self.limits.with_wishes(bounds.pinned(pins) if overrides else bounds, previous)

    def demand_that_fits(
        self, values: Values, is_guess: Mask, overrides: Sequence[Override]
    ) -> Vector:
        room, demand = self.limits.hard_bounds(values, overrides)[1], values.of(WORKLOAD_BY_ORIGIN)
        claims, is_open = self._claims(values, room), self._open_routes(values)
        served = fair_service(self._network, claims * ~is_guess, room, is_open)
        flow = Flow(self._network, served, is_open)
        flow.fill(room)
        fitting = flow.add(claims * is_guess, room) / (1 + self.settings.inputs.headroom)
        return np.where(is_guess, np.minimum(demand, fitting), demand)

    def _open_routes(self, values: Values) -> Mask:
        return self._all_open if values.closed is None else values.closed == 0

    def _claims(self, values: Values, room: Vector) -> Vector:
        """In a shortfall, an origin counts for no more than its own sites could carry."""
        wanted = values.of(WORKLOAD_BY_ORIGIN) * (1 + self.settings.inputs.headroom)
        if values.counts_all_demand:
            return wanted
        within_reach = room[self._network.site_of] * self._open_routes(values)
        return np.minimum(wanted, self._network.by_origin(within_reach))

    def needed(self, demand: Matrix) -> Matrix:
        return demand

    def provided(self, choice: Choice) -> Matrix:
        assert choice.flows is not None
        firsts = np.searchsorted(self._network.origin_of, np.arange(self._network.origins))
        return np.add.reduceat(choice.flows, firsts, axis=-1)

    def own_payload(self, values: Values, choice: Choice) -> dict[str, Any]:
        assert choice.flows is not None
        workloads = values.of(WORKLOAD_BY_ORIGIN)
        amounts = np.transpose([workloads, shortfall(workloads, self.provided(choice))]).tolist()
        routes = self.by_origin(choice.flows).items()
        parts = {
            name: {"workload": workload, "unserved": unserved} | part
            for (name, part), (workload, unserved) in zip(routes, amounts, strict=True)
        }
        return {"origins": parts}

    def by_origin(self, flows: Vector) -> dict[str, dict[str, Any]]:
        totals = self._network.by_origin(flows).tolist()
        delays, each = self._network.by_origin(flows * self.latency).tolist(), iter(flows.tolist())
        return {
            origin.name: {
                "latency": delay / total if total else None,
                "routes": dict(zip(origin.latency, each, strict=False)),
            }
            for origin, total, delay in zip(self.settings.origin, totals, delays, strict=True)
        }

    def usual_demand(self) -> Vector:
        """A part of each site's capacity, shared evenly among the origins that list it."""
        network = self._network
        listed_by = np.maximum(network.by_site(np.ones(len(self.routes))), 1)
        return 0.4 * network.by_origin((self.limits.capacity / listed_by)[network.site_of])

    def describe(self) -> list[str]:
        listed = {route.site for route in self.routes}
        unused = [f"No origin lists {site}." for site in self.settings.sites if site not in listed]
        return [*super().describe(), *unused, *self._after_a_loss()]

    def _after_a_loss(self) -> list[str]:
        """Describe what the loss of each site would leave unserved.

        Origins with a `peak` compete for the remaining sites. Other origins are checked one by one.
        """
        network, capacity, origins = self._network, self.limits.capacity, self.settings.origin
        peaks, lines = vector([origin.peak or 0 for origin in origins]), []
        for index, site in enumerate(self.settings.sites):
            room = np.where(np.arange(len(capacity)) == index, 0, capacity)
            left = network.by_origin(room[network.site_of])
            short = shortfall(
                peaks, fair_service(network, np.minimum(peaks, left), room, self._all_open)
            )
            losses = [
                f"{origin.name} short by {plain(short[at], 4)} at its peak"
                if left[at]
                else f"{origin.name} short of any site"
                for at, origin in enumerate(origins)
                if short[at] or (not left[at] and site in origin.latency)
            ]
            lines += [f"The loss of {site} would leave {', '.join(losses)}."] * bool(losses)
        for origin in origins:
            sizes = [capacity[self.settings.site_index[site]] for site in origin.latency]
            if origin.peak is None and (rest := sum(sizes) - max(sizes)):
                lines.append(
                    f"Without its largest site, {origin.name} has room for at most {plain(rest)}. "
                    "Give it a `peak` to check that."
                )
        return lines or ["No origin would be left short at its peak by the loss of one site."]
