"""`fairobd backup`: copies a live store into a SQLite file that is itself a store."""

from pathlib import Path

from sqlalchemy import MetaData, delete, select

from fairobd.cli.output import refuse_existing, replacing
from fairobd.config.file import Config
from fairobd.config.services import Store
from fairobd.store import schema
from fairobd.store.database import Database
from fairobd.store.reader import reading


def write_backup(config: Config, path: Path) -> None:
    refuse_existing(path)
    with reading(config) as reader, replacing(path) as draft:
        _copy(reader.database, config, draft)
    print(f"Wrote {path}. To restore it, stop the daemon and point [store] url at a copy.")


def _copy(source: Database, config: Config, file: Path) -> None:
    store = Store.model_validate({"url": f"sqlite:///{file}"})
    target = Database(config.model_copy(update={"store": store}), writable=True)
    try:
        # The copy keeps the source's format, which may be that of an earlier version.
        target.migrate(source.revision() or "head")
        stored = MetaData()
        stored.reflect(target.engine, only=lambda name, _: name != schema.VERSION_TABLE)
        with source.transaction() as reading, target.transaction() as writing:
            # One snapshot for all tables, while the daemon goes on writing.
            snapshot = "BEGIN" if source.file else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ"
            reading.exec_driver_sql(snapshot)
            writing.execute(delete(schema.owner))
            for table in stored.sorted_tables:
                rows = reading.execute(select(table).execution_options(yield_per=200))
                for page in rows.mappings().partitions():
                    writing.execute(table.insert(), [dict(row) for row in page])
    finally:
        target.engine.dispose()
