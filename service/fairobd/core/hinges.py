"""Hinges: costs that apply only to the part of an action above some level.

Cutting an action at its hinges turns it into a sum of segments with plain quadratic costs.
"""

from typing import NamedTuple

import numpy as np

from fairobd.core.arrays import Indices, Vector, vector


class Segments(NamedTuple):
    """The pieces of all actions, in order. Each costs curvature/2 · s² + linear · s.

    A later piece always costs more than an earlier one, so an optimum fills them in turn.
    """

    action_of: Indices
    lower: Vector
    upper: Vector
    linear: Vector

    def joined(self, pieces: Vector, lower: Vector, upper: Vector) -> Vector:
        return np.clip(np.bincount(self.action_of, pieces), lower, upper)


class Hinges(NamedTuple):
    """Σ slope · max(0, x[action] − level), for actions x ≥ 0. An infinite level costs nothing."""

    actions: Indices
    levels: Vector
    slopes: Vector

    def joined(self, other: "Hinges | None") -> "Hinges":
        if other is None:
            return self
        actions, levels = (
            np.append(other.actions, self.actions),
            np.append(other.levels, self.levels),
        )
        return Hinges(actions, levels, np.append(other.slopes, self.slopes))

    def cost(self, action: Vector) -> float:
        return float(self.slopes @ np.maximum(action[self.actions] - self.levels, 0))

    def can_bind(self, upper: Vector) -> bool:
        return bool((self.levels < upper[self.actions]).any())

    def below(self, upper: Vector) -> "Hinges":
        """The hinges whose level is below `upper` and whose slope is positive."""
        chosen = (self.levels < upper[self.actions]) & (self.slopes > 0)
        return Hinges(self.actions[chosen], self.levels[chosen], self.slopes[chosen])

    def lowest_levels(self, size: int) -> Vector:
        """How high each action can go at no extra cost."""
        lowest = np.full(size, np.inf)
        np.minimum.at(lowest, self.actions, self.levels)
        return lowest

    def slopes_below(self, action: Vector) -> Vector:
        """For each action, the sum of the slopes whose levels it has passed."""
        passed = np.where(action[self.actions] > self.levels, self.slopes, 0)
        return vector(np.bincount(self.actions, passed, len(action)))

    def segments(self, curvature: float, linear: Vector, lower: Vector, upper: Vector) -> Segments:
        """Cut each action into segments at its hinges.

        The number of segments does not depend on the levels, so a solver can stay set up.
        """
        size, zeros = len(linear), np.zeros(len(linear))
        action_of = np.concatenate([np.arange(size), self.actions])
        starts = np.concatenate([zeros, np.clip(self.levels, 0, upper[self.actions])])
        order = np.lexsort((starts, action_of))
        action_of, starts = action_of[order], starts[order]
        firsts = np.searchsorted(action_of, np.arange(size))

        ends = np.append(starts[1:], upper[-1])
        ends[firsts[1:] - 1] = upper[:-1]
        slopes = np.cumsum(np.concatenate([zeros, self.slopes])[order])
        slopes -= slopes[firsts][action_of]
        return Segments(
            action_of,
            lower=np.clip(lower[action_of], starts, ends) - starts,
            upper=ends - starts,
            linear=linear[action_of] + curvature * starts + slopes,
        )
