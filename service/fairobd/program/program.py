"""Equation (1) of the paper over many rounds, in CVXPY.

The offline optimum, the planner and the features' own plans differ only in their rounds, in how
they count fairness, and in a few terms. Each solve starts cold, on numbers that are scaled to be
near one. So the same inputs give the same answer after a restart, and in any currency.
"""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import cvxpy as cp
import numpy as np
from scipy import sparse

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.fairness import Norm
from fairobd.inputs.signals import PRICE
from fairobd.models.extra_power import ExtraPower
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.program.concave import Bound, descend
from fairobd.program.planning import planning_features
from fairobd.program.rounds import Rounds
from fairobd.program.solving import solved
from fairobd.routing.routed import Routed
from fairobd.times import HOUR

Expression: TypeAlias = Any  # Of CVXPY, which has no types.

SLACK = 1e-6  # How much an objective may worsen for the next one. The solver needs some room.
_LARGEST_P = 500  # Beyond this, CVXPY cannot tell a norm from the maximum.


class Program:
    """`load` is in multiples of `unit`, burdens of `burden_unit`, and costs of `cost_unit`.

    A program that `is_reused` is compiled once, and then solved for any rounds of the same shape.
    All its numbers that depend on the rounds must then come through `given`. So no feature may add
    to it.
    """

    def __init__(self, model: Model, rounds: Rounds, is_reused: bool = False) -> None:
        self.model, self.unit = model, float(model.sizes.max())
        self.is_reused = is_reused
        self._parameters: list[tuple[Any, Callable[[], Any]]] = []
        self._costs: list[Expression] = []
        self._concave_costs: list[Callable[[Matrix], Bound]] = []
        self._constraints: list[Expression] = []
        self._drawn: dict[str, Expression] = {}  # By the key of the feature.
        self._chosen_extra: Expression | None = None
        self._problem: Any = None
        self._take(rounds)

        decided, position = np.unique(rounds.in_force, return_inverse=True)
        self._decided: list[int] = decided.tolist()
        shape, has_load = (len(decided), len(model.energy)), not model.settings.is_loadless
        self._chosen = cp.Variable(shape) if has_load else cp.Constant(np.zeros(shape))
        self.load = self._chosen if len(decided) == len(position) else self._chosen[position]
        self._route_cost = 0
        if has_load:
            self._keep_the_limits()

    def reuse_for(self, rounds: Rounds) -> None:
        self._take(rounds)
        for parameter, value in self._parameters:
            parameter.save_value(vector(value()))  # Setting `value` would check it, slowly.

    def given(self, value: Callable[[], Any], **signs: bool) -> Expression:
        """A number or an array that `value` works out from `self.rounds`."""
        if not self.is_reused:
            return value()
        parameter = cp.Parameter(np.shape(value()), **signs)
        parameter.save_value(vector(value()))  # As in `reuse_for`. Bad numbers fail in `solved`.
        self._parameters.append((parameter, value))
        return parameter

    def add_features(self) -> None:
        for feature in planning_features(self.model, self.rounds.scope):
            feature.formulate(self)
        if self._drawn or self.rounds.extras:
            self._settled_extra()
        for step in self.rounds.prices.steps:
            above = cp.pos((self.power - step.megawatts) / self.unit_power)
            self.pay(
                cp.sum(cp.multiply(step.per_mwh * self.hours[:, None] * self.unit_power, above))
            )

    def pay(self, money: Expression) -> None:
        """Add a cost for all the rounds together. It is in money, not in `cost_unit`."""
        self._costs.append(money / self.cost_unit)

    def pay_at_most(self, bound_near: Callable[[Matrix], Bound]) -> None:
        """Add a cost that is not convex, by its bound near an expected power by round and site."""
        self._concave_costs.append(bound_near)

    def require(self, *constraints: Expression) -> None:
        self._constraints += constraints

    def keep_below_zero(self, excess: Expression, may_be_impossible: bool) -> None:
        """Require this. Where the constraints so far rule it out, allow the least total excess."""
        if not may_be_impossible:
            self.require(excess <= 0)
            return
        total = cp.sum(cp.pos(excess))
        self.require(total <= (self.least(total) + SLACK) * (1 + SLACK))

    def draw(self, feature: Feature, megawatts: Expression, needs_orders: bool = True) -> None:
        """Let the program choose a feature's power, in place of what `extra_power` said.

        It has a line for each round, and a column for each site. Power that `needs_orders`
        stays as it is in a round without a decision.
        """
        if self.rounds.scope == "horizon":
            raise ValueError("the planner only splits the load, so it cannot choose other power")
        if self._chosen_extra is not None:
            raise ValueError(f"{feature.key} draws power, so it must come first in FEATURES")
        self._drawn[feature.key] = megawatts
        if needs_orders and len(self._decided) < self.load.shape[0]:
            self.require(megawatts == megawatts[self.rounds.in_force])

    @property
    def hours(self) -> Vector:
        """The time that each round stands for."""
        return self.rounds.weights * self.model.settings.round / HOUR

    @cached_property
    def unit_power(self) -> Matrix:
        """The MW that `unit` draws, by round and site."""
        return np.tile(self.unit * self.model.power_per_unit, (self.load.shape[0], 1))

    @cached_property
    def power(self) -> Expression:
        """Each site's power in each round, in MW."""
        return self._power_with(self._settled_extra())

    @cached_property
    def burden_of_load(self) -> Expression:
        """By round and entity. It leaves out the burden that no load causes."""
        sites, entities, _ = self.rounds.burden
        rates = self.given(lambda: self.rounds.burden.rates * (self.unit / self.burden_unit))
        if np.array_equal(sites, entities) and len(sites) == len(self.model.entities):
            return cp.multiply(rates, self.load[:, : len(sites)])
        pairs = np.arange(len(sites))
        shape = len(pairs), len(self.model.entities)
        to_entities = sparse.csr_array((np.ones(len(pairs)), (pairs, entities)), shape)
        return cp.multiply(rates, self.load[:, sites]) @ to_entities

    @cached_property
    def burden(self) -> Expression:
        """By round and entity."""
        burden = self.burden_of_load + self.burden_of(self._power_without_load())
        if (chosen := self._settled_extra()).is_constant():
            return burden
        return burden + self.model.spread(cp.multiply(self._harm(), chosen).T).T

    @cached_property
    def moves(self) -> Expression:
        """The change of load into each decision. Without `previous`, the first has none."""
        if self.rounds.previous is None:
            return self._chosen[1:] - self._chosen[:-1]
        # It is a variable, since CVXPY cannot reuse a product of two things that are given.
        previous = cp.Variable((1, self._chosen.shape[1]))
        self.require(previous[0] == self.given(lambda: vector(self.rounds.previous) / self.unit))
        return cp.diff(cp.vstack([previous, self._chosen]), axis=0)

    def burden_of(self, power: Matrix) -> Matrix:
        """The burdens that this much power causes, by round and entity."""
        burden = self.model.spread((self._harm() * power).T).T
        return vector(np.broadcast_to(burden, (len(power), len(self.model.entities))))

    def hitting(self) -> Expression:
        weights = self.rounds.weights[:, None]
        linear = self.given(lambda: weights * self.rounds.linear * (self.unit / self.cost_unit))
        crowding = self.squares(self.model.settings.convexity, self.load, self.rounds.weights)
        return cp.sum(cp.multiply(linear, self.load)) + self._route_cost + crowding

    def switching(self) -> Expression:
        """A round that stands for several spreads its move over them, which costs less."""
        rounds = self.rounds.weights[self._decided]
        if self.rounds.previous is None:
            rounds = rounds[1:]
        return self.squares(self.model.settings.switching, self.moves, 1 / rounds)

    def squares(self, curvature: float, loads: Expression, weights: Vector) -> Expression:
        """The cost of curvature/2 · load², with a weight for each line of `loads`."""
        if not curvature:
            return 0
        typical = float(weights.max())
        factor = self.given(lambda: curvature / 2 * self.unit**2 / self.cost_unit, nonneg=True)
        if (weights != typical).any():
            loads = cp.multiply(np.sqrt(weights / typical)[:, None] * np.ones(loads.shape), loads)
        return typical * factor * cp.sum_squares(loads)

    def fairness(self, burdens: Expression) -> Expression:
        """The sum of g over the lines of `burdens`."""
        term = self.model.fairness
        if not isinstance(term, Norm):
            worst = -cp.sum(cp.min(burdens, axis=1))
        elif term.p > _LARGEST_P:
            worst = cp.sum(cp.max(burdens, axis=1))
        else:
            lines = range(burdens.shape[0])
            worst = sum(cp.pnorm(burdens[line], term.p) for line in lines)
        return self.fairness_weight() * worst

    def fairness_weight(self) -> Expression:
        weight = self.model.fairness.weight
        return self.given(lambda: weight * self.burden_unit / self.cost_unit, nonneg=True)

    def least(self, cost: Expression) -> float:
        """The least that `cost` can be under the constraints so far."""
        return solved(cp.Problem(cp.Minimize(cost), self._constraints))

    def aim_for(self, cost: Expression) -> None:
        """Finish the program. It minimizes `cost` plus all that was given to `pay`."""
        self._problem = cp.Problem(cp.Minimize(cost + sum(self._costs)), self._constraints)

    def solve(self, deadline: float = math.inf) -> Matrix:
        """The loads of the rounds that have a decision. The deadline is by `time.perf_counter`."""
        if self._concave_costs:
            descend(self._problem, self.power, self._bounds_near, self._first_guesses())
        else:
            solved(self._problem, deadline)
        return vector(np.clip(self._chosen.value * self.unit, self.lower, self.upper))

    def extra_power(self) -> Matrix:
        """After `solve`: the features' power in each round."""
        return vector(self._given_extra() + sum(each.value for each in self._drawn.values()))

    def _bounds_near(self, power: Matrix) -> Bound:
        total = Bound.total(each(power) for each in self._concave_costs)
        return total._replace(cost=total.cost / self.cost_unit)

    def _first_guesses(self) -> list[Matrix]:
        """The power of idle sites, of full ones, and of the baseline."""
        rounds, model = self.rounds, self.model
        split = vector([model.baseline(values).action for values in rounds.values.rounds()])
        full = vector([each.upper for each in rounds.bounds])
        return [model.power(load, self._given_extra()) for load in (0 * split, full, split)]

    def _take(self, rounds: Rounds) -> None:
        model, self.rounds = self.model, rounds
        self._bounds = [rounds.bounds[index] for index in np.unique(rounds.in_force).tolist()]
        self.lower = np.array([each.lower for each in self._bounds])
        self.upper = np.array([each.upper for each in self._bounds])
        of_load = self.unit * float(np.abs(rounds.burden.rates).mean())
        of_idle = float((model.harm(rounds.values) * model.idle_energy).mean())
        self.burden_unit = (of_load + of_idle) or 1.0
        a_round = (
            self.unit * float(np.abs(rounds.linear).mean())
            + model.settings.convexity * float(model.limits.capacity.max()) ** 2
            + model.fairness.weight * of_load
        )
        self.cost_unit = float(rounds.weights.mean()) * (a_round or 1.0)

    def _settled_extra(self) -> Expression:
        """The extra power that the program chooses. Once this is used, no feature may add any."""
        if self._chosen_extra is None:
            chosen = sum(self._drawn.values(), cp.Constant(np.zeros(self.load.shape)))
            # Nothing is sold to the grid, so a supply may go unused.
            excess = np.maximum(-self._power_without_load(), 0)
            if excess.any():
                chosen += cp.multiply(excess, cp.Variable(excess.shape, bounds=[0, 1]))
            if self._drawn or excess.any():
                self.require(self._power_with(chosen) >= 0)
                prices = self.rounds.values.of(PRICE) + self.rounds.prices.per_mwh
                self.pay(cp.sum(cp.multiply(prices * self.hours[:, None], chosen)))
            self._chosen_extra = chosen
        return self._chosen_extra

    def _power_with(self, chosen_extra: Expression) -> Expression:
        power = cp.multiply(self.unit_power, self.load) + self._power_without_load()
        return power if chosen_extra.is_constant() else power + chosen_extra

    def _given_extra(self) -> Matrix:
        """The power of the features that do not leave theirs to the program."""
        given = (each for key, each in self.rounds.extras.items() if key not in self._drawn)
        return ExtraPower.total(given).at(self.rounds.in_force).own + np.zeros(self.load.shape)

    def _power_without_load(self) -> Matrix:
        """It is negative where a feature supplies more than an idle site draws."""
        return self.model.idle_power + self._given_extra()

    def _harm(self) -> Matrix:
        """What a MW does at each site in each round."""
        hours = self.model.settings.round / HOUR
        return self.model.harm(self.rounds.values) * (hours / self.burden_unit)

    def _keep_the_limits(self) -> None:
        chosen, first = self._chosen, self._bounds[0]
        self.require(chosen >= self.given(lambda: self.lower / self.unit))
        self.require(chosen <= self.given(lambda: self.upper / self.unit))
        if isinstance(first, Routed):
            self._follow_routes(first)
        elif first.total is not None:
            totals = self.given(lambda: vector([b.total for b in self._bounds]) / self.unit)
            self.require(cp.sum(chosen, axis=1) == totals)
        if self.rounds.ramps is not None:
            ramped = np.flatnonzero(np.isfinite(self.model.limits.ramp))
            most = self.given(lambda: vector(self.rounds.ramps)[:, ramped] / self.unit)
            moves = cp.diff(chosen[:, ramped], axis=0)
            self.require(moves <= most, -moves <= most)

    def _follow_routes(self, first: Routed) -> None:
        """Add a flow for each route. A closed route's flow carries nothing, and costs 1."""
        network = first.solver.network
        rounds_held = np.bincount(self.rounds.in_force, self.rounds.weights)[self._decided]

        def of_each(name: str) -> Matrix:
            return vector([getattr(bounds, name) for bounds in self._bounds])

        def costs() -> Matrix:
            when_open = np.outer(rounds_held, self.model.route_costs)
            return np.where(of_each("is_open"), when_open * (self.unit / self.cost_unit), 1)

        flows = cp.Variable((len(self._bounds), len(self.model.routes)), nonneg=True)
        carried = cp.multiply(self.given(lambda: of_each("is_open")), flows)
        to_nodes = network.balance[:, network.sites :].T
        served = self.given(lambda: of_each("served") / self.unit)
        self.require(carried @ to_nodes == cp.hstack([served, self._chosen]))
        self._route_cost = cp.sum(cp.multiply(self.given(costs), flows))
