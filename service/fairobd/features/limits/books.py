"""Finds a span's limits in the ledger, and judges each by its site's meter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from fairobd.config.settings import Settings
from fairobd.inputs.limits import LimitReadings
from fairobd.inputs.overrides import Override, times_in_force
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import LIMIT, USAGE, entry_of
from fairobd.ledger.books import Entry, PastBooks
from fairobd.ledger.measurements import as_pieces
from fairobd.ledger.rows import Table
from fairobd.times import Span, format_time, joined

TOLERANCE = 0.001  # As a share of the limit. No meter is more exact.
LEAST_MW = 1e-6
_LEAST_WITHIN = 0.98  # A reading counts if this much of its time is under the limit.


class Metered(NamedTuple):
    """The mean power over some time."""

    start: float
    end: float
    megawatts: float
    is_modelled: bool = False  # No meter read it.


class Outcome(NamedTuple):
    limit: Override  # Its `starts` and `expires` are the time in which it held.
    highest: Metered | None  # None if there is no meter to tell.
    metered_share: float

    @property
    def megawatts(self) -> float:
        return self.limit.value or 0.0

    @property
    def missed_by(self) -> float:
        excess = self.highest.megawatts - self.megawatts if self.highest else 0.0
        return excess if excess > max(TOLERANCE * self.megawatts, LEAST_MW) else 0.0

    def as_json(self) -> dict[str, Any]:
        limit, highest = self.limit, self.highest
        return {
            "site": limit.site,
            "mw": self.megawatts,
            "from": format_time(limit.start),
            "to": format_time(limit.end),
            "override": limit.id or None,
            "kept": not self.missed_by if highest else None,
            "missed_by_mw": self.missed_by if highest else None,
            "highest_mw": highest and highest.megawatts,
            "highest_at": highest and format_time(highest.start),
            **({"modelled": True} if highest and highest.is_modelled else {}),
            "metered_share": self.metered_share,
        }


def outcomes_in(
    books: PastBooks, span: Span, sites: Sequence[str], settings: Settings
) -> list[Outcome]:
    """Each limit that held at these sites, cut to the span."""
    orders = _from_orders if settings.inputs.clock == "wall" else _from_rounds
    limits = [*_from_signals(books, span, sites, settings.round), *orders(books, span, sites)]
    return [_judged(books, each) for each in sorted(limits, key=lambda x: (x.start, x.site))]


def _from_signals(
    books: PastBooks, span: Span, sites: Sequence[str], length: int
) -> Iterator[Override]:
    """These count from their own time, even if they came late or no daemon was running."""
    readings = LimitReadings(length)
    for name, entries in books.readings([f"{LIMIT.name}/{x}" for x in sites], *span).items():
        readings.add(entry_of(name), _with_their_ends(entries, length))
    for each in readings.between(sites, *span):
        yield replace(each, expires=min(each.end, span.end))


def _with_their_ends(entries: Sequence[Entry], length: int) -> Iterator[Reading]:
    """A reading without a duration ended with its round, which may have had another length."""
    in_order = sorted(entries, key=lambda each: each.reading.time)
    next_times = [*(each.reading.time for each in in_order[1:]), math.inf]
    for (reading, end), next_time in zip(in_order, next_times, strict=False):
        if end == reading.end(length):
            yield reading
        else:
            yield reading._replace(duration=min(end, next_time) - reading.time)


def _from_orders(books: PastBooks, span: Span, sites: Sequence[str]) -> Iterator[Override]:
    """These count for their own time too, even if no daemon was running."""
    for site, log in books.order_logs().items():
        for order, held in times_in_force(log).items() if site in sites else ():
            start, end = max(held.start, span.start), min(held.end, span.end)
            if order.unit and start < end:
                yield replace(order, starts=start, expires=end)


def _from_rounds(books: PastBooks, span: Span, sites: Sequence[str]) -> Iterator[Override]:
    """On the event clock, an order's times are not the rounds'. It counts where it was obeyed."""
    held: dict[Override, Span] = {}
    for row in books.rows_under_overrides(*span):
        start, end = max(row.start, span.start), min(row.end, span.end)
        for order in (x for x in row.phases[-1].overrides if x.unit and x.site in sites):
            held[order] = Span(held[order].start if order in held else start, end)
    return (replace(order, starts=x.start, expires=x.end) for order, x in held.items())


def _judged(books: PastBooks, limit: Override) -> Outcome:
    """The meter's own readings are finer than the rows, but are not kept for as long."""
    span, name = Span(limit.start, limit.end), f"{USAGE.name}/{limit.site}"
    believed, means, modelled = list[Span](), list[Metered](), list[Metered]()
    for table in books.tables(*span, limit.site):
        believed += _believed(table, limit.site)
    for table in map(Table.in_parts, books.tables(*span)):
        means += _means(table, limit.site)
        modelled += _modelled(table, limit.site, books.end)
    believed = joined(believed)
    for piece in as_pieces(books.readings([name], *span).get(name, ())):
        if any(each.start < piece.end and piece.start < each.end for each in believed):
            means.append(Metered(piece.start, piece.end, piece.value))
    within = _within(means, span)
    covered = joined(Span(each.start, each.end) for each in within)
    share = math.fsum(_seconds_in(each, span) for each in covered) / (span.end - span.start)
    # The model may show that a limit was missed, but only a meter that it was kept.
    within += [each for each in _within(modelled, span) if Outcome(limit, each, 0).missed_by]
    return Outcome(limit, max(within, key=lambda each: each.megawatts, default=None), share)


def _within(means: Sequence[Metered], span: Span) -> list[Metered]:
    return [x for x in means if _seconds_in(x, span) >= _LEAST_WITHIN * (x.end - x.start)]


def _believed(table: Table, site: str) -> list[Span]:
    """The rows in which the meter was alive. It says nothing of a shadow's decisions."""
    is_alive = table.facts.meter_share[:, table.model.settings.site_index[site]] > 0
    spans = zip(table.start[is_alive].tolist(), table.end[is_alive].tolist(), strict=True)
    return [] if table.is_shadow else [Span(*each) for each in spans]


def _means(table: Table, site: str) -> list[Metered]:
    """The rows that the meter covers with readings of their own."""
    index, facts = table.model.settings.site_index.get(site), table.facts
    if index is None or table.is_shadow:
        return []
    is_covered = facts.meter_share[:, index] >= _LEAST_WITHIN
    is_covered &= facts.meter_spread_since[:, index] == 0
    columns = table.start, table.end, facts.power[:, index]
    return [Metered(*row) for row in zip(*(x[is_covered].tolist() for x in columns), strict=True)]


def _modelled(table: Table, site: str, last_end: float) -> list[Metered]:
    """The unmetered rows with power beside the load. Unlike the load, it need not obey a limit.

    The last round is left out, since it may not be over.
    """
    index, facts = table.model.settings.site_index.get(site), table.facts
    if index is None or table.is_shadow:
        return []
    counts = (facts.extra[:, index] > 0) & (facts.meter_share[:, index] == 0)
    counts &= table.end <= last_end - table.model.settings.round
    columns = table.start, table.end, table.model.power(facts.load, facts.extra)[:, index]
    rows = zip(*(column[counts].tolist() for column in columns), strict=True)
    return [Metered(start, end, megawatts, is_modelled=True) for start, end, megawatts in rows]


def _seconds_in(part: Metered | Span, span: Span) -> float:
    return min(part.end, span.end) - max(part.start, span.start)
