"""The first tables."""

from alembic import op
from sqlalchemy import BigInteger, Boolean, Column, Double, Integer, LargeBinary, Text

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "owner",
        Column("fleet", Text, primary_key=True),
        Column("shadow", Boolean, nullable=False),
        Column("epoch", BigInteger, nullable=False),
        Column("lease_expires", Double, nullable=False),
        Column("delivered", BigInteger, nullable=False),
    )
    op.create_table(
        "settings",
        Column("digest", Text, primary_key=True),
        Column("body", Text, nullable=False),
    )
    op.create_table(
        "decisions",
        Column(
            "sequence",
            BigInteger().with_variant(Integer, "sqlite"),
            primary_key=True,
            autoincrement=False,
        ),
        Column("time", BigInteger, nullable=False, index=True),
        Column("decided_at", Double, nullable=False),
        Column("degraded", Text),
        Column("settings", Text, nullable=False),
        Column("payload", LargeBinary, nullable=False),
        Column("workings", Text, nullable=False),
    )
    op.create_table(
        "readings",
        Column("series", Text, primary_key=True),
        Column("time", Double, primary_key=True),
        Column("value", Double, nullable=False),
        Column("duration", Double),
        Column("issued", Double),
        sqlite_with_rowid=False,
    )
    op.create_table(
        "history",
        Column("time", BigInteger, primary_key=True, autoincrement=False),
        Column("means", Text, nullable=False),
    )
    op.create_table(
        "overrides",
        Column("position", Integer, primary_key=True),
        Column("received", Double, nullable=False),
        Column("site", Text, nullable=False),
        Column("standing", Boolean, nullable=False),
        Column("body", Text, nullable=False),
    )
