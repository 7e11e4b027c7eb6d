"""The ledger, overrides that wait in the store, and what each feed has given and subscribed to.

The ledger's rows are built from the decisions afterwards, by the daemon that leads.
"""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0003"
down_revision = "0002"

_ARRAYS = (
    *("assumed_values", "assumed_load", "series_values", "series_known", "decided", "baseline"),
    *("load", "load_share", "load_spread_since"),
    *("power", "meter_share", "metered_load", "meter_spread_since", "doubted_share"),
)


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "ledger",
        Column("time", row_id, primary_key=True, autoincrement=False),
        Column("ends", BigInteger, nullable=False),
        Column("round_length", BigInteger, nullable=False),
        Column("downtime", Boolean, nullable=False),
        Column("settings", Text, nullable=False),
        Column("sequence", BigInteger, nullable=False),
        Column("episode_start", BigInteger, nullable=False),
        Column("account_start", BigInteger, nullable=False),
        Column("override_share", Double, nullable=False),
        Column("stand_in_share", Double, nullable=False),
        *(Column(name, LargeBinary, nullable=False) for name in _ARRAYS),
        Column("phases", Text, nullable=False),
    )
    op.create_table(
        "ledger_readings",
        Column("series", Text, primary_key=True),
        Column("time", Double, primary_key=True),
        Column("key_end", Double, primary_key=True),
        Column("from_producer", Boolean, primary_key=True),
        Column("ends", Double, nullable=False),
        Column("value", Double, nullable=False),
        Column("duration", Double),
        Column("issued", Double),
        Column("feed", Text),
        sqlite_with_rowid=False,
    )
    op.create_index("ix_ledger_readings_ends", "ledger_readings", ["series", "ends"])
    op.create_table(
        "ledger_agenda",
        Column("id", Integer, primary_key=True, autoincrement=False),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "override_requests",
        Column("position", Integer, primary_key=True),
        Column("payload", LargeBinary, nullable=False),
    )
    op.create_table("subscriptions", Column("topic", Text, primary_key=True))
    _move_readings()
    # What waited in `unsettled` is found again when the ledger is built.
    op.drop_table("unsettled")


def _move_readings() -> None:
    """It was not noted where they came from. The daemon attributes them when it starts."""
    # SQLite cannot change a key, so the table is made anew.
    op.execute("CREATE TABLE earlier_readings AS SELECT * FROM readings")
    op.drop_table("readings")
    op.create_table(
        "readings",
        Column("series", Text, primary_key=True),
        Column("time", Double, primary_key=True),
        Column("from_producer", Boolean, primary_key=True),
        Column("value", Double, nullable=False),
        Column("duration", Double),
        Column("issued", Double),
        Column("feed", Text),
        sqlite_with_rowid=False,
    )
    op.execute("""
        INSERT INTO readings (series, time, from_producer, value, duration, issued, feed)
        SELECT series, time, false, value, duration, issued, 'unknown' FROM earlier_readings
        UNION ALL
        SELECT 'usage/' || site, time, false, value, duration, issued, 'unknown' FROM meter_readings
        WHERE (site, time) IN (SELECT site, max(time) FROM meter_readings GROUP BY site)
    """)
    op.execute("""
        INSERT INTO ledger_readings
            (series, time, key_end, from_producer, ends, value, duration, issued, feed)
        SELECT 'usage/' || site, time, ends, false, ends, value, duration, issued, 'unknown'
        FROM meter_readings
    """)
    op.drop_table("earlier_readings")
    op.drop_table("meter_readings")
