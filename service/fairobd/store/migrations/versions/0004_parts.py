"""The facts of a round's parts, for fleets whose demand charges have shorter intervals."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    row_id = BigInteger().with_variant(Integer, "sqlite")
    op.create_table(
        "ledger_parts",
        Column("time", row_id, primary_key=True, autoincrement=False),
        Column("facts", LargeBinary, nullable=False),
    )
