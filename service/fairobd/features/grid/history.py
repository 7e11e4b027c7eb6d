"""What the edits of a [[grid_peak]] mean for its months and seasons.

An edit applies to all of the month or season that is open. One that is over keeps the rule under
which it ended, and the peaks that were last declared for it. But if an edit declares peaks that
the rule of their time cannot have had, that rule was wrong, and the edit reaches back to them.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date
from typing import NamedTuple

from fairobd.features.grid.rule import GridPeak, Period
from fairobd.features.grid.settings import GridSettings
from fairobd.ledger.agenda import SiteEdit


class _Edit(NamedTuple):
    first: date  # It applies to the periods that begin on this day or later.
    rule: GridPeak


class GridHistory:
    def __init__(self, edits: Iterable[SiteEdit]) -> None:
        self._edits: dict[str, list[_Edit]] = defaultdict(list)  # By grid, the newest last.
        for since, model in edits:
            for name, rule in GridSettings.of(model).rules.items():
                own = self._edits[name]
                if not own:
                    own.append(_Edit(date.min, rule))
                elif rule != own[-1].rule:
                    first = min(_open_since(since, each) for each in (rule, own[-1].rule))
                    own.append(_Edit(min([first, *_corrected(own, rule)]), rule))

    def periods_within(
        self, name: str, start: float, end: float
    ) -> Iterator[tuple[Period, GridPeak]]:
        """A grid's periods that reach into this span, each with the rule that gives its peaks."""
        newer: list[GridPeak] = []
        replaced_from = date.max
        for first, rule in reversed(self._edits[name]):
            newer.append(rule)
            for period in rule.periods_within(start, end):
                if first <= period.first < replaced_from:
                    declared = (each.declared_in(period) for each in newer)
                    latest = tuple(next(filter(None, declared), ()))
                    yield period, rule.model_copy(update={"declared": latest})
            replaced_from = min(replaced_from, first)


def _open_since(moment: float, rule: GridPeak) -> date:
    today = rule.local(moment).date()
    period = rule.period_of(today)
    return period.first if period else today


def _corrected(edits: list[_Edit], new: GridPeak) -> Iterator[date]:
    """The first day of each period for which `new` declares what its rule did not allow."""
    for moment in new.declared:
        day = new.local(moment).date()
        old = next(each.rule for each in reversed(edits) if each.first <= day)
        period = old.period_of(day)
        if period is None or any(old.objections_to(new.declared_in(period))):
            yield min(_open_since(moment, each) for each in (old, new))
