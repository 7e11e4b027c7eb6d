"""FairOBD, Algorithm 1 of the paper. Each step takes a state and returns the next state."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from fairobd.core.arrays import Matrix, Vector, vector
from fairobd.core.duals import Duals, MirrorDescent
from fairobd.core.fairness import Fairness
from fairobd.core.feasible import Choice
from fairobd.core.problem import Round
from fairobd.core.solver import RoundSolver


@dataclass(frozen=True, slots=True)
class State:
    """All that the policy remembers: its last action, and the duals for the next round."""

    action: Vector
    duals: Duals
    flows: Vector | None = None

    @classmethod
    def of(cls, choice: Choice, duals: Duals) -> "State":
        return cls(choice.action, duals, choice.flows)

    @property
    def choice(self) -> Choice:
        return Choice(self.action, self.flows)

    @property
    def dual(self) -> Vector:
        return self.duals.values


class FairOBD:
    """Balances a hitting cost, the switching cost β/2 ‖x − x'‖² and a long-term fairness cost.

    The paper's other policies are special cases. ROBD has `learning_rate=0, initial_dual=0`, DMD
    has `lambda1=0`, and HITMIN has all three. `episode` is the number of rounds T, which the
    "theory" learning rate needs.
    """

    def __init__(
        self,
        *,
        switching: float,
        fairness: Fairness,
        lambda1: float = 1.0,
        lambda2: float = 0.0,
        learning_rate: float | Literal["auto", "theory"] = "auto",
        initial_dual: float | Literal["auto"] = "auto",
        budget_cap: float | Literal["auto"] = "auto",
        mirror: Literal["euclidean", "entropy"] = "euclidean",
        episode: int | None = None,
    ) -> None:
        _require("switching", switching)
        _require("lambda1", lambda1)
        _require("lambda2", lambda2)
        _require("learning_rate", learning_rate, "auto", "theory")
        _require("initial_dual", initial_dual, "auto")
        _require("budget_cap", budget_cap, "auto")
        if mirror not in ("euclidean", "entropy"):
            raise ValueError(f'mirror must be "euclidean" or "entropy", not {mirror!r}')
        if mirror == "entropy" and initial_dual == 0:
            raise ValueError('mirror="entropy" needs an initial_dual above 0, or the duals stay 0')
        if learning_rate == "theory" and not (episode and episode > 0):
            raise ValueError('learning_rate="theory" needs the number of rounds as `episode`')
        self._inertia = lambda1 * switching
        self._lambda2 = lambda2
        self._initial_dual = initial_dual
        self._fairness = fairness
        self._descent = MirrorDescent(fairness, learning_rate, mirror, budget_cap, episode)
        self._solver = RoundSolver()

    @property
    def fallbacks(self) -> int:
        """How often a solver has failed, so that a fallback method gave the answer."""
        return self._solver.fallbacks

    def start(self, action: ArrayLike, entities: int) -> State:
        """The state before the first round, with `action` as the previous action."""
        if self._initial_dual == "auto":
            dual = self._fairness.onto_edge(np.ones(entities))
        else:
            dual = np.full(entities, self._fairness.sign * self._initial_dual + 0.0)
        return State(vector(action), Duals(dual))

    def step(self, state: State, problem: Round) -> State:
        choice = self.act(state, problem)
        return State.of(choice, self.learn(state.duals, problem.burden_of(choice.action)))

    def act(self, state: State, problem: Round) -> Choice:
        """Choose the round's action, by equation (5) of the paper."""
        hitting = problem.hitting
        prices = state.dual if problem.surcharge is None else state.dual + problem.surcharge
        linear = hitting.linear + problem.priced_by(prices) - self._inertia * state.action
        if problem.adder is not None:
            linear += problem.adder
        if self._lambda2:
            cheapest = problem.minimum(self._solver, hitting.curvature, hitting.linear)
            linear -= self._lambda2 * cheapest.action
        curvature = _plus_identity(hitting.curvature, self._inertia + self._lambda2)
        return problem.minimum(self._solver, curvature, linear)

    def learn(self, duals: Duals, burden: Vector) -> Duals:
        return self._descent.step(duals, burden)

    def next_episode(self, state: State, boundaries: int = 1) -> State:
        """Halve the step size's memory at each boundary, so the duals still adapt after years."""
        squared_burden = state.duals.squared_burden * 0.5**boundaries
        return replace(state, duals=replace(state.duals, squared_burden=squared_burden))


def _plus_identity(curvature: float | Matrix, weight: float) -> float | Matrix:
    if isinstance(curvature, np.ndarray):
        return curvature + weight * np.eye(len(curvature))
    return curvature + weight


def _require(name: str, value: float | str, *words: str) -> None:
    if not (value in words if isinstance(value, str) else 0 <= value < math.inf):
        choices = "".join(f' or "{word}"' for word in words)
        raise ValueError(f"{name} must be a finite number ≥ 0{choices}, not {value!r}")
