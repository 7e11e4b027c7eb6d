"""Parts of SQL statements that differ between the two databases, or that both need care for."""

import math
from functools import cache
from importlib import import_module
from typing import Any

from sqlalchemy import Table, func

from fairobd.times import LATEST


@cache
def upsert(table: Table, dialect: str, by_issue: bool = False) -> Any:
    """With `by_issue`, a row replaces another as `Reading.replaces` has it."""
    insert = import_module(f"sqlalchemy.dialects.{dialect}").insert(table)
    new, condition = insert.excluded, None
    if by_issue:
        condition = new.issued.is_(None) | (new.issued >= func.coalesce(table.c.issued, 0))
    others = {column.name: new[column.name] for column in table.c if not column.primary_key}
    return insert.on_conflict_do_update(
        index_elements=list(table.primary_key), set_=others, where=condition
    )


def bounded(time: float, round_up: bool = False) -> int:
    """A time that may be infinite, as whole seconds that a column can be compared with."""
    finite = min(max(time, -1), 2 * LATEST)
    return math.ceil(finite) if round_up else math.floor(finite)
