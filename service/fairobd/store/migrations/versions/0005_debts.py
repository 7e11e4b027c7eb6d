"""Each community's debt after each of the ledger's rows, for fleets that make the promise."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Text

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "ledger_debts",
        Column("time", row_id, primary_key=True, autoincrement=False),
        Column("ends", BigInteger, nullable=False),
        Column("settings", Text, nullable=False),
        Column("debt", LargeBinary, nullable=False),
        Column("usual", LargeBinary, nullable=False),
        Column("seconds", LargeBinary, nullable=False),
        Column("breaches", Text, nullable=False),
    )
