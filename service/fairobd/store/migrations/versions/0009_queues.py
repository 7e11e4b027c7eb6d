"""The queues' recent jobs, and their sums for each of the ledger's rows."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Text

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "ledger_queues",
        Column("time", row_id, primary_key=True, autoincrement=False),
        Column("ends", BigInteger, nullable=False),
        Column("settings", Text, nullable=False),
        Column("sums", LargeBinary, nullable=False),
    )
    op.create_table(
        "ledger_items",
        Column("shelf", Text, primary_key=True),
        Column("name", Text, primary_key=True),
        Column("body", Text, nullable=False),
        sqlite_with_rowid=False,
    )
