"""How a feature takes part in a round, and how the round merges what all the features say.

A feature's *input* comes from outside the decision, and is stored with it. Its *state* follows from
the inputs and the decision before, so `verify` works the state out again.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Matrix, Vector, vector
from fairobd.core.feasible import Constraints
from fairobd.core.hinges import Hinges
from fairobd.core.problem import Round
from fairobd.inputs.overrides import Override
from fairobd.inputs.signals import Values
from fairobd.models.extra_power import NO_EXTRA, ExtraPower
from fairobd.models.feature import Feature
from fairobd.models.model import Model
from fairobd.models.prices import Prices, Pricing
from fairobd.round.decision import Decision, Occasion
from fairobd.round.inputs import RoundInputs
from fairobd.round.orders import drifts_for, in_units, orders_during, within_reach_of, yet_to_reach
from fairobd.round.preparer import Preparer
from fairobd.round.standing import Standing


@dataclass(slots=True)
class BurdenTerms:
    """A cap and a price on the burden that the load puts on each entity, for a whole round."""

    most: Vector
    prices: Vector  # They steer, and are never billed.
    reference: Vector  # An allocation that usually meets the caps.

    def merged(self, other: "BurdenTerms") -> "BurdenTerms":
        most = np.minimum(self.most, other.most)
        return BurdenTerms(most, self.prices + other.prices, self.reference)


class PeaksAhead(NamedTuple):
    """Charges on the highest power in some of the time ahead. Each has an entry or a column."""

    sites: Indices
    free: Matrix  # By span: the MW that cost nothing more. It is infinite where no peak is set.
    per_mw: Vector  # For the most by which any span exceeds that.
    until: Vector  # A higher peak is free to use again until then.


class Steering(Feature):
    """A decision calls `open`, then the methods that shape its problem, and then `close`."""

    input_key: ClassVar[str] = ""  # The stored name of its input, if that is not `key`.
    # If true, each decision and revision renews the feature's input, and passes it through `plan`.
    plans_each_decision: ClassVar[bool] = False

    def preparer(self, last: Decision | None) -> Preparer | None:
        """What gives each round the feature's input, if it has one."""
        return None

    def open(self, last: Decision | None, inputs: RoundInputs, occasion: Occasion) -> Any:
        """The state before a decision, or None. `last` may have had other settings."""
        return None

    def plan(self, at: "Situation") -> Any:
        """Its final input, from all that the features say of the round. `open` then gets that."""
        return at.inputs.features.get(self.key)

    def peaks(self, at: "Situation", starts: Vector, ends: Vector) -> PeaksAhead | None:
        """What another feature's plan for these spans must know of its charges on peaks."""
        return None

    def hinges(self, at: "Situation", start: int, extra: ExtraPower) -> Hinges | None:
        """Costs on the load above a level. `start` is a later round's if the planner asks."""
        return None

    def adders(self, given: Any, starts: Vector) -> Matrix | None:
        """Prices for a MWh that steer and are never billed, by round and site.

        `given` is its input for the first of these rounds.
        """
        return None

    def usual_adders(self, given: Any, starts: Vector) -> Matrix | None:
        """The same for a plan over weeks, with few distinct lines. `given` may be None."""
        return None

    def most_load(self, at: "Situation") -> Vector | None:
        """A bound on each site's load, which yields to the workload and to all other limits."""
        return None

    def burden_terms(self, at: "Situation") -> BurdenTerms | None:
        return None

    def close(self, at: "Situation", problem: Round, after: Standing, occasion: Occasion) -> Any:
        """The state after the decision, or None."""
        return None

    # An input or a state that is not plain JSON needs these. Arrays are written as lists.

    def write_input(self, given: Any) -> Any:
        return given

    def read_input(self, stored: Any) -> Any:
        return stored

    def write_state(self, state: Any) -> Any:
        return state

    def read_state(self, stored: Any) -> Any:
        return stored


