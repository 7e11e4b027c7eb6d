"""The controller's side of its exchange with the ledger, which its driver carries out.

1. A reading for a decided round, or a revision, means that the past may have changed.
2. The next round that falls due is then held once, while the driver asks the ledger.
3. The driver hands over the ledger's settlement, and the round's first decision uses it up.
"""

from fairobd.episode.settlement import Settlement


class LateFacts:
    def __init__(self) -> None:
        self.settlement: Settlement | None = None  # All changes since the last round was decided.
        self.past_may_have_changed = False  # Since the ledger gave that settlement.
        self._last_round_held: int | None = None

    def hold(self, round_start: int) -> bool:
        """Hold this round, unless it has been held before. Returns whether it is held now."""
        is_first_time = round_start != self._last_round_held
        self._last_round_held = round_start
        return is_first_time
