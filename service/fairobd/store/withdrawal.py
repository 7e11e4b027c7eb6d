"""Takes back the readings of feeds that are no longer configured.

What a feed said of the past stays: it is a fact, and a stand-in may need it. What it said of the
time to come goes. So does a capacity without a duration, which would otherwise stand for ever.
"""

from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, Table, delete, func, select, update

from fairobd.config.settings import Settings
from fairobd.inputs.signals import CAPACITY
from fairobd.store import schema
from fairobd.times import round_start

# Earlier versions did not note where a reading came from.
_UNKNOWN = "unknown"


def withdraw_readings(
    connection: Connection, settings: Settings, feeds: Collection[str], now: float
) -> None:
    """`feeds` has the keys of those that are at work."""
    readings, kept = schema.readings, [*feeds, _UNKNOWN]

    def is_removed(table: Table) -> ColumnElement[bool]:
        return table.c.feed.is_not(None) & table.c.feed.not_in(kept)

    # A feed's newest reading is always among the controller's, which are few.
    names = connection.scalars(select(readings.c.series).where(is_removed(readings)).distinct())
    if not (series := list(names)):
        return
    is_capacity = readings.c.series.startswith(f"{CAPACITY.name}/")
    connection.execute(delete(readings).where(is_removed(readings), is_capacity))

    until = connection.scalar(select(func.max(schema.decisions.c.time)))
    until = 0 if until is None else until + settings.round
    if settings.inputs.clock == "wall":
        until = max(until, round_start(now, settings.round))
    for table in (readings, schema.ledger_readings):
        withdrawn = is_removed(table) & table.c.series.in_(series)
        connection.execute(delete(table).where(withdrawn, table.c.time >= until))
        shortened = {"duration": until - table.c.time} | (
            {"ends": until} if "ends" in table.c else {}
        )
        reaches_beyond = table.c.time + table.c.duration > until
        connection.execute(update(table).where(withdrawn, reaches_beyond).values(shortened))
