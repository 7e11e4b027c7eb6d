"""Loads a recorded store into either database, without the project's own schema."""

import sqlite3
import uuid
from contextlib import closing
from typing import NamedTuple

import psycopg

from tests.release.pins import RECORDED


class Store(NamedTuple):
    release: str  # The one that wrote it.
    config: str  # The one that it was last run with.
    clock: str = "event"


STORES = {
    "fleet": Store("0.1.0", "reloaded"),
    "planner": Store("0.1.0", "planner"),
    "pool": Store("0.1.0", "pool"),
    "metered": Store("0.2.0", "metered"),
    "origins": Store("0.2.0", "origins"),
    "tracked": Store("0.2.0", "tracked", "wall"),
    "untracked": Store("0.2.0", "untracked", "wall"),
    "shadowing": Store("0.2.0", "shadowing", "wall"),
    "promised": Store("0.3.0", "promised"),
    "charged": Store("0.3.0", "charged"),
    "combined": Store("0.3.0", "combined"),
    "steered": Store("0.3.0", "steered", "wall"),
}
_BOOLEANS = ("shadow", "standing", "from_producer", "downtime")


def _opened(name, file=":memory:"):
    connection = sqlite3.connect(file)
    connection.executescript((RECORDED / STORES[name].release / f"{name}.sql").read_text())
    return closing(connection)


def payloads(name):
    with _opened(name) as dump:
        rows = dump.execute("SELECT payload FROM decisions ORDER BY sequence")
        return [payload.decode() for (payload,) in rows]


def on_sqlite(name, folder):
    with _opened(name, folder / "store.db") as store:
        store.execute("PRAGMA journal_mode = WAL")
    return f"sqlite:///{folder / 'store.db'}"


def metered_energy(name):
    """In MWh: that of every meter reading in the store. None of them overlap."""
    source = "ledger_readings WHERE series LIKE 'usage/%'"
    if STORES[name].release == "0.2.0":
        source = "meter_readings"
    with _opened(name) as dump:
        query = f"SELECT total(value * (ends - time)) / 3600 FROM {source}"
        return dump.execute(query).fetchone()[0]


def drop_uncounted_readings(url):
    """Release 0.2.0 left a meter reading out of its report until the next round was decided."""
    with closing(sqlite3.connect(url.removeprefix("sqlite:///"))) as store, store:
        (last,) = store.execute("SELECT max(time) FROM decisions").fetchone()
        store.execute(
            """DELETE FROM meter_readings WHERE time >= :last
               OR (time, site) IN (SELECT time, site FROM unsettled WHERE noted_in = :last)""",
            {"last": last},
        )


def on_postgresql(name, server):
    database = f"{name}_{uuid.uuid4().hex}"
    with psycopg.connect(server.url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {database}")
    url = f"{server.url.rpartition('/')[0]}/{database}"
    with _opened(name) as dump, psycopg.connect(url) as store:
        dump.row_factory = sqlite3.Row
        store.execute((RECORDED / STORES[name].release / "postgresql.sql").read_text())
        for (table,) in dump.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            for row in map(dict, dump.execute(f"SELECT * FROM {table}")):
                values = [bool(value) if key in _BOOLEANS else value for key, value in row.items()]
                places = ", ".join(["%s"] * len(row))
                store.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({places})", values)
        store.execute("SELECT setval('overrides_position_seq', max(position)) FROM overrides")
    return url
