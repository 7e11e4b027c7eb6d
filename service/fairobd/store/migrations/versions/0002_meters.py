"""Meter readings, the rounds that wait to be settled, and the daemon's pulse."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Integer, Text

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.create_table(
        "meter_readings",
        Column("site", Text, primary_key=True),
        Column("time", Double, primary_key=True),
        Column("value", Double, nullable=False),
        Column("duration", Double),
        Column("issued", Double),
        Column("ends", Double, nullable=False, index=True),
    )
    op.create_table(
        "unsettled",
        Column("time", BigInteger, primary_key=True, autoincrement=False),
        Column("site", Text, primary_key=True),
        Column("energy", Double, nullable=False),
        Column("hours", Double, nullable=False),
        Column("noted_in", BigInteger, nullable=False),
    )
    op.create_table(
        "pulse",
        Column("id", Integer, primary_key=True, autoincrement=False),
        Column("time", Double, nullable=False),
        Column("concerns", Text, nullable=False),
    )
