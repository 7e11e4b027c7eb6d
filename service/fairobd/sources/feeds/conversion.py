"""Turns a feed's keys into a request for the export reader, and the result into messages."""

import math
from dataclasses import fields

from fairobd.config.feeds import MqttFeed, TableFeed
from fairobd.config.settings import Settings
from fairobd.errors import counted
from fairobd.inputs.series import Reading
from fairobd.inputs.signals import Signal
from fairobd.sources.exports.converting import doubt_about_unit, to_money_per_mwh
from fairobd.sources.exports.request import Kind, Request
from fairobd.sources.exports.series.levels import MEGAWATTS
from fairobd.sources.exports.times.stamping import TAKEN_AS_STARTS
from fairobd.sources.exports.values import Series
from fairobd.sources.feeds.fetching import FeedError, Fetched
from fairobd.times import format_time
from fairobd.units import currencies_of, refuse_other_money

MOST_CELLS_IN_DAEMON = 250_000
ReadFeed = TableFeed | MqttFeed


def request_of(feed: ReadFeed, signal: Signal, settings: Settings, most_bytes: int) -> Request:
    keys = {each.name for each in fields(Request)} - {"where", "period", "kind"}
    options = feed.model_dump(include=keys)
    return Request(
        **options, where=tuple(feed.where.items()), period=feed.period,
        round=settings.round, most_bytes=most_bytes, most_cells=MOST_CELLS_IN_DAEMON,
        skips_bad_rows=True,
    ).for_signal(signal)  # fmt: skip


def fetched_from(series: Series, feed: ReadFeed, settings: Settings, request: Request) -> Fetched:
    unit, factor = _unit_and_factor(series, feed, settings, request)
    messages = [
        {"time": r.time, "value": factor * r.value, "duration": r.duration or feed.period}
        | {"unit": unit}
        | ({"value": None} if request.kind is Kind.LIMIT and r.value == math.inf else {})
        for r in _without_feed_in(series.readings, request)
    ]
    return Fetched(messages, request.warnings, TAKEN_AS_STARTS in request.notes, waits=not messages)


def _unit_and_factor(
    series: Series, feed: ReadFeed, settings: Settings, request: Request
) -> tuple[str | None, float]:
    """The unit for the messages to state, which the daemon converts, and a factor to apply now."""
    seen = series.unit
    if not series.readings:
        return None, 1
    if (
        request.kind is not Kind.RATE
        and seen == MEGAWATTS
        and (request.converts or request.counter)
    ):
        return MEGAWATTS, 1
    if request.kind.is_in_megawatts:
        return None, 1
    if feed.exchange_rate or feed.carbon_price or (feed.convert and not (feed.unit or seen)):
        return None, to_money_per_mwh(seen, request)
    if feed.unit or feed.convert:
        return feed.unit or seen, 1
    if seen and abs(feed.scale) == 1:
        if settings.fleet.states_currency:
            refuse_other_money(seen, settings.fleet.currency, whole_too=True)
        elif set(currencies_of(seen, whole_too=True)) - {"usd"}:
            request.warnings.append(
                f"The values are in {seen}, and the fleet's currency is not set. "
                "State fleet.currency."
            )
        if doubt := doubt_about_unit(series, request.kind, settings.inputs.carbon_price):
            request.warnings.append(f"{doubt.message} Add {doubt.option}.")
    return None, 1


def _without_feed_in(readings: list[Reading], request: Request) -> list[Reading]:
    """Drops a meter's negative readings, which would get the whole reply refused.

    A site may feed power into the grid at noon, and the rest of its day is still needed.
    """
    negative = [each for each in readings if each.value < 0]
    if request.kind is not Kind.METER or not negative:
        return readings
    if 2 * len(negative) > len(readings):
        raise FeedError(
            "the usage is negative, which the ledger does not take. Unless the site is exporting, "
            "the meter's sign is inverted: set "
            f"scale = {-request.scale:g}"
        )
    request.warnings.append(
        f"Left out {counted(len(negative), 'reading')} in which the site fed power into the grid, "
        f"first at {format_time(negative[0].time)}."
    )
    return [each for each in readings if each.value >= 0]
