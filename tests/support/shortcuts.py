"""Work that a real process does once, and that one test after another would repeat."""

from functools import cache

import typer.main

from fairobd import cli
from fairobd.store import engines
from fairobd.store.database import Database

_EMPTY_STORES = {}


class _CompiledStatements(dict):
    """SQLAlchemy's keys start with the engine's own dialect, so each engine would compile anew."""

    def get(self, key):
        return super().get(key[1:])

    def __setitem__(self, key, compiled):
        super().__setitem__(key[1:], compiled)


def share_between_tests(monkeypatch):
    """The parser of the command line, and the SQL that is compiled for SQLite."""
    monkeypatch.setattr(cli, "application", cache(cli.application))
    monkeypatch.setattr(typer.main, "get_command", cache(typer.main.get_command))
    create_engine, statements = engines.create_engine, _CompiledStatements()

    def sharing_engine(url, **options):
        engine = create_engine(url, **options)
        if engine.name == "sqlite":
            engine.update_execution_options(compiled_cache=statements)
        return engine

    monkeypatch.setattr(engines, "create_engine", sharing_engine)


def make_empty_store(config):
    """A fleet's first store on SQLite is made by the migrations, and later ones are its copies."""
    file, owner = config.store.file, (config.fleet.name, config.mqtt.shadow)
    if owner in _EMPTY_STORES:
        file.write_bytes(_EMPTY_STORES[owner])
        return
    database = Database(config, writable=True)
    database.migrate()
    database.engine.dispose()
    _EMPTY_STORES[owner] = file.read_bytes()
