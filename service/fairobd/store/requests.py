"""Overrides that wait in the store, because they could not be sent through the broker.

This is the one table that is written without the lease. The leader handles each request
like a message, and deletes the request in the transaction that stores the outcome.
"""

from typing import NamedTuple

from sqlalchemy import select

from fairobd.config.file import Config
from fairobd.errors import FREE_SOME_SPACE, UserError
from fairobd.store import schema
from fairobd.store.database import Database, StoreUnavailable
from fairobd.store.reader import StoreReader, reading

_requests = schema.override_requests


class Request(NamedTuple):
    position: int
    payload: bytes  # As it would have been published.


def leave_request(config: Config, payload: bytes) -> None:
    with reading(config) as reader:
        if _requests.name not in reader.database.tables:
            raise UserError(f"{reader.database.name} is the store of an earlier version.")
    database = Database(config, writable=True)
    try:
        with database.transaction() as connection:
            connection.execute(_requests.insert().values(payload=payload))
    except StoreUnavailable as error:
        remedy = f" {FREE_SOME_SPACE}." if error.lacks_room else ""
        raise UserError(f"Cannot write to the store {error}.{remedy}") from None
    finally:
        database.engine.dispose()


def waiting_requests(reader: StoreReader) -> list[Request]:
    """The waiting overrides, oldest first."""
    if _requests.name not in reader.database.tables:
        return []
    with reader.transaction() as connection:
        rows = connection.execute(select(_requests).order_by(_requests.c.position))
        return [Request(row.position, row.payload) for row in rows]
