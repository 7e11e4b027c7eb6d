"""The controller's side of its exchange with the ledger, which its driver carries out.

1. A reading for a decided round, a revision or a feature's request means that the past may have
   changed.
2. The next round that falls due is then held once, while the driver asks the ledger.
3. The driver hands over the ledger's news, and the round's first decision uses it up.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from fairobd.round.settlement import Settlement


class LedgerNews(NamedTuple):
    settlement: Settlement | None  # All that has changed since the last round was decided.
    features: Mapping[str, Any]  # The news from each feature's watch, by key.
    has_more: bool  # The ledger has work left, and further calls will do it.
    # What the watches have refused since the last news: each message's topic, and the reason.
    refusals: Sequence[tuple[str, str]] = ()


class LateFacts:
    def __init__(self) -> None:
        self.settlement: Settlement | None = None  # All changes since the last round was decided.
        self.past_may_have_changed = False  # Since the ledger last sent news.
        self._last_round_held: int | None = None

    def hear(self, news: LedgerNews) -> None:
        self.settlement = news.settlement
        self.past_may_have_changed = news.has_more

    def must_hold(self, round_start: int) -> bool:
        return self.past_may_have_changed and round_start != self._last_round_held

    def hold(self, round_start: int) -> bool:
        """Hold this round, unless it has been held before. Returns whether it is held now."""
        is_first_time = round_start != self._last_round_held
        self._last_round_held = round_start
        return is_first_time
