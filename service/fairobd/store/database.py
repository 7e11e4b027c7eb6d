"""Opens a store. One that is corrupt, foreign or too new is refused before anything is written."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sqlalchemy import URL, Connection, Engine, create_engine, inspect, make_url, select, text
from sqlalchemy.exc import ArgumentError, DBAPIError

from fairobd.config.file import Config
from fairobd.errors import UserError
from fairobd.store import schema

# A paused leader must not hold its locks, nor a dead link a daemon, for longer than the lease.
_POSTGRES_CONNECTION = {"connect_timeout": "4", "tcp_user_timeout": "4000", "keepalives_idle": "4"}
_POSTGRES_WRITER = "-c idle_in_transaction_session_timeout=4000 -c lock_timeout=4000"
_SQLITE_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
_MIGRATION_LOCK = 0xFA180BD


class StoreUnavailable(Exception):
    """The store cannot be used now, but may be later."""


class Database:
    def __init__(self, config: Config, *, writable: bool) -> None:
        self.file = config.store.file
        self.tables: set[str] = set()  # As last seen. A store of an older format has fewer.
        self._config = config
        if self.file:
            self.name = str(self.file)
            self.engine = _sqlite(self.file, writable)
        else:
            url = _postgres_url(config)
            self.name = f"postgresql://{url.host or ''}/{url.database or ''}"
            self.engine = _postgres(url, writable)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        try:
            with self.engine.begin() as connection:
                yield connection
        except DBAPIError as error:
            reason = " ".join(str(error.orig).split())[:300]
            if getattr(error.orig, "sqlite_errorcode", 0) & 0xFF in _SQLITE_DAMAGE:
                raise self.corrupt(reason) from None
            self.engine.dispose()
            raise StoreUnavailable(f"{self.name}: {reason}") from None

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

    def migrate(self) -> None:
        """Bring the schema up to date, all or nothing."""
        from alembic import command, config  # Slow to import, and rarely needed.

        with self.transaction() as connection:
            if self.file:
                connection.exec_driver_sql("BEGIN IMMEDIATE")  # sqlite3 begins none for DDL.
            else:
                connection.execute(text("SET LOCAL idle_in_transaction_session_timeout = 60000"))
                connection.execute(text(f"SELECT pg_advisory_xact_lock({_MIGRATION_LOCK})"))
            is_new = self._identify(connection) is None
            alembic = config.Config(attributes={"connection": connection})
            alembic.set_main_option("script_location", "fairobd.store:migrations")
            command.upgrade(alembic, "head")
            if is_new:
                identity = {"fleet": self._config.fleet.name, "shadow": self._config.mqtt.shadow}
                connection.execute(
                    schema.owner.insert().values(epoch=0, lease_expires=0, delivered=0, **identity)
                )

    def _refusal(self, finding: str, remedy: str) -> UserError:
        return UserError(f"The store {self.name} {finding}. It was left as it is. {remedy}.")


def _sqlite(file: Path, writable: bool) -> Engine:
    def connect() -> sqlite3.Connection:
        uri = f"{file.as_uri()}?mode={'rwc' if writable else 'ro'}"
        connection = sqlite3.connect(uri, uri=True, check_same_thread=False)
        if writable:
            # Readers do not block the daemon, and a commit survives a power cut.
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
        return connection

    return create_engine(URL.create("sqlite", database=str(file)), creator=connect)


def _postgres_url(config: Config) -> URL:
    try:
        url = make_url(config.store.url.get_secret_value())
    except (ArgumentError, ValueError):
        url = None
    # An unescaped @ would put the rest of the password in the host, and so in error messages.
    if url is None or "@" in f"{url.host}{url.database}":
        raise UserError("store.url is not a valid URL. Percent-encode any @ : or / in a password.")
    return url.set(drivername="postgresql+psycopg")


def _postgres(url: URL, writable: bool) -> Engine:
    arguments = {key: value for key, value in _POSTGRES_CONNECTION.items() if key not in url.query}
    if writable:
        arguments["options"] = f"{_POSTGRES_WRITER} {url.query.get('options', '')}"
    try:
        return create_engine(url, connect_args=arguments)
    except ImportError:
        raise UserError("PostgreSQL needs an extra: pip install 'fairobd[postgres]'") from None
