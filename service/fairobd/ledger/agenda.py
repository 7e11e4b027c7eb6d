"""The ledger's state besides its rows and readings. The agenda is stored with them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from fairobd.ledger.rows import Row
from fairobd.models.model import Model
from fairobd.round.settlement import Settlement
from fairobd.times import Span, joined


class SiteEdit(NamedTuple):
    """The sites and the features' tables are those of `model` from then until the next edit."""

    since: float
    model: Model


@dataclass
class Agenda:
    # By series, in order: the spans whose rows do not reflect all of their readings yet.
    stale: dict[str, list[Span]] = field(default_factory=dict)
    # By signal: the end of the latest reading that a decision's own values may not reflect. Such
    # readings are measurements, and rates that cover only a part of a round.
    readings_until: dict[str, float] = field(default_factory=dict)
    # Each time at which the length of rounds changed, and the new length.
    round_lengths: list[tuple[int, int]] = field(default_factory=list)
    # The first row's settings, and each edit. They outlast the rows that retention deletes.
    site_edits: list[SiteEdit] = field(default_factory=list)
    # What late facts have changed since the last round was decided, and in which rounds.
    settlement: Settlement | None = None
    changed: list[Span] = field(default_factory=list)
    # What each feature's watch must remember, by the feature's key.
    progress: dict[str, Any] = field(default_factory=dict)

    @property
    def first_round(self) -> int | None:
        """The start of the first row that there ever was, even if it has been deleted."""
        return self.round_lengths[0][0] if self.round_lengths else None

    def note_reading(self, signal: str, end: float) -> None:
        self.readings_until[signal] = max(end, self.readings_until.get(signal, 0))

    def note_settings(self, since: float, model: Model) -> None:
        known, new = self.site_edits[-1].model.settings if self.site_edits else None, model.settings
        if known is None or (known.site, known.model_extra) != (new.site, new.model_extra):
            self.site_edits.append(SiteEdit(since, model))

    def note_round_lengths(self, new_rows: Iterable[Row]) -> None:
        for row in new_rows:
            if not self.round_lengths or self.round_lengths[-1][1] != row.round_length:
                self.round_lengths.append((row.start, row.round_length))

    def round_length_at(self, time: float) -> int | None:
        """The length of rounds at this time, or None before the first row."""
        for since, length in reversed(self.round_lengths):
            if time >= since:
                return length
        return None

    def add_to_settlement(self, added: Settlement, rows: Iterable[Row], model: Model) -> None:
        """Add the change in `rows` to the settlement, indexed by the names of `model`."""
        self.changed = joined([*self.changed, *(Span(row.start, row.end) for row in rows)])
        added = added.for_model(model)
        self.settlement = added.plus(self.settlement.for_model(model)) if self.settlement else added

    def settlement_for(self, model: Model, round_length: int) -> Settlement | None:
        if self.settlement is None:
            return None
        rounds = math.ceil(sum(end - start for start, end in self.changed) / round_length)
        return replace(self.settlement.for_model(model), rounds=rounds)

    def clear_settlement(self) -> None:
        self.settlement, self.changed = None, []
