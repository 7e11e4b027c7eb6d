"""Keeps the days of the curves. Each is its array as little-endian doubles, compressed by zlib."""

import zlib
from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection, delete, select

from fairobd.core.arrays import Matrix
from fairobd.inputs.curves import REMEMBERED, STEPS_IN_A_DAY, StoredCurves
from fairobd.store import schema
from fairobd.store.statements import bounded, upsert
from fairobd.times import DAY

_curves = schema.curves.c


def write_curves(connection: Connection, days: Mapping[tuple[str, int], Matrix]) -> None:
    rows = [
        {"name": name, "day": day, "steps": zlib.compress(steps.astype("<f8").tobytes())}
        for (name, day), steps in days.items()
    ]
    upsert(connection, schema.curves, rows)


def read_curves(
    connection: Connection, since: float, until: float, name: str | None = None
) -> StoredCurves:
    """The days that reach into this span, of one curve or of all."""
    query = select(schema.curves).where(
        _curves.day > bounded(since - DAY), _curves.day < bounded(until)
    )
    found: dict[str, dict[int, Matrix]] = defaultdict(dict)
    for row in connection.execute(query.where(_curves.name == name) if name else query):
        try:
            steps = np.frombuffer(zlib.decompress(row.steps), "<f8")
        except zlib.error as error:
            raise ValueError(str(error)) from None
        found[row.name][row.day] = steps.reshape(4, STEPS_IN_A_DAY).copy()
    return found


def prune_curves(connection: Connection, rounds_kept_since: float) -> None:
    """A round's bill can depend on a curve from a year before it."""
    old = _curves.day < int(rounds_kept_since) - REMEMBERED - DAY
    connection.execute(delete(schema.curves).where(old))
