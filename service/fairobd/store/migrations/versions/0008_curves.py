"""The days of the curves, such as a grid's load and its forecast."""

from alembic import op
from sqlalchemy import BigInteger, Column, LargeBinary, Text

revision = "0008"
down_revision = "0007"


def upgrade() -> None:
    op.create_table(
        "curves",
        Column("name", Text, primary_key=True),
        Column("day", BigInteger, primary_key=True, autoincrement=False),
        Column("steps", LargeBinary, nullable=False),
    )
