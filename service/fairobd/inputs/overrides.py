"""The operator's overrides. Each site has at most one in force: the one that began last.

A site may also have scheduled ones. Which is in force follows from the time alone, so nothing has
to happen when one starts, and it makes no difference whether a daemon was running then.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from fairobd.errors import Refused, excerpt
from fairobd.times import DAY, Span, format_time

IDS_REMEMBERED = 10_000
MOST_SCHEDULED = 100  # For each site.


@dataclass(frozen=True, slots=True)
class Override:
    """An order for one site. A limit from a signal is a cap in MW that has no id."""

    id: str
    site: str
    action: Literal["drain", "cap", "pin", "clear"]
    value: float | None = None
    reason: str = ""
    expires: float | None = None
    issued: float | None = None
    unit: Literal["MW"] | None = None  # Set if the value is power at the meter, and not load.
    starts: float | None = None
    cancels: str | None = None  # The id of the one order that it takes back or replaces.

    @property
    def start(self) -> float:
        return -math.inf if self.starts is None else self.starts

    @property
    def end(self) -> float:
        return math.inf if self.expires is None else self.expires

    @property
    def is_immediate(self) -> bool:
        """Whether it is about whatever is in force when it arrives."""
        return self.starts is None and self.cancels is None

    @property
    def only_cancels(self) -> bool:
        return self.starts is None and self.cancels is not None


OrderLog = list[tuple[float, Override]]  # A site's accepted orders, each with its time of arrival.


class Overrides:
    def __init__(
        self, standing: Iterable[Override], seen_ids: Iterable[str], issued: Mapping[str, float]
    ) -> None:
        self._by_site: dict[str, list[Override]] = {}  # In the order of their starts.
        for override in _by_start(standing):
            self._by_site.setdefault(override.site, []).append(override)
        self._seen = dict.fromkeys(seen_ids)
        self._issued = dict(issued)

    def apply(self, override: Override, now: float) -> bool:
        """Apply the override, and return whether it was new.

        A repeated override is ignored, so that it cannot undo a later override.
        """
        if override.id in self._seen:
            return False
        if override.end <= now:
            raise Refused(f"the override expired at {format_time(override.end)}")
        held = self._by_site.get(override.site, [])
        if override.cancels is not None:
            _refuse_unknown(override.cancels, _current(held, now))
        if override.start > now:
            others = [each for each in held if each.start > now and each.id != override.cancels]
            _refuse_overlap(override, others)
        elif not override.only_cancels:
            self._refuse_outdated(override, held, now)
        if override.is_immediate and override.issued is not None:
            self._issued[override.site] = override.issued
        self._seen[override.id] = None
        if len(self._seen) > IDS_REMEMBERED:
            del self._seen[next(iter(self._seen))]
        self._by_site[override.site] = standing_after(override, held, now)
        if not self._by_site[override.site]:
            del self._by_site[override.site]
        return True

    def in_force(self, now: float, sites: Collection[str]) -> tuple[Override, ...]:
        if not self._by_site:
            return ()
        firsts = (_current(held, now)[0] for _, held in sorted(self._by_site.items()))
        return tuple(
            each
            for each in firsts
            if each.start <= now < each.end and each.action != "clear" and each.site in sites
        )

    def scheduled(self, now: float, sites: Collection[str]) -> tuple[Override, ...]:
        """Those that have yet to start, the soonest first."""
        if not self._by_site:
            return ()
        of_the_sites = (held for site, held in sorted(self._by_site.items()) if site in sites)
        return tuple(_by_start(each for held in of_the_sites for each in held if each.start > now))

    def _refuse_outdated(self, override: Override, held: Sequence[Override], now: float) -> None:
        """An override that waited at the broker can arrive after a newer one has taken effect."""
        if override.issued is None and override.starts is None:
            return
        moment = max(override.issued or 0, override.start)
        latest = self._issued.get(override.site, 0)
        if moment < latest <= now:  # If `latest` is in the future, the clock was set back.
            raise Refused(f"the site already has a newer override, issued at {format_time(latest)}")
        for each in held:
            if each.starts and moment < max(each.starts, each.issued or 0) <= now:
                started = format_time(each.start)
                raise Refused(f"the site already has a newer override, which started at {started}")


def refuse_a_start_in_the_data(override: Override, decided_until: float, now: float) -> None:
    """On the event clock, a start that is long past but ahead of the rounds is a misunderstanding.

    It is meant for a later round, and would apply at once.
    """
    if decided_until <= override.start < (override.issued or now) - DAY:
        raise Refused(
            f"starts: {format_time(override.start)} is past, since an override's times are real "
            "times even on the event clock; for a limit in the data's time, use in/limit"
        )


def standing_after(new: Override, held: Iterable[Override], now: float) -> list[Override]:
    """A site's overrides that still matter once `new` is accepted, in the order of their starts."""
    current = [each for each in _current(_by_start(held), now) if each.id != new.cancels]
    if new.only_cancels:
        return current
    if new.start > now:
        return _by_start([*current, new])
    scheduled = [each for each in current if each.start > now]
    return scheduled if new.action == "clear" else [new, *scheduled]


def times_in_force(log: OrderLog) -> dict[Override, Span]:
    """When each order held, in real time, whether or not a daemon was running."""
    held, found = list[Override](), dict[Override, Span]()
    next_arrivals = [*(arrival for arrival, _ in log[1:]), math.inf]
    for (arrival, new), until in zip(log, next_arrivals, strict=False):
        held = standing_after(new, held, arrival)
        ends = [*(each.start for each in held[1:]), math.inf]
        for each, replaced in zip(held, ends, strict=False):
            start, end = max(arrival, each.start), min(until, replaced, each.end)
            if start < end:
                found[each] = Span(found[each].start if each in found else start, end)
    return found


def _current(held: Sequence[Override], now: float) -> Sequence[Override]:
    """The override that began last, and those that have yet to."""
    begun = sum(each.start <= now for each in held)
    return held[max(0, begun - 1) :]


def _by_start(overrides: Iterable[Override]) -> list[Override]:
    return sorted(overrides, key=lambda each: each.start)


def _refuse_unknown(wanted: str, current: Sequence[Override]) -> None:
    if all(each.id != wanted for each in current):
        raise Refused(f"the site has no override with the id {excerpt(wanted, 200)}")


def _refuse_overlap(new: Override, scheduled: Sequence[Override]) -> None:
    if len(scheduled) >= MOST_SCHEDULED:
        raise Refused(f"the site already has {MOST_SCHEDULED} scheduled overrides")
    for other in scheduled:
        # A scheduled `clear` takes no time. It ends whatever is in force then.
        both_last = "clear" not in (new.action, other.action)
        if new.start == other.start or (
            both_last and new.start < other.end and other.start < new.end
        ):
            end = f" to {format_time(other.expires)}" if other.expires else ""
            raise Refused(
                f"it overlaps the {other.action} with the id {other.id}, which is scheduled from "
                f"{format_time(other.start)}{end}; change or cancel that one first"
            )
