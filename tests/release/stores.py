"""Loads a recorded store into either database, without the project's own schema."""

import sqlite3
import uuid
from contextlib import closing

import psycopg

from tests.release.pins import RECORDED

# Each store, and the configuration that it was last run with.
STORES = {"fleet": "reloaded", "planner": "planner", "pool": "pool"}
_BOOLEANS = ("shadow", "standing")


def _opened(name, file=":memory:"):
    connection = sqlite3.connect(file)
    connection.executescript((RECORDED / f"{name}.sql").read_text())
    return closing(connection)


def payloads(name):
    with _opened(name) as dump:
        rows = dump.execute("SELECT payload FROM decisions ORDER BY sequence")
        return [payload.decode() for (payload,) in rows]


def on_sqlite(name, folder):
    with _opened(name, folder / "store.db") as store:
        store.execute("PRAGMA journal_mode = WAL")
    return f"sqlite:///{folder / 'store.db'}"


def on_postgresql(name, server):
    database = f"{name}_{uuid.uuid4().hex}"
    with psycopg.connect(server.url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {database}")
    url = f"{server.url.rpartition('/')[0]}/{database}"
    with _opened(name) as dump, psycopg.connect(url) as store:
        dump.row_factory = sqlite3.Row
        store.execute((RECORDED / "postgresql.sql").read_text())
        for (table,) in dump.execute("SELECT name FROM sqlite_master WHERE type = 'table'"):
            for row in map(dict, dump.execute(f"SELECT * FROM {table}")):
                values = [bool(value) if key in _BOOLEANS else value for key, value in row.items()]
                places = ", ".join(["%s"] * len(row))
                store.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({places})", values)
        store.execute("SELECT setval('overrides_position_seq', max(position)) FROM overrides")
    return url
