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
        Column("ends", Double, nullable=False),
        Column("value", Double, nullable=False),
        Column("duration", Double),
        Column("issued", Double),
        Column("feed", Text, server_default="unknown"),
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
    # The default marks the readings that are there: it was not noted where they came from.
    op.add_column("readings", Column("feed", Text, server_default="unknown"))
    op.execute("""
        INSERT INTO ledger_readings (series, time, key_end, ends, value, duration, issued)
        SELECT 'usage/' || site, time, ends, ends, value, duration, issued FROM meter_readings
    """)
    op.execute("""
        INSERT INTO readings (series, time, value, duration, issued)
        SELECT 'usage/' || site, time, value, duration, issued FROM meter_readings
        WHERE (site, time) IN (SELECT site, max(time) FROM meter_readings GROUP BY site)
    """)
    # What waited in `unsettled` is found again when the ledger is built.
    op.drop_table("meter_readings")
    op.drop_table("unsettled")
