"""The tables as they are today. A change here needs a migration, which a test checks."""

import sqlalchemy as sql
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Table, Text

VERSION_TABLE = "fairobd_version"
REVISIONS = ("0001", "0002")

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

settings = Table(
    "settings",
    metadata,
    Column("digest", Text, primary_key=True),
    Column("body", Text, nullable=False),
)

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

readings = Table(
    "readings",
    metadata,
    Column("series", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("value", Double, nullable=False),
    Column("duration", Double),
    Column("issued", Double),
    sqlite_with_rowid=False,
)

# Apart from the other readings, since a daemon loads only the recent ones.
meter_readings = Table(
    "meter_readings",
    metadata,
    Column("site", Text, primary_key=True),
    Column("time", Double, primary_key=True),
    Column("value", Double, nullable=False),
    Column("duration", Double),
    Column("issued", Double),
    Column("ends", Double, nullable=False, index=True),
)

# What had been counted for a past round before its meter readings changed. A row waits for the
# first decision of the round after `noted_in`, and is dead from then on.
unsettled = Table(
    "unsettled",
    metadata,
    Column("time", BigInteger, primary_key=True, autoincrement=False),
    Column("site", Text, primary_key=True),
    Column("energy", Double, nullable=False),
    Column("hours", Double, nullable=False),
    Column("noted_in", BigInteger, nullable=False),
)

# At most one row: when a daemon last led, and what troubled it. `fairobd status` reads it.
pulse = Table(
    "pulse",
    metadata,
    Column("id", Integer, primary_key=True, autoincrement=False),
    Column("time", Double, nullable=False),
    Column("concerns", Text, nullable=False),
)

history = Table(
    "history",
    metadata,
    Column("time", BigInteger, primary_key=True, autoincrement=False),
    Column("means", Text, nullable=False),
)

overrides = Table(
    "overrides",
    metadata,
    Column("position", Integer, primary_key=True),
    Column("received", Double, nullable=False),
    Column("site", Text, nullable=False),
    Column("standing", Boolean, nullable=False),
    Column("body", Text, nullable=False),
)
