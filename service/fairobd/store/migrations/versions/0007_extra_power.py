"""The power that features draw beside the load, for the ledger's rows that have any."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "ledger_extra_power",
        Column("time", row_id, primary_key=True, autoincrement=False),
        Column("facts", LargeBinary, nullable=False),
    )
