"""The controller's side of its exchange with the ledger, which its driver carries out.

1. A reading for a decided round, a revision or a new peak means that the past may have changed.
2. The next round that falls due is then held once, while the driver asks the ledger.
3. The driver hands over the ledger's news, and the round's first decision uses it up.
"""

from typing import NamedTuple

from fairobd.features.demand.levels import PeaksReached
from fairobd.features.promise.debts import Debts
from fairobd.round.decision import Decision
from fairobd.round.settlement import Settlement


class DebtsAfter(NamedTuple):
    sequence: int  # The sequence number of the last decision that the debts include.
    debts: Debts  # Indexed by that decision's communities.


class LedgerNews(NamedTuple):
    settlement: Settlement | None  # All that has changed since the last round was decided.
    peaks: PeaksReached
    debts: DebtsAfter | None
    has_more: bool  # The ledger has work left, and further calls will do it.


class LateFacts:
    def __init__(self) -> None:
        self.settlement: Settlement | None = None  # All changes since the last round was decided.
        self.past_may_have_changed = False  # Since the ledger last sent news.
        self._debts: DebtsAfter | None = None
        self._last_round_held: int | None = None

    def hear(self, news: LedgerNews) -> None:
        self.settlement, self._debts = news.settlement, news.debts
        self.past_may_have_changed = news.has_more

    def corrected_debts(self, last: Decision | None) -> Debts | None:
        """The ledger's debts after `last`, or None unless they differ from what `last` expected."""
        known, expected = self._debts, last and last.after.promise
        if not (last and expected and known and known.sequence == last.sequence):
            return None
        return None if known.debts.agrees_with(expected.debts) else known.debts

    def must_hold(self, round_start: int) -> bool:
        return self.past_may_have_changed and round_start != self._last_round_held

    def hold(self, round_start: int) -> bool:
        """Hold this round, unless it has been held before. Returns whether it is held now."""
        is_first_time = round_start != self._last_round_held
        self._last_round_held = round_start
        return is_first_time
