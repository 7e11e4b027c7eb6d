"""The tables as they are today. A change here needs a migration, which a test checks."""

import sqlalchemy as sql
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Table, Text

VERSION_TABLE = "fairobd_version"
REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007", "0008", "0009")

metadata = sql.MetaData()
_ROW_ID = BigInteger().with_variant(Integer, "sqlite")

# One row: whose store this is, who may write to it, and how far publishing has come.
owner = Table(
    "owner",
    metadata,
    Column("fleet", Text, primary_key=True),
    Column("shadow", Boolean, nullable=False),
    Column("epoch", BigInteger, nullable=False),
    Column("lease_expires", Double, nullable=False),
    Column("delivered", BigInteger, nullable=False),
)

# The settings that the decisions were made under, without any secrets.
settings = Table(
    "settings",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("body", Text, nullable=False),
)

# Each payload as it was published. Its workings are its inputs, any plan, and the state before and
# after it.
decisions = Table(
    "decisions",
    metadata,
    Column("sequence", _ROW_ID, primary_key=True, autoincrement=False),
    Column("time", BigInteger, nullable=False, index=True),
    Column("decided_at", Double, nullable=False),
    Column("degraded", Text),
    Column("settings", Text, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("workings", Text, nullable=False),
)

# The readings for rounds that are not over, and the last reading of each series.
readings = Table(
    "readings",
    metadata,
    Column("series", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("from_producer", Boolean, primary_key=True),
    Column("value", Double, nullable=False),
    Column("duration", Double),
    Column("issued", Double),
    Column("feed", Text),  # The feed's key, or NULL for a producer's message.
    sqlite_with_rowid=False,
)

# A row for each round, or for a run of rounds of downtime with the same facts.
# `store/ledger/format.py` says how its arrays and phases are written.
_ARRAYS = (
    *("assumed_values", "assumed_load", "series_values", "series_known", "decided", "baseline"),
    *("load", "load_share", "load_spread_since"),
    *("power", "meter_share", "metered_load", "meter_spread_since", "doubted_share"),
)
ledger = Table(
    "ledger",
    metadata,
    Column("time", _ROW_ID, primary_key=True, autoincrement=False),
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

# The parts of the ledger's rows. Only a fleet that is billed in intervals has any.
ledger_parts = Table(
    "ledger_parts",
    metadata,
    Column("time", _ROW_ID, primary_key=True, autoincrement=False),
    Column("facts", LargeBinary, nullable=False),
)

# The power beside the load, in a row and its parts. Only a fleet whose features draw has any.
ledger_extra_power = Table(
    "ledger_extra_power",
    metadata,
    Column("time", _ROW_ID, primary_key=True, autoincrement=False),
    Column("facts", LargeBinary, nullable=False),
)

# The debts after each ledger row that is under the promise. Arrays are indexed by community.
ledger_debts = Table(
    "ledger_debts",
    metadata,
    Column("time", _ROW_ID, primary_key=True, autoincrement=False),
    Column("ends", BigInteger, nullable=False),
    Column("settings", Text, nullable=False),
    *(Column(name, LargeBinary, nullable=False) for name in ("debt", "usual", "seconds")),
    Column("breaches", Text, nullable=False),
)

# Each queue's work in each ledger row, and what the owners of its jobs paid.
ledger_queues = Table(
    "ledger_queues",
    metadata,
    Column("time", _ROW_ID, primary_key=True, autoincrement=False),
    Column("ends", BigInteger, nullable=False),
    Column("settings", Text, nullable=False),
    Column("sums", LargeBinary, nullable=False),
)

# The features' own lines. Each has a start, an end and settings, and is pruned with its row.
JOURNALS = {table.name: table for table in (ledger_debts, ledger_queues)}

# What the features' watches hold in memory, such as a queue's recent jobs. They prune it.
ledger_items = Table(
    "ledger_items",
    metadata,
    Column("shelf", Text, primary_key=True),
    Column("name", Text, primary_key=True),
    Column("body", Text, nullable=False),
    sqlite_with_rowid=False,
)

# The rates and measurements of the rounds that can still change, and the limits at the meter for as
# long as their rows are kept.
ledger_readings = Table(
    "ledger_readings",
    metadata,
    Column("series", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("key_end", Double, primary_key=True),  # A measurement's end, and 0 for a rate.
    Column("from_producer", Boolean, primary_key=True),
    Column("ends", Double, nullable=False),
    Column("value", Double, nullable=False),
    Column("duration", Double),
    Column("issued", Double),
    Column("feed", Text),
    sql.Index("ix_ledger_readings_ends", "series", "ends"),
    sqlite_with_rowid=False,
)

# At most one row: what the ledger has yet to process, and to tell the controller.
ledger_agenda = Table(
    "ledger_agenda",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("body", Text, nullable=False),
)

# At most one row: when a daemon last led, and its concerns then. `fairobd status` reads it.
pulse = Table(
    "pulse",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("time", Double, nullable=False),
    Column("concerns", Text, nullable=False),
)

# Overrides that `fairobd override` could not send through the broker, until the daemon takes them.
# This is the only table that may be written without the lease.
override_requests = Table(
    "override_requests",
    metadata,
    Column("position", Integer, primary_key=True),
    Column("payload", LargeBinary, nullable=False),
)

# The feeds' topics that the daemon's session at the broker is subscribed to. MQTT cannot list them.
subscriptions = Table("subscriptions", metadata, Column("topic", Text, primary_key=True))

# What each feed remembers of its messages. `sources/feeds/streams.py` writes the body.
feed_memory = Table(
    "feed_memory",
    metadata,
    Column("feed", Text, primary_key=True),
    Column("body", Text, nullable=False),
)

# Each series' mean in each recent round, for forecasts: 28 days, or 2,016 rounds if that is less.
history = Table(
    "history",
    metadata,
    Column("time", BigInteger, primary_key=True, autoincrement=False),
    Column("means", Text, nullable=False),
)

# A row for each day of each curve. `store/curves.py` says how its steps are written.
# Retention keeps them 400 days longer than the rounds.
curves = Table(
    "curves",
    metadata,
    Column("name", Text, primary_key=True),
    Column("day", BigInteger, primary_key=True, autoincrement=False),
    Column("steps", LargeBinary, nullable=False),
)

# Every override that was accepted. Statements take an order's time from here, so that downtime
# hides none.
overrides = Table(
    "overrides",
    metadata,
    Column("position", Integer, primary_key=True),
    Column("received", Double, nullable=False),
    Column("site", Text, nullable=False),
    Column("standing", Boolean, nullable=False),
    Column("body", Text, nullable=False),
)
