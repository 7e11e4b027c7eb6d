"""Keeps the planner's cost close to that of a FairOBD policy that is simulated alongside it.

After every round, excess ≤ allowance. The excess is an upper bound on how much more the episode has
cost than under FairOBD, plus a reserve for the cost of switching back to FairOBD's action. Taking
FairOBD's next action then always keeps the inequality, whatever the next round's inputs are.
docs/planner.md has the argument.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fairobd.core.arrays import Vector
from fairobd.models.model import Model
from fairobd.round.standing import Guard, Standing

_BISECTIONS = 30
_MOST_SURCHARGE = 0.1  # As a share of the fairness weight.


class GuardRule:
    def __init__(self, model: Model) -> None:
        settings = model.settings
        self._is_on = settings.planner.guard != "off"
        self._factor = 0.0 if settings.planner.guard == "off" else settings.planner.guard
        self._switching = settings.switching
        self._fairness = model.fairness
        self._capacity = model.limits.capacity

    def allowance(self, guard: Guard) -> float:
        """A share of FairOBD's cost so far, counted so that it can only grow."""
        episode = guard.fairobd.episode
        cost = guard.gross_hitting + episode.switching + self._fairness(episode.burden)
        return self._factor * cost + guard.credit

    def reopened(self, guard: Guard, ours: Standing, fairobd: Standing) -> Guard:
        if fairobd.episode.start == guard.fairobd.episode.start:
            return replace(guard, fairobd=fairobd)
        # The previous episode's excess already included the reserve, so it is credited here.
        return Guard(fairobd, credit=self.reserve(ours.policy.action, fairobd.policy.action))

    def settled(self, guard: Guard, fairobd: Standing) -> Guard:
        """Apply late facts. They never lower the allowance, which may already have been spent."""
        after = replace(guard, fairobd=fairobd)
        lost = max(0.0, self.allowance(guard) - self.allowance(after))
        return replace(after, credit=guard.credit + lost)

    def excess(self, ours: Standing, fairobd: Standing) -> float:
        mine, theirs = ours.episode, fairobd.episode
        running = mine.hitting + mine.switching - theirs.hitting - theirs.switching
        # Whichever entity ends up worst off, fairness exceeds FairOBD's by at most this.
        unfairness = self._fairness(np.maximum(mine.burden - theirs.burden, 0))
        return running + unfairness + self.reserve(ours.policy.action, fairobd.policy.action)

    def reserve(self, ours: Vector, theirs: Vector) -> float:
        """The most that switching back to FairOBD can cost, beyond the allowance its move adds."""
        if not self._is_on:
            return 0.0
        gap = ours - theirs
        worst_move = np.clip(-gap / max(self._factor, 1e-12), -theirs, self._capacity - theirs)
        extra = gap @ gap - 2 * gap @ worst_move - self._factor * (worst_move @ worst_move)
        return self._switching / 2 * float(extra)

    def surcharge(self, ours: Standing) -> Vector:
        """A price on the burdens that use up the allowance, rising as it runs out.

        Reducing just those few burdens costs much less than scaling back the whole plan.
        """
        assert ours.guard
        fairobd, allowance = ours.guard.fairobd, self.allowance(ours.guard)
        ahead = np.maximum(ours.episode.burden - fairobd.episode.burden, 0)
        if not (self._is_on and allowance > 0 and ahead.any()):
            return np.zeros(len(ahead))
        used = float(np.clip(self.excess(ours, fairobd) / allowance, 0, 1))
        # The fourth powers keep the surcharge small, except on the largest extra burdens when the
        # allowance is nearly used up.
        return _MOST_SURCHARGE * used**4 * self._fairness.onto_edge((ahead / ahead.max()) ** 4)

    def trust(self, standing_at: Callable[[float], Standing], guard: Guard) -> float:
        """How far to go from FairOBD's action, at 0, to the plan's, at 1."""
        allowance = self.allowance(guard)

        def is_safe(share: float) -> bool:
            return self.excess(standing_at(share), guard.fairobd) <= allowance

        if not self._is_on or is_safe(1):
            return 1.0
        # The excess is convex in the share, so the safe shares form one interval.
        safe, unsafe = 0.0, 1.0
        for _ in range(_BISECTIONS):
            middle = (safe + unsafe) / 2
            safe, unsafe = (middle, unsafe) if is_safe(middle) else (safe, middle)
        return safe
