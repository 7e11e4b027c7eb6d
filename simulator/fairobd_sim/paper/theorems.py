"""The paper's four theorems as experiments. `make theorems` runs them and draws the plots."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.core.fairness import Norm
from fairobd.core.theory import competitive_ratio
from fairobd.library import FairOBD
from fairobd_sim.backtest.replay import Method, replay
from fairobd_sim.traces.synthetic import sample_config, synthetic_trace

CURVATURE = 2.0  # The adversaries' m0, which must exceed 1.
_NO_DUAL = {"learning_rate": 0, "initial_dual": 0}
POLICIES: Mapping[str, Mapping[str, Any]] = {
    "fairobd": {},
    "fairobd, theory rate": {"learning_rate": "theory", "initial_dual": 0},
    "dmd": {"lambda1": 0},
    "robd": _NO_DUAL,
    "hitmin": {"lambda1": 0, **_NO_DUAL},
}
_AS_PROVEN = ("policy.learning_rate=theory", "policy.initial_dual=0")

# Given the first half's actions, the second half's centers c_t and burdens A_t.
Reply = Callable[[Vector], tuple[Vector, Vector]]


def regret_adversary(policy: str, rounds: int) -> float:
    """Theorem 4.1: the regret, which stays above about 1/(16 m0)."""

    def reply(actions: Vector) -> tuple[Vector, Vector]:
        held_back = abs(actions.mean()) < (2 * CURVATURE - 1) / (2 * CURVATURE)
        return np.full(len(actions), float(held_back)), np.full(len(actions), -float(held_back))

    online, offline = _duel(policy, rounds, 1.0, reply)
    return online - offline


def ratio_adversary(policy: str, rounds: int) -> float:
    """Theorem 4.2: the competitive ratio, which is at least T/(6 + 4/T)."""
    center = 2 / (CURVATURE * rounds)

    def reply(actions: Vector) -> tuple[Vector, Vector]:
        if not np.allclose(actions, center, rtol=1e-9, atol=0):
            return np.full(len(actions), center), -np.ones(len(actions))
        return np.zeros(len(actions)), np.r_[1.0, np.zeros(len(actions) - 1)]

    online, offline = _duel(policy, rounds, center, reply)
    return online / offline if offline > 1e-9 * online else math.inf


def _duel(policy: str, rounds: int, first_center: float, reply: Reply) -> tuple[float, float]:
    """The online and the offline cost of mean m0/2 (x − c)² + |mean A x|."""
    player = FairOBD([0], switching=0, fairness=Norm(1), episode=rounds, **POLICIES[policy])

    def play(centers: Vector, burdens: Vector) -> Vector:
        return np.concatenate(
            [
                player.step(
                    quadratic=CURVATURE, linear=-CURVATURE * center, burden=burden,
                    constant=CURVATURE / 2 * center**2, lower=-1, upper=1,
                )
                for center, burden in zip(centers, burdens, strict=True)
            ]
        )  # fmt: skip

    first = np.full(rounds // 2, first_center), np.ones(rounds // 2)
    second = reply(play(*first))
    play(*second)
    centers, burdens = np.concatenate([first, second], axis=1)
    # Offline, one dual prices every round.
    dual = np.clip(CURVATURE * (burdens @ centers) / (burdens @ burdens), -1, 1)
    best = centers - dual * burdens / CURVATURE
    offline = CURVATURE / 2 * np.mean((best - centers) ** 2) + abs(np.mean(burdens * best))
    return player.costs.total, float(offline)


def regret_without_switching(rounds: int) -> float:
    """Theorem 5.1, on the sample fleet: the regret as a share of the optimum."""
    online, offline = _totals(rounds, "cost.switching=0", "policy.lambda1=0")
    return online / offline - 1


def ratio_with_switching(switching: float, rounds: int) -> tuple[float, float]:
    """Theorem 5.2, on the sample fleet: the measured ratio, and the proven one."""
    chosen = f"cost.switching={switching}", "policy.lambda2=theory"
    online, offline = _totals(rounds, *chosen)
    fleet = sample_config(chosen)
    return online / offline, competitive_ratio(fleet.convexity, switching, 1, fleet.lambda2)


def _totals(rounds: int, *assignments: str) -> tuple[float, float]:
    settings = sample_config([*_AS_PROVEN, *assignments]).settings
    trace = synthetic_trace(settings, rounds)
    online, offline = replay(settings, trace, ["fairobd", "opt"], Method(window=rounds))
    return online.total, offline.total


def main(folder: Path) -> None:
    from fairobd_sim.report.plots import against_bound

    def draw(name: str, x: Sequence[float], lines: dict[str, list[float]], *labels: str) -> None:
        print(
            name, list(x), *(f"\n  {n}: {[float(f'{v:.4g}') for v in y]}" for n, y in lines.items())
        )
        (folder / f"{name}.svg").write_text(against_bound(x, lines, *labels), encoding="utf-8")

    lengths, episode = [16 * 2**k for k in range(9)], "Rounds in the episode, T"
    lines = {policy: [regret_adversary(policy, t) for t in lengths] for policy in POLICIES}
    lines["lower bound"] = [1 / (16 * CURVATURE)] * len(lengths)
    draw("adversary-regret", lengths, lines, episode, "Regret")
    lines = {policy: [ratio_adversary(policy, t) for t in lengths] for policy in POLICIES}
    lines["lower bound"] = [t / (6 + 4 / t) for t in lengths]
    draw("adversary-ratio", lengths, lines, episode, "Cost over the optimum")

    lengths = [168 * 2**k for k in range(8)]
    regrets = [regret_without_switching(t) for t in lengths]
    slope = [regrets[0] * (t / lengths[0]) ** (-1 / 3) for t in lengths]
    lines = {"fairobd": regrets, "slope of T^(−1/3)": slope}
    draw("vanishing-regret", lengths, lines, episode, "Regret over the optimum")
    weights = [10.0**k for k in range(6)]
    measured, proven = zip(*(ratio_with_switching(w, 1344) for w in weights), strict=True)
    lines = {"fairobd": list(measured), "proven ratio": list(proven)}
    draw("competitive-ratio", weights, lines, "Switching weight, β", "Cost over the optimum")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
