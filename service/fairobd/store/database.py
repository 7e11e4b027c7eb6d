"""Opens a store, and refuses one that is corrupt, too new or another's before any write."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, inspect, select, text
from sqlalchemy.exc import DBAPIError

from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.store import schema
from fairobd.store.engines import postgres_engine, sqlite_engine

_SQLITE_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
# SQLite reports an exceeded quota, and a full disk under the index of its log, as errors of I/O.
_SQLITE_NO_ROOM = (
    sqlite3.SQLITE_FULL,
    sqlite3.SQLITE_IOERR_WRITE,
    sqlite3.SQLITE_IOERR_SHMOPEN,
    sqlite3.SQLITE_IOERR_SHMSIZE,
)
_POSTGRES_NO_ROOM = "53100"
_MIGRATION_LOCK = 0xFA180BD


class StoreUnavailable(Exception):
    """The store cannot be used now, but may be later."""

    def __init__(self, name: str, reason: str, lacks_room: bool = False) -> None:
        super().__init__(f"{name}: {reason}")
        self.name, self.reason, self.lacks_room = name, reason, lacks_room


class Database:
    def __init__(self, config: Config, *, writable: bool) -> None:
        self.file = config.store.file
        self.tables: set[str] = set()  # As last seen. A store of an older format has fewer.
        self.is_shadow = config.mqtt.shadow
        self._config = config
        if self.file:
            self.name, self.engine = str(self.file), sqlite_engine(self.file, writable)
        else:
            self.name, self.engine = postgres_engine(config.store.url.get_secret_value(), writable)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        try:
            with self.engine.begin() as connection:
                yield connection
        except DBAPIError as error:
            reason = " ".join(str(error.orig).split())[:300]
            code = getattr(error.orig, "sqlite_errorcode", 0)
            if code & 0xFF in _SQLITE_DAMAGE:
                raise self.corrupt(reason) from None
            self.engine.dispose()
            state = getattr(error.orig, "sqlstate", None)
            lacks_room = code in _SQLITE_NO_ROOM or state == _POSTGRES_NO_ROOM
            raise StoreUnavailable(self.name, reason, lacks_room) from None

    def corrupt(self, reason: str) -> UserError:
        return self._refusal(f"is corrupt ({reason})", "Restore a backup, or move it away")

    def revision(self, *, thorough: bool = False) -> str | None:
        """The schema's revision, or None for an empty store. Refuses one that is not ours."""
        if self.file and not self.file.exists():
            return None
        with self.transaction() as connection:
            if self.file and thorough:
                finding = connection.scalar(text("PRAGMA quick_check(1)"))
                if finding != "ok":
                    raise self.corrupt(" ".join(finding.split()))
            return self._identify(connection)

    def _identify(self, connection: Connection) -> str | None:
        elsewhere = "Point [store] url at another one"
        tables = self.tables = set(inspect(connection).get_table_names())
        if not tables:
            return None
        if schema.VERSION_TABLE not in tables:
            raise self._refusal("holds another program's tables", elsewhere)
        revision: str = connection.scalar(text(f"SELECT version_num FROM {schema.VERSION_TABLE}"))
        if revision not in schema.REVISIONS:
            raise self._refusal("was written by a newer version of FairOBD", "Upgrade FairOBD")
        if revision == schema.REVISIONS[-1] and (missing := set(schema.metadata.tables) - tables):
            raise self.corrupt(f"no table {min(missing)}")
        owner = connection.execute(select(schema.owner.c.fleet, schema.owner.c.shadow)).first()
        if owner is None:
            raise self.corrupt("it names no fleet")
        if owner.fleet != self._config.fleet.name:
            raise self._refusal(f"belongs to the fleet {owner.fleet!r}", elsewhere)
        if owner.shadow != self._config.mqtt.shadow:
            raise self._refusal(
                f"belongs to a {'shadow' if owner.shadow else 'live'} run", elsewhere
            )
        return revision

    def migrate(self, revision: str = "head") -> None:
        """Bring the schema up to date, all or nothing."""
        from alembic import command, config  # Slow to import, and rarely needed.

        with self.transaction() as connection:
            if self.file:
                # sqlite3 starts no transaction for DDL.
                connection.exec_driver_sql("BEGIN IMMEDIATE")
            else:
                connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 60000"))
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            is_new = self._identify(connection) is None
            alembic = config.Config(attributes={"connection": connection})
            alembic.set_main_option("script_location", "fairobd.store:migrations")
            command.upgrade(alembic, revision)
            if is_new:
                identity = {"fleet": self._config.fleet.name, "shadow": self._config.mqtt.shadow}
                connection.execute(
                    schema.owner.insert().values(epoch=0, lease_expires=0, delivered=0, **identity)
                )

    def _refusal(self, finding: str, remedy: str) -> UserError:
        return UserError(f"The store {self.name} {finding}. It was left as it is. {remedy}.")