class Situation:
    """One decision before it is made, with all that the features say of it."""

    def __init__(
        self, model: Model, before: Standing, inputs: RoundInputs, overrides: Sequence[Override]
    ) -> None:
        self.model, self.before, self.inputs, self.overrides = model, before, inputs, overrides
        self._features = model.active(Steering)
        self._has_prices = bool(model.active(Pricing))
        self.extra = (
            self.extra_in(vector([inputs.time])).at(0) if model.has_extra_power else NO_EXTRA
        )
        orders = (*overrides, *inputs.timetable.limits)
        # What bounds the load in this round, in units.
        self.orders = self.in_units(orders, self.extra) if orders else ()
        self.terms: dict[str, BurdenTerms] = {}  # By the feature's key.
        self.burden_terms: BurdenTerms | None = None
        for feature in self._features:
            if terms := feature.burden_terms(self):
                self.terms[feature.key] = terms
                self.burden_terms = self.burden_terms.merged(terms) if self.burden_terms else terms

    @classmethod
    def of(cls, decision: Decision) -> "Situation":
        return cls(decision.model, decision.before, decision.inputs, decision.overrides)

    def in_units(self, orders: Sequence[Override], extra: ExtraPower) -> tuple[Override, ...]:
        drifts = drifts_for(self.before, self.inputs, self.model)
        return in_units(orders, self.model, extra.own, drifts)

    def bounds(self, previous: Vector) -> Constraints:
        """All the round's limits, for a fleet whose last allocation is `previous`."""
        bounds = self.model.constraints(self.inputs.values, previous, self.orders)
        return self._ramping(bounds, self.inputs.time, self.extra)

    def later_bounds(self, values: Values, start: int, extra: ExtraPower) -> Constraints:
        """The same for a later round, whose previous allocation is not known."""
        end = start + self.model.settings.round
        orders = self.in_units(orders_during(start, end, self.overrides, self.inputs), extra)
        return self._ramping(self.model.constraints(values, None, orders), start, extra)

    def _ramping(self, bounds: Constraints, start: int, extra: ExtraPower) -> Constraints:
        if not self.model.limits.has_ramp:
            return bounds
        coming = yet_to_reach(self.inputs, self.model, start)
        if not coming:
            return bounds
        return within_reach_of(self.in_units(coming, extra), bounds, self.model, start)

    def extra_in(self, starts: Vector) -> ExtraPower:
        """What the features mean to draw in these rounds, of which the first is the present one."""
        return ExtraPower.total(self.extras_in(starts).values())

    def drawn_by(self, feature: Feature, load: Vector) -> Vector:
        """What one feature really draws at this load. Unused supplies are all cut alike."""
        meant = self.extras_in(vector([self.inputs.time]))
        own = meant[feature.key].own[0]
        supplies = sum(np.minimum(each.own[0], 0) for each in meant.values())
        unused = self.model.usable(self.extra.own, load) - self.extra.own
        return vector(own + np.minimum(own, 0) * unused / np.minimum(supplies, -1e-300))

    @cached_property
    def unramped(self) -> Round:
        """The problem before any feature steers, under every limit but the ramps."""
        model, values = self.model, self.inputs.values
        return self._priced(model.problem(values, model.constraints(values, None, self.orders)))

    def baseline(self) -> Vector:
        """Each site's load under the split by capacity."""
        return self.model.limits.by_capacity(self.inputs.values, self.unramped.constraints).action

    def problem(self, previous: Vector) -> Round:
        """The round's problem, for a fleet whose last allocation is `previous`."""
        model, values, terms = self.model, self.inputs.values, self.burden_terms
        if self._features and not model.limits.has_ramp:
            problem = self.unramped  # A feature may have needed it already.
        else:
            problem = self._priced(model.problem(values, self.bounds(previous)))
        if not self._features:
            return problem
        problem = self.with_hinges(problem, self.inputs.time, self.extra)
        if self._adder is not None:
            problem = replace(problem, adder=self._adder)
        if terms:
            problem = problem.capped(terms.most, terms.reference, terms.prices)
        for feature in self._features:
            if (most := feature.most_load(self)) is not None:
                bounds = problem.constraints
                problem = replace(problem, constraints=bounds.narrowed(bounds.lower, most))
        return problem

    def prices_in(self, values: Values, starts: Vector) -> Prices:
        """What the features add to the price of the load's and the idle power in these rounds."""
        prices = self.model.added_prices(values, starts, self.inputs.features)
        return prices.beside(self.extra_in(starts).own)

    @cached_property
    def prices(self) -> Prices:
        values = Values.stacked([self.inputs.values], self.model.limits.capacity)
        return self.prices_in(values, vector([self.inputs.time]))

    def adders_in(self, starts: Vector) -> Matrix | None:
        """What the features' adders come to for a unit of load in these rounds, if anything."""
        total = None
        for each in self._features:
            adders = each.adders(self.inputs.features.get(each.key), starts)
            if adders is not None:
                total = adders if total is None else total + adders
        return None if total is None else total * self.model.energy

    @cached_property
    def _adder(self) -> Vector | None:
        adders = self.adders_in(vector([self.inputs.time]))
        return None if adders is None else vector(adders[0])

    def with_hinges(self, problem: Round, start: int, extra: ExtraPower) -> Round:
        """Add the features' hinges. `start` may be the start of a later round."""
        for feature in self._features:
            if hinges := feature.hinges(self, start, extra):
                problem = replace(problem, hinges=hinges.joined(problem.hinges))
        return problem

    def _priced(self, problem: Round) -> Round:
        if not self._has_prices:
            return problem
        model, steps = self.model, None
        linear = problem.hitting.linear + self.prices.per_mwh[0] * model.energy
        for step in self.prices.steps:
            levels = np.maximum(model.load_at(step.megawatts[0], 0), 0)
            slopes = step.per_mwh[0] * model.energy
            steps = Hinges(np.arange(len(levels)), levels, slopes).joined(steps)
        return replace(problem, hitting=replace(problem.hitting, linear=linear), steps=steps)

    def extras_in(self, starts: Vector) -> dict[str, ExtraPower]:
        extras = self.model.extra_powers(self.before.features, starts)
        if self.model.settings.policy.kind != "proportional":
            return extras
        return {key: ExtraPower(each.baseline, each.baseline) for key, each in extras.items()}
