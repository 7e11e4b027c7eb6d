"""How each community's debt developed over a span, and where the promise was broken."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from fairobd.features.promise.books.lines import DebtLine, cut_up
from fairobd.features.promise.books.progress import progress_in
from fairobd.features.promise.codec import DEBT_LINES
from fairobd.features.promise.debts import BreachCause
from fairobd.features.promise.settings import leeway_of
from fairobd.ledger.books import PastBooks
from fairobd.times import Span

_NOTABLE = 0.01  # As a share of a limit.


class Level(NamedTuple):
    debt: float
    limit: float

    @property
    def excess(self) -> float:
        return self.debt - self.limit


class Breach(NamedTuple):
    """Consecutive rounds that broke the promise to one community, for one cause."""

    start: float
    end: float
    cause: BreachCause
    level: Level  # At the end.


@dataclass
class CommunityRecord:
    last: Level
    highest: Level  # Where the debt first reached its highest.
    highest_limit: float
    seconds: float = 0.0  # Under the promise.
    breaches: list[Breach] = field(default_factory=list)
    # Where the debt was farthest above its limit. The breach itself may lie before this span.
    overdue: Level | None = None
    end: float | None = None  # Of its last line.
    lost_its_debt: bool = False  # It was out of the promise for a while, and came back without it.

    @property
    def reported(self) -> list[Level]:
        """The levels that a reader is warned of."""
        return [each.level for each in self.breaches] or ([self.overdue] if self.overdue else [])

    @property
    def peak(self) -> Level:
        """The highest debt, with the limit that any warning of that debt gives.

        A limit moves while a debt stands still, so one debt can have had several limits.
        """
        same = (each for each in self.reported if round(each.debt - self.highest.debt, 2) == 0)
        return next(same, self.highest)

    def add(self, span: Span, level: Level, cause: BreachCause | None) -> None:
        if self.end is not None and self.end < span.start and self.last.debt > 0:
            self.lost_its_debt = True
        self.end = span.end
        self.last = level
        if level.debt > self.highest.debt:
            self.highest = level
        self.highest_limit = max(self.highest_limit, level.limit)
        self.seconds += span.end - span.start
        if level.excess > (self.overdue.excess if self.overdue else _NOTABLE * level.limit):
            self.overdue = level
        if cause is None:
            return
        start, breaches = span.start, self.breaches
        if breaches and breaches[-1].end == start and breaches[-1].cause == cause:
            start = breaches.pop().start
        breaches.append(Breach(start, span.end, cause, level))


@dataclass
class PromiseRecord:
    """The promise's record over a span. It is empty if no promise was in force."""

    by_community: dict[str, CommunityRecord] = field(default_factory=dict)
    leeways: list[float] = field(default_factory=list)  # Each leeway that was in force, in order.
    seconds: float = 0.0  # Under the promise.

    @classmethod
    def of(cls, books: PastBooks, span: Span) -> "PromiseRecord":
        record = cls()
        for line in lines_in(books, span):
            new = set(line.model.entities).difference(record.by_community)
            record._add(line, Span(max(line.start, span.start), min(line.end, span.end)))
            for name in new:
                record.by_community[name].lost_its_debt = _returns_without_its_debt(
                    name, line, books
                )
        return record

    @property
    def is_broken(self) -> bool:
        return any(each.breaches for each in self.by_community.values())

    def _add(self, line: DebtLine, span: Span) -> None:
        leeway = leeway_of(line.model)
        if leeway not in self.leeways:
            self.leeways.append(leeway)
        self.seconds += span.end - span.start
        for name, level in levels_of(line).items():
            if name not in self.by_community:
                self.by_community[name] = CommunityRecord(level, level, level.limit)
            self.by_community[name].add(span, level, line.breaches.get(name))


def _returns_without_its_debt(name: str, line: DebtLine, books: PastBooks) -> bool:
    """Whether its count starts anew in this line, although it had left the fleet with a debt."""
    if line.debts.seconds[line.model.entities.index(name)] > line.end - line.start:
        return False
    for since in reversed([edit.since for edit in books.agenda.site_edits]):
        before = (
            next(books.lines(DEBT_LINES, since - 1, since), None) if since <= line.start else None
        )
        if before and name in before.model.entities:
            return levels_of(before)[name].debt > 0
    return False


def levels_of(line: DebtLine) -> dict[str, Level]:
    levels = map(Level, line.debts.debt.tolist(), line.limits.tolist())
    return dict(zip(line.model.entities, levels, strict=True))


def lines_in(books: PastBooks, span: Span) -> Iterator[DebtLine]:
    """The debt lines in this span, in order. Downtime is split, to show how the debts moved."""
    for line in books.lines(DEBT_LINES, *span):
        pieces = _pieces_of(line, books, span)
        yield from (each for each in pieces if each.end > span.start and each.start < span.end)


def _pieces_of(line: DebtLine, books: PastBooks, span: Span) -> list[DebtLine]:
    if line.end - line.start <= line.model.settings.round:
        return [line]
    rows = books.rows(line.start, line.end)
    before = next(books.lines(DEBT_LINES, line.start - 1, line.start), None)
    if not (rows and before):  # Retention has deleted them.
        return [line]
    return cut_up(line, rows[0], before, progress_in(books.agenda).calibration, span)
