"""Lets one daemon at a time write to a store.

MQTT cannot fence a leader that was paused and wakes up, so the store does: taking the lease
raises its epoch, and every transaction begins by checking that the epoch is still its own.
"""

import fcntl
from pathlib import Path
from typing import IO

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    bindparam,
    literal_column,
    select,
    text,
    update,
)

from fairobd.errors import UserError, cannot_write
from fairobd.store import schema
from fairobd.store.database import Database

LEASE_SECONDS = 5
_NOT_HELD = -1  # No store has this epoch.
_owner = schema.owner.c

# A leader that froze in a bulk write keeps the row locked, since PostgreSQL's idle timeout does
# not run inside a pipeline. The row's xmax names the transaction that holds it. A session that is
# only slow is spared: it is not waiting for its client, or has heard from the client lately.
_EVICT_FROZEN_LEADER = text("""
    SELECT pg_terminate_backend(holder.pid)
    FROM owner JOIN pg_stat_activity AS holder ON holder.backend_xid = owner.xmax
    WHERE owner.lease_expires < extract(epoch FROM clock_timestamp())
      AND holder.wait_event_type = 'Client'
      AND holder.query_start < clock_timestamp() - interval '2 seconds'
""")


class LeaseLost(Exception):
    """Another daemon leads now."""


class Lease:
    def __init__(self, *, expires: bool) -> None:
        """On SQLite a file lock keeps others out, so the lease need not expire."""
        self._epoch = _NOT_HELD
        self._expires = expires
        # Use the database's clock, so that the daemons' clocks need not agree.
        self._now: ColumnElement[float] = literal_column(
            "extract(epoch FROM clock_timestamp())" if expires else "0", Double
        )
        self._renewal = (
            update(schema.owner)
            .where(_owner.epoch == bindparam("held"))
            .values(lease_expires=self._now + bindparam("seconds"), delivered=bindparam("sent"))
        )

    def acquire(self, database: Database) -> bool:
        with database.transaction() as connection:
            is_free = not self._expires or self._lock_if_free(connection)
            epoch = self._claim(connection) if is_free else _NOT_HELD
        # Only after the commit: if that fails, the next daemon to claim gets the same epoch.
        self._epoch = epoch
        return is_free

    def renew(self, connection: Connection, delivered: int, seconds: float = LEASE_SECONDS) -> None:
        """The row stays locked until the transaction ends, so nobody takes over in between."""
        values = {"held": self._epoch, "seconds": seconds, "sent": delivered}
        if not connection.execute(self._renewal, values).rowcount:
            raise LeaseLost("another daemon has taken the lease")

    def _lock_if_free(self, connection: Connection) -> bool:
        """Lock the lease's row if the lease has expired, or is still this daemon's."""
        has_evicted = any(connection.scalars(_EVICT_FROZEN_LEADER))
        is_free = (_owner.lease_expires < self._now) | (_owner.epoch == self._epoch)
        # Wait for the row only if it will be released soon: by a session that was just evicted, or
        # by one that this daemon lost while it led. Any other session may hold the row until it is
        # evicted, and waiting would delay that eviction.
        may_wait = has_evicted or self._epoch != _NOT_HELD
        locking = select(_owner.epoch).where(is_free).with_for_update(skip_locked=not may_wait)
        return connection.scalar(locking) is not None

    def _claim(self, connection: Connection) -> int:
        """Returns the new epoch. It is read in a second step, since RETURNING needs SQLite 3.35."""
        claim = {"epoch": _owner.epoch + 1, "lease_expires": self._now + LEASE_SECONDS}
        connection.execute(update(schema.owner).values(claim))
        return int(connection.execute(select(_owner.epoch)).scalar_one())


def lock_file(database: Path) -> IO[str]:
    """Lock the store. The lock lasts until the returned file is closed or the process ends."""
    try:
        file = database.with_name(database.name + ".lock").open("a")
    except OSError as error:
        raise cannot_write(f"beside the store {database}", error, "Check [store] url") from None
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise UserError(
            f"Another daemon is using {database}. Stop it, or use PostgreSQL to run a standby."
        ) from None
    return file
