"""`fairobd backup`: copies a live store into a SQLite file that is itself a store."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from sqlalchemy import MetaData, Table, delete, select

from fairobd.cli.output import refuse_existing, replacing
from fairobd.config.file import Config
from fairobd.config.services import Store
from fairobd.errors import FREE_SOME_SPACE, UserError
from fairobd.store import schema
from fairobd.store.database import Database, StoreUnavailable
from fairobd.store.reader import reading


def write_backup(config: Config, path: Path) -> None:
    refuse_existing(path)
    with reading(config) as reader, replacing(path) as draft:
        store = Store.model_validate({"url": f"sqlite:///{draft}"})
        target = Database(config.model_copy(update={"store": store}), writable=True)
        try:
            _copy(reader.database, target)
        except StoreUnavailable as error:
            if error.name != target.name:
                raise
            remedy = FREE_SOME_SPACE if error.lacks_room else "Choose another path"
            raise UserError(f"Cannot write {path}: {error.reason}. {remedy}.") from None
        finally:
            target.engine.dispose()
    print(f"Wrote {path}. To restore it, stop the daemon and point [store] url at a copy.")


def _copy(source: Database, target: Database) -> None:
    with target.transaction() as writing:
        # A write-ahead log would need the room twice. And if SQLite cannot move the log into the
        # file as it closes, it reports no error, so the backup would seem to be whole.
        writing.exec_driver_sql("PRAGMA journal_mode = MEMORY")
    # The copy keeps the source's format, which may be that of an earlier version.
    target.migrate(source.revision() or "head")
    with target.transaction() as writing:
        stored = MetaData()
        stored.reflect(writing, only=lambda name, _: name != schema.VERSION_TABLE)
        writing.execute(delete(schema.owner))
        with closing(_pages(source, stored.sorted_tables)) as pages:
            for table, rows in pages:
                writing.execute(table.insert(), rows)


def _pages(
    source: Database, tables: Sequence[Table]
) -> Generator[tuple[Table, list[dict[str, Any]]], None, None]:
    """All rows, from one snapshot, while the daemon goes on writing."""
    with source.transaction() as reading:
        snapshot = "BEGIN" if source.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
        reading.exec_driver_sql(snapshot)
        for table in tables:
            rows = reading.execute(select(table).execution_options(yield_per=200))
            for page in rows.mappings().partitions():
                yield table, [dict(row) for row in page]
